package trials

import (
	"log/slog"
	"net"
	"runtime"
	"sync/atomic"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/aitp-go/aitp"
	"github.com/aitp-go/aitp/handshake"
	"github.com/aitp-go/aitp/internal/testkit"
	"github.com/aitp-go/aitp/peer"
)

// The binary has only the system's clock, so this peer runs in process.
func TestClockJumps(t *testing.T) {
	if runtime.GOOS != "linux" {
		t.Skip("needs Linux, for the whole of 127.0.0.0/8")
	}
	before := runtime.NumGoroutine()
	listener := testkit.Must(net.Listen("tcp", "127.0.0.1:0"))
	s := &sidecar{t: t, address: listener.Addr().String(), id: agentKey(1).AID()}
	var jump atomic.Int64
	p := testkit.Must(peer.New(peer.Config{
		Key: agentKey(1), URL: s.url(), Trust: []peer.Rule{{AID: agentKey(0).AID()}}, Limits: handshake.Limits{PerSource: 100, PerAID: 100},
		Logger: slog.New(slog.DiscardHandler), Now: func() time.Time { return time.Now().Add(time.Duration(jump.Load())) },
	}))
	server := p.Server(p.Handler())
	defer server.Close()
	go server.ServeTLS(listener, "", "") //nolint:errcheck // every call would fail

	a := s.agent(0)
	for _, by := range []time.Duration{2 * time.Hour, -2 * time.Hour, 400 * 24 * time.Hour, -400 * 24 * time.Hour} {
		live, revoked, captured := testkit.Must(a.shake()), testkit.Must(a.shake()), hello(a.Agent, a.peer)
		testkit.Must(a.post(captured))
		testkit.Must(p.Revoke(t.Context(), revoked.ID()))
		stillRefused := func() {
			assert.Error(t, a.use(revoked), by)
			_, err := a.post(captured)
			testkit.Code(t, aitp.ErrReplayDetected, err)
		}

		jump.Store(int64(by))
		stillRefused()
		_, err := a.shake()
		testkit.Code(t, aitp.ErrTimestampExpired, err)
		if by > 0 {
			testkit.Code(t, aitp.ErrTCTExpired, a.use(live))
		}

		jump.Store(0)
		stillRefused()
		require.NoError(t, a.use(live), by)
		s.served()
	}
	a.hangUp()
	server.Close()
	await(t, "the peer's goroutines to end", func() bool { return runtime.NumGoroutine() <= before })
}
