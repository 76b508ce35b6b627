package boltstore

import (
	"os"
	"path/filepath"
	"runtime"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	bolt "go.etcd.io/bbolt"

	"github.com/aitp-go/aitp"
	"github.com/aitp-go/aitp/denylist"
	"github.com/aitp-go/aitp/handshake"
	"github.com/aitp-go/aitp/internal/storetest"
	"github.com/aitp-go/aitp/internal/testkit"
	"github.com/aitp-go/aitp/peer"
)

const fileName = "state.db"

var now = storetest.Now

func newPath(tb testing.TB) string { return filepath.Join(tb.TempDir(), fileName) }

func mustOpen(tb testing.TB, path string) *DB {
	tb.Helper()
	db, err := Open(path)
	require.NoError(tb, err)
	tb.Cleanup(func() { require.NoError(tb, db.Close()) })
	return db
}

func reopen(tb testing.TB, db *DB) *DB {
	tb.Helper()
	path := db.file.Path()
	require.NoError(tb, db.Close())
	return mustOpen(tb, path)
}

func hold(tb testing.TB, db *DB, key, value string, life time.Duration) error {
	return db.Store().Held.Put(tb.Context(), handshake.Entry{Key: key, Value: []byte(value), Expires: now.Add(life)}, now)
}

func TestContract(t *testing.T) {
	storetest.Run(t, func(t *testing.T) peer.Store { return mustOpen(t, newPath(t)).Store() })
}

func TestStateSurvivesReopening(t *testing.T) {
	db, revoked := mustOpen(t, filepath.Join(t.TempDir(), "new", fileName)), storetest.Revoked(storetest.Record(1))
	require.NoError(t, db.Store().Issued.Put(t.Context(), storetest.Records(1, 2)...))
	require.NoError(t, db.Store().Issued.Put(t.Context(), revoked))
	require.NoError(t, hold(t, db, "key", "first", time.Hour))
	require.NoError(t, hold(t, db, "key", "second", time.Minute))

	s := reopen(t, db).Store()
	assert.ElementsMatch(t, []*denylist.Record{&revoked, new(storetest.Record(2))}, testkit.Must(s.Issued.All(t.Context())))
	assert.Equal(t, "second", string(testkit.Must(s.Held.Get(t.Context(), "key"))))
	assert.Zero(t, s.Gate, "nonces stay in memory")
	assert.Nil(t, s.Challenges)
}

func TestExpiredRowsLeaveTheFile(t *testing.T) {
	db := mustOpen(t, newPath(t))
	require.NoError(t, db.Store().Issued.Put(t.Context(), storetest.Records(0, pruneStep)...))
	require.NoError(t, hold(t, db, "key", "value", time.Hour))
	late := storetest.Record(1000)
	late.Issued, late.Expires = now.Add(time.Hour), now.Add(2*time.Hour)
	require.NoError(t, db.Store().Issued.Put(t.Context(), late))

	db = reopen(t, db)
	assert.Equal(t, []*denylist.Record{&late}, db.ledger.table.all())
	assert.Empty(t, db.wallet.table.all())
}

func TestFileIsItsOwnersOnly(t *testing.T) {
	if runtime.GOOS == "windows" {
		t.Skip("Windows has no file modes")
	}
	path := newPath(t)
	for range 2 {
		require.NoError(t, mustOpen(t, path).Close())
		assert.Equal(t, os.FileMode(0o600), testkit.Must(os.Stat(path)).Mode())
		require.NoError(t, os.Chmod(path, 0o644)) //nolint:gosec // as a careless restore would
	}
	assert.Len(t, testkit.Must(os.ReadDir(filepath.Dir(path))), 1)
}

func TestOneProcessAtATime(t *testing.T) {
	path := newPath(t)
	db := mustOpen(t, path)
	_, err := Open(path)
	require.ErrorIs(t, err, ErrLocked)
	require.ErrorContains(t, err, path)

	require.NoError(t, db.Close())
	s := db.Store()
	_, getErr := s.Issued.Get(t.Context(), "id")
	_, allErr := s.Issued.All(t.Context())
	_, heldErr := s.Held.Get(t.Context(), "key")
	for _, err := range []error{getErr, allErr, heldErr, s.Issued.Put(t.Context(), storetest.Record(1))} {
		require.ErrorIs(t, err, aitp.ErrUnavailable)
	}
	mustOpen(t, path)
}

func TestLimitsRefuseNewRowsButNoRevocation(t *testing.T) {
	db := mustOpen(t, newPath(t))
	db.ledger.table.limit, db.wallet.table.limit = 2, 1
	issued := db.Store().Issued
	require.ErrorIs(t, issued.Put(t.Context(), storetest.Records(1, 3)...), aitp.ErrUnavailable)
	require.NoError(t, issued.Put(t.Context(), storetest.Records(1, 2)...))
	require.ErrorIs(t, issued.Put(t.Context(), storetest.Record(3)), aitp.ErrUnavailable)
	require.NoError(t, issued.Put(t.Context(), storetest.Revoked(storetest.Record(2))))

	require.ErrorContains(t, hold(t, db, strings.Repeat("k", bolt.MaxKeySize), "value", time.Hour), "the limit is 32760")
	require.NoError(t, hold(t, db, "a", "value", time.Hour))
	require.NoError(t, hold(t, db, "a", "other", 2*time.Hour))
	require.ErrorIs(t, hold(t, db, "b", "value", time.Hour), aitp.ErrUnavailable)
}

func TestWaitingWritesShareACommit(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		db, release, results := mustOpen(t, newPath(t)), make(chan error), make(chan error, 34)
		commits := func() int {
			tx := testkit.Must(db.file.Begin(false))
			defer tx.Rollback() //nolint:errcheck // it only read
			return tx.ID()
		}
		before, start := commits(), time.Now()
		stall := func(*drafts) error { return <-release }
		go func() { results <- db.submit(t.Context(), &write{check: stall, apply: stall}) }()
		synctest.Wait()
		for n := range 33 {
			go func() { results <- db.Store().Issued.Put(t.Context(), storetest.Record(n%32)) }()
		}
		synctest.Wait()
		assert.Empty(t, results, "nothing is acknowledged before its commit")
		assert.Empty(t, db.ledger.table.all(), "or visible")

		close(release)
		outcomes := map[aitp.Code]int{}
		for range cap(results) {
			outcomes[aitp.CodeOf(<-results)]++
		}
		assert.Equal(t, map[aitp.Code]int{testkit.OK: 33, aitp.ErrReplayDetected: 1}, outcomes, "a refusal spares its group")
		assert.Equal(t, 2, commits()-before)
		assert.Zero(t, time.Since(start), "no timer delays a commit")
	})
}
