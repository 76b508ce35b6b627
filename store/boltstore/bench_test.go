package boltstore

import (
	"encoding/binary"
	"strconv"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	bolt "go.etcd.io/bbolt"

	"github.com/aitp-go/aitp/internal/storetest"
	"github.com/aitp-go/aitp/internal/testkit"
	"github.com/aitp-go/aitp/peer"
)

func BenchmarkHandshakes(b *testing.B) {
	b.Run("memory", func(b *testing.B) { storetest.Handshakes(b, peer.Store{}) })
	b.Run("bbolt", func(b *testing.B) { storetest.Handshakes(b, mustOpen(b, newPath(b)).Store()) })
}

func BenchmarkOpen(b *testing.B) {
	for _, size := range []int{10_000, 100_000} {
		b.Run(strconv.Itoa(size), func(b *testing.B) {
			path := newPath(b)
			db := mustOpen(b, path)
			require.NoError(b, db.Store().Issued.Put(b.Context(), storetest.Records(0, size)...))
			require.NoError(b, db.Close())
			for b.Loop() {
				require.NoError(b, testkit.Must(Open(path)).Close())
			}
		})
	}
}

// BenchmarkPut sets the store's commits beside bbolt's own ways to make them.
func BenchmarkPut(b *testing.B) {
	bare := func(n int) func(*bolt.Tx) error {
		return func(tx *bolt.Tx) error {
			return tx.Bucket(heldBucket).Put(binary.BigEndian.AppendUint64(nil, uint64(n)), make([]byte, 400)) //nolint:gosec // positive
		}
	}
	for _, way := range []struct {
		name string
		put  func(db *DB, n int) error
	}{
		{"store", func(db *DB, n int) error { return db.Store().Issued.Put(b.Context(), storetest.Record(n)) }},
		{"Update", func(db *DB, n int) error { return db.file.Update(bare(n)) }},
		{"Batch", func(db *DB, n int) error { return db.file.Batch(bare(n)) }},
	} {
		for _, writers := range []int{1, 32} {
			b.Run(way.name+"/"+strconv.Itoa(writers), func(b *testing.B) {
				db := mustOpen(b, newPath(b))
				b.ResetTimer()
				storetest.Spread(b.N, writers, func(_, n int) { assert.NoError(b, way.put(db, n)) })
			})
		}
	}
}
