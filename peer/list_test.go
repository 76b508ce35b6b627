package peer_test

import (
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/aitp-go/aitp"
	"github.com/aitp-go/aitp/denylist"
	"github.com/aitp-go/aitp/internal/testkit"
	"github.com/aitp-go/aitp/peer"
)

func TestALargeLedgerIsScannedLessOften(t *testing.T) {
	w, ledger := newWorld(t, aitp.V03, "https"), &denylist.Ledger{}
	server := w.agent("server", func(c *peer.Config) { c.Store.Issued = ledger })
	records := make([]denylist.Record, 40_000)
	for i := range records {
		records[i] = denylist.Record{ID: testkit.ID(i), Issuer: server.AID(), Issued: w.now(), Expires: w.now().Add(time.Hour)}
	}
	require.NoError(t, ledger.Put(t.Context(), records...))
	server.list("")

	byReplica := records[0]
	byReplica.Revoked = w.now()
	require.NoError(t, ledger.Put(t.Context(), byReplica))
	w.advance(999 * time.Millisecond)
	assert.NotContains(t, server.list(""), byReplica.ID)
	w.advance(time.Millisecond)
	assert.Contains(t, server.list(""), byReplica.ID)

	testkit.Must(server.Revoke(t.Context(), records[1].ID))
	assert.Contains(t, server.list(""), records[1].ID, "its own revocation shows at once")
}
