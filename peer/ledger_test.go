package peer_test

import (
	"cmp"
	"context"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/aitp-go/aitp"
	"github.com/aitp-go/aitp/denylist"
	"github.com/aitp-go/aitp/peer"
)

// An abandonedLedger's caller gives up during a revocation. As with a file or
// Redis, the write is made although Put fails.
type abandonedLedger struct {
	denylist.Ledger
	giveUp func()
}

func (l *abandonedLedger) Put(ctx context.Context, records ...denylist.Record) error {
	if !records[0].Revoked.IsZero() {
		l.giveUp()
	}
	return cmp.Or(l.Ledger.Put(ctx, records...), ctx.Err())
}

func TestRevocationIsReportedThoughItsCallerGivesUp(t *testing.T) {
	ctx, cancel := context.WithCancel(t.Context())
	defer cancel()
	w := newWorld(t, aitp.V03, "https")
	server := w.agent("server", func(c *peer.Config) { c.Store.Issued = &abandonedLedger{giveUp: cancel} })
	client := w.agent("client")
	server.trust(client, peer.Rule{})
	client.trust(server, peer.Rule{})

	revoked, err := server.Revoke(ctx, client.token(server).ID())
	require.NoError(t, err)
	assert.Len(t, revoked, 1)
	assert.Len(t, server.saw(peer.Revoked), 1)
}
