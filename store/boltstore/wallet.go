package boltstore

import (
	"bytes"
	"context"
	"time"

	"github.com/aitp-go/aitp/handshake"
)

const maxHeld = 1 << 20

// wallet is a peer.Wallet.
type wallet struct {
	db    *DB
	table *table[[]byte]
}

func newHeldTable() *table[[]byte] {
	return &table[[]byte]{bucket: heldBucket, limit: maxHeld, decode: func(b []byte) ([]byte, error) { return bytes.Clone(b), nil }}
}

func (w *wallet) Put(ctx context.Context, e handshake.Entry, now time.Time) error {
	if err := checkName(e.Key); err != nil {
		return err
	}
	r := newRow(e.Key, e.Expires, append([]byte{}, e.Value...))
	return w.db.submit(ctx, &write{
		now:  now,
		rows: 1,
		check: func(d *drafts) error {
			if d.held.find(r.name) != nil {
				return nil
			}
			return d.held.checkRoom(1)
		},
		apply: func(d *drafts) error { return d.held.put(r, r.value) },
	})
}

func (w *wallet) Get(_ context.Context, key string) ([]byte, error) {
	if err := w.db.checkOpen(); err != nil {
		return nil, err
	}
	return w.table.get(key), nil
}
