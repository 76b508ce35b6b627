package boltstore

import (
	"errors"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	bolt "go.etcd.io/bbolt"

	"github.com/aitp-go/aitp"
	"github.com/aitp-go/aitp/internal/storetest"
	"github.com/aitp-go/aitp/internal/testkit"
)

var errDisk = errors.New("input/output error")

// failCommit fails the nth commit from now. If late, it leaves what bbolt does
// when the meta page is written but not flushed: an error, and the commit made.
func failCommit(db *DB, n int, late bool) {
	db.update = func(change func(*bolt.Tx) error) error {
		switch n--; {
		case n != 0:
			return db.file.Update(change)
		case late:
			return errors.Join(db.file.Update(change), errDisk)
		}
		return db.file.Update(func(tx *bolt.Tx) error { return errors.Join(change(tx), errDisk) })
	}
}

func TestRevocationOnDiskIsInForce(t *testing.T) {
	for _, late := range []bool{false, true} {
		db, revoked := mustOpen(t, newPath(t)), storetest.Revoked(storetest.Record(0))
		require.NoError(t, db.Store().Issued.Put(t.Context(), storetest.Record(0)))
		failCommit(db, 2, late) // the empty one that follows it
		assert.NoError(t, db.Store().Issued.Put(t.Context(), revoked))
		assert.Equal(t, &revoked, storetest.Get(t, db.Store(), revoked.ID))
		assert.Equal(t, late, hold(t, db, "key", "value", time.Hour) != nil)
		assert.Equal(t, &revoked, storetest.Get(t, reopen(t, db).Store(), revoked.ID))
	}
}

func TestAFailureThatIsUndoneLeavesTheStoreReady(t *testing.T) {
	db := mustOpen(t, newPath(t))
	failCommit(db, 1, false)
	require.ErrorIs(t, hold(t, db, "key", "failed", time.Hour), errDisk)
	require.NoError(t, db.Ready())
	require.NoError(t, db.Close())
	require.ErrorIs(t, db.Ready(), aitp.ErrUnavailable)
}

func TestNothingIsBuiltOnAnUnflushedCommit(t *testing.T) {
	db := mustOpen(t, newPath(t))
	failCommit(db, 1, true)
	require.ErrorIs(t, hold(t, db, "key", "failed", time.Hour), errDisk)
	err := hold(t, db, "key", "next", time.Minute)
	require.ErrorIs(t, err, aitp.ErrUnavailable)
	require.ErrorIs(t, err, errDisk)
	require.ErrorContains(t, err, "restart")
	require.ErrorIs(t, db.Ready(), errDisk)

	db = reopen(t, db)
	require.NoError(t, db.Ready())
	require.NoError(t, hold(t, db, "key", "last", time.Minute))
	assert.Equal(t, "last", string(testkit.Must(reopen(t, db).Store().Held.Get(t.Context(), "key"))))
}
