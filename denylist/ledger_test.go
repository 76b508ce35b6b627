package denylist_test

import (
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/aitp-go/aitp"
	"github.com/aitp-go/aitp/denylist"
	"github.com/aitp-go/aitp/internal/testkit"
)

func record(n, issued, expires int) denylist.Record {
	return denylist.Record{ID: testkit.ID(n), Issued: at(issued), Expires: at(expires)}
}

func revoked(r denylist.Record) denylist.Record {
	r.Revoked = r.Issued
	return r
}

func TestNothingUndoesARevocation(t *testing.T) {
	var ledger denylist.Ledger
	ctx, first, second := t.Context(), record(1, 0, 60), record(2, 0, 60)
	require.NoError(t, ledger.Put(ctx, first))
	require.NoError(t, ledger.Put(ctx, revoked(first)))

	testkit.Code(t, aitp.ErrReplayDetected, ledger.Put(ctx, first))
	testkit.Code(t, aitp.ErrReplayDetected, ledger.Put(ctx, second, first))
	testkit.Code(t, aitp.ErrReplayDetected, ledger.Put(ctx, revoked(second), second))

	assert.Equal(t, []*denylist.Record{new(revoked(first))}, testkit.Must(ledger.All(ctx)), "a failed Put stores nothing")
	assert.Equal(t, new(revoked(first)), testkit.Must(ledger.Get(ctx, first.ID)))
	assert.Nil(t, testkit.Must(ledger.Get(ctx, second.ID)))
}

func TestLedgerDropsOnlyExpiredRecords(t *testing.T) {
	const count, lifetime = 10000, 100
	var ledger denylist.Ledger
	require.NoError(t, ledger.Put(t.Context(), revoked(record(count, 0, 2*count))))
	for n := range count {
		require.NoError(t, ledger.Put(t.Context(), record(n, n, n+lifetime)))
		require.NotNil(t, testkit.Must(ledger.Get(t.Context(), testkit.ID(max(0, n-lifetime+1)))))
	}
	assert.NotNil(t, testkit.Must(ledger.Get(t.Context(), testkit.ID(count))))
	assert.LessOrEqual(t, len(testkit.Must(ledger.All(t.Context()))), 1024)
}
