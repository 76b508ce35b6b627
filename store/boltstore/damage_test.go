package boltstore

import (
	"bytes"
	"encoding/binary"
	"errors"
	"math/rand/v2"
	"os"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	bolt "go.etcd.io/bbolt"

	"github.com/aitp-go/aitp/denylist"
	"github.com/aitp-go/aitp/internal/storetest"
	"github.com/aitp-go/aitp/internal/testkit"
)

const (
	sampleRecords = 40
	pageSize      = 4096 // at which the sample has a branch; a new file has the machine's
)

// sample returns a file with each kind of page, whose last write revoked record 0.
func sample(tb testing.TB, pageSize int) []byte {
	path := newPath(tb)
	require.NoError(tb, testkit.Must(bolt.Open(path, 0o600, &bolt.Options{PageSize: pageSize})).Close())
	require.NoError(tb, format(path))
	db := mustOpen(tb, path)
	require.NoError(tb, db.Store().Issued.Put(tb.Context(), storetest.Records(0, sampleRecords)...))
	require.NoError(tb, hold(tb, db, "long", strings.Repeat("v", 2*pageSize), time.Hour))
	require.NoError(tb, db.Store().Issued.Put(tb.Context(), storetest.Revoked(storetest.Record(0))))
	tx := testkit.Must(db.file.Begin(false))
	size := tx.Size()
	require.NoError(tb, tx.Rollback())
	require.NoError(tb, db.Close())
	return testkit.Must(os.ReadFile(path))[:size]
}

// openDamaged requires a file to be refused untouched, or else to hold exactly
// the sample's records and to go on working. It reports whether it was refused.
func openDamaged(t *testing.T, path string, data []byte) bool {
	t.Helper()
	require.NoError(t, os.WriteFile(path, data, 0o600)) //nolint:gosec // the path is a temporary one
	db, err := Open(path)
	if err != nil {
		if !errors.Is(err, ErrNewer) { // the version's own digit was changed
			require.ErrorIs(t, err, ErrCorrupt)
		}
		require.NotContains(t, err.Error(), "a page cannot be read", "bbolt panicked")
		require.True(t, bytes.Equal(data, testkit.Must(os.ReadFile(path))), "the file was changed")
		return true
	}
	defer db.Close()
	want := storetest.Records(0, sampleRecords)
	want[0] = storetest.Revoked(want[0])
	got := map[string]*denylist.Record{}
	for _, r := range db.ledger.table.all() {
		got[r.ID] = r
	}
	require.Len(t, got, len(want))
	for _, r := range want {
		require.Equal(t, &r, got[r.ID])
	}
	db.file.NoSync = true
	require.NoError(t, db.Store().Issued.Put(t.Context(), storetest.Revoked(want[sampleRecords-1])))
	require.NoError(t, db.Close())
	db, err = Open(path)
	require.NoError(t, err)
	defer db.Close()
	require.NotZero(t, storetest.Get(t, db.Store(), want[sampleRecords-1].ID).Revoked)
	return false
}

func TestForeignAndTruncatedFilesAreRefused(t *testing.T) {
	whole, path := sample(t, pageSize), newPath(t)
	require.False(t, openDamaged(t, path, whole))
	for size := 0; size < len(whole); size += pageSize / 2 {
		assert.True(t, openDamaged(t, path, whole[:size]), "cut at %d", size)
	}
	assert.True(t, openDamaged(t, path, bytes.Repeat([]byte("version: 1\n"), 5000)))

	other := newPath(t)
	require.NoError(t, testkit.Must(bolt.Open(other, 0o600, nil)).Close())
	assert.True(t, openDamaged(t, path, testkit.Must(os.ReadFile(other))), "another program's database")
	_, err := Open(t.TempDir())
	require.Error(t, err)
}

func TestNewerFormatIsRefusedUntouched(t *testing.T) {
	path := newPath(t)
	db := mustOpen(t, path)
	db.file.NoFreelistSync = true // bbolt writes to such a file as it opens it
	require.NoError(t, db.file.Update(func(tx *bolt.Tx) error { return tx.Bucket(metaBucket).Put(versionKey, []byte("2")) }))
	require.NoError(t, db.Close())
	before := testkit.Must(os.ReadFile(path))
	_, err := Open(path)
	require.ErrorIs(t, err, ErrNewer)
	require.ErrorContains(t, err, "version 2")
	assert.True(t, bytes.Equal(before, testkit.Must(os.ReadFile(path))))
}

func TestLosingEitherMetaPageUndoesNoRevocation(t *testing.T) {
	for _, size := range []int{pageSize, 16 << 10, 64 << 10} {
		for page := range metaPages {
			data := sample(t, size)
			clear(data[page*size:][:size])
			assert.False(t, openDamaged(t, newPath(t), data))
		}
	}
}

func TestLinksToWrongPagesAreRefused(t *testing.T) {
	whole, path, size := sample(t, pageSize), newPath(t), pageSize
	refused := 0
	for page := metaPages; page < len(whole)/size; page++ {
		if u16(whole[page*size+8:]) != branchPage {
			continue
		}
		// The targets include the page itself, and the leaf from before the revocation.
		for target := range uint64(len(whole)/size + 1) {
			data := slices.Clone(whole)
			binary.NativeEndian.PutUint64(data[page*size+headerSize+8:], target)
			if openDamaged(t, path, data) {
				refused++
			}
		}
	}
	assert.Equal(t, len(whole)/size, refused, "all but the right one, from the one live branch")
}

func TestRandomDamage(t *testing.T) {
	whole, path, size := sample(t, pageSize), newPath(t), pageSize
	random, refused := rand.New(rand.NewPCG(1, 2)), 0 //nolint:gosec // seeded
	for range 300 {
		data := slices.Clone(whole)
		within := []int{headerSize, 128, size}[random.IntN(3)]
		data[random.IntN(len(whole)/size)*size+random.IntN(within)] ^= 1 << random.IntN(8)
		if openDamaged(t, path, data) {
			refused++
		}
	}
	assert.Greater(t, refused, 50)
}

func FuzzOpen(f *testing.F) {
	whole := sample(f, pageSize)
	f.Add(uint8(0), uint16(16), []byte{0})
	f.Add(uint8(4), uint16(10), []byte{0xff, 0xff})
	f.Fuzz(func(t *testing.T, page uint8, offset uint16, patch []byte) {
		data, size := slices.Clone(whole), pageSize
		copy(data[int(page)%(len(whole)/size)*size+int(offset)%size:], patch[:min(len(patch), size/2)])
		openDamaged(t, newPath(t), data)
	})
}
