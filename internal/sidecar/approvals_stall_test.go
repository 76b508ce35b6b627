package sidecar_test

import (
	"net/http"
	"slices"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
)

func TestAnApprovedRequestThatNobodyReadsEndsWithItsGrant(t *testing.T) {
	t.Parallel()
	eachProtocol(t, func(t *testing.T, use func(*client) *client) {
		stalled := make(chan struct{})
		caller, server := newPair(t, func(w http.ResponseWriter, _ *http.Request) {
			defer close(stalled)
			piece := make([]byte, 64<<10)
			for err := error(nil); err == nil; _, err = w.Write(piece) {
				_ = http.NewResponseController(w).SetWriteDeadline(time.Now().Add(time.Second))
			}
		}, heldRoutes, "timeouts: {drain: 1s}")
		paid := use(caller.clientOf(server)).start("/pay", "")
		server.ok("approve", server.waiting().ID)
		paid()
		<-stalled
		server.ok("revoke", "--peer", "caller")
		require.Eventually(t, func() bool { return slices.Contains(server.steps(), "completed terminal") }, patience, 10*poll)
	})
}
