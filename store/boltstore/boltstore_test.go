package boltstore

import (
	"path/filepath"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/aitp-go/aitp/denylist"
	"github.com/aitp-go/aitp/handshake"
	"github.com/aitp-go/aitp/internal/storetest"
	"github.com/aitp-go/aitp/peer"
)

func TestStateSurvivesReopening(t *testing.T) {
	path, now := filepath.Join(t.TempDir(), "state.db"), time.Unix(1_800_000_000, 0)
	db, err := Open(path)
	require.NoError(t, err)
	r := denylist.Record{ID: "a", Grants: []string{"x"}, Issued: now, Expires: now.Add(time.Hour)}
	require.NoError(t, db.Store().Issued.Put(t.Context(), r))
	r.Revoked = now
	require.NoError(t, db.Store().Issued.Put(t.Context(), r))
	require.NoError(t, db.Store().Held.Put(t.Context(), handshake.Entry{Key: "k", Value: []byte("v"), Expires: r.Expires}, now))
	_, err = Open(path)
	require.ErrorIs(t, err, ErrLocked)
	require.NoError(t, db.Close())

	db, err = Open(path)
	require.NoError(t, err)
	defer db.Close()
	got, err := db.Store().Issued.Get(t.Context(), "a")
	require.NoError(t, err)
	require.Equal(t, &r, got)
	held, err := db.Store().Held.Get(t.Context(), "k")
	require.NoError(t, err)
	require.Equal(t, "v", string(held))
}

func TestContract(t *testing.T) {
	storetest.Run(t, func(t *testing.T) peer.Store {
		db, err := Open(filepath.Join(t.TempDir(), "state.db"))
		require.NoError(t, err)
		t.Cleanup(func() { require.NoError(t, db.Close()) })
		return db.Store()
	})
}
