package boltstore

import (
	"bytes"
	"encoding/binary"
	"errors"
	"hash/crc32"
	"sync"
	"time"

	bolt "go.etcd.io/bbolt"

	"github.com/aitp-go/aitp"
)

const (
	expirySize = 8
	// pruneStep is how many expired rows one written row may remove. It keeps
	// every commit short, and still outruns the writes.
	pruneStep = 64
)

// A row is a named value that expires.
type row[T any] struct {
	name    string
	expires int64 // Unix seconds, rounded up
	value   T
}

func newRow[T any](name string, expires time.Time, value T) row[T] {
	return row[T]{name, max(0, expires.Add(time.Second-1).Unix()), value}
}

// key starts with the expiry, so that new rows share the last page of a bucket
// and expired ones are found at its start.
func (r row[T]) key() []byte {
	return append(binary.BigEndian.AppendUint64(nil, uint64(r.expires)), r.name...) //nolint:gosec // not negative
}

func parseKey(key []byte) (name string, expires int64) {
	return string(key[expirySize:]), int64(binary.BigEndian.Uint64(key)) //nolint:gosec // as key wrote it
}

// A table is a bucket and its copy in memory.
//
// bbolt has no checksum over data, so the bucket's sequence number holds the
// sum of its rows' checksums. That shows a row that is changed or lost, and one
// that has gone back to what it was before its revocation.
type table[T any] struct {
	bucket []byte
	limit  int
	decode func([]byte) (T, error)

	mu   sync.RWMutex // only the commit loop writes, so it reads without this
	rows map[string]row[T]
}

var castagnoli = crc32.MakeTable(crc32.Castagnoli)

func checksum(key, value []byte) uint64 {
	return uint64(crc32.Update(crc32.Checksum(key, castagnoli), castagnoli, value))
}

func (t *table[T]) load(tx *bolt.Tx) error {
	b := tx.Bucket(t.bucket)
	if b == nil {
		return corrupt("its %s tokens are missing", t.bucket)
	}
	t.rows = map[string]row[T]{}
	var sum uint64
	err := b.ForEach(func(key, stored []byte) error {
		value, err := t.decode(stored)
		// A row that a search misses would not be replaced by its revocation.
		if err != nil || len(key) < expirySize || !bytes.Equal(b.Get(key), stored) {
			return corrupt("one of its %s tokens cannot be read", t.bucket)
		}
		name, expires := parseKey(key)
		t.rows[name] = row[T]{name, expires, value}
		sum += checksum(key, stored)
		return nil
	})
	if err == nil && sum != b.Sequence() {
		return corrupt("its %s tokens do not match their checksum", t.bucket)
	}
	return err
}

func (t *table[T]) get(name string) T {
	t.mu.RLock()
	defer t.mu.RUnlock()
	return t.rows[name].value
}

func (t *table[T]) all() []T {
	t.mu.RLock()
	defer t.mu.RUnlock()
	values := make([]T, 0, len(t.rows))
	for _, r := range t.rows {
		values = append(values, r.value)
	}
	return values
}

// A draft is a table as one transaction sees it. Readers see none of its
// changes until publish.
type draft[T any] struct {
	table   *table[T]
	bucket  *bolt.Bucket
	changes map[string]*row[T] // nil for a deletion
	size    int
}

func (t *table[T]) draft(tx *bolt.Tx) *draft[T] {
	b := tx.Bucket(t.bucket)
	b.FillPercent = 0.9 // rows come nearly in order
	return &draft[T]{table: t, bucket: b, changes: map[string]*row[T]{}, size: len(t.rows)}
}

func (d *draft[T]) find(name string) *row[T] {
	if r, changed := d.changes[name]; changed {
		return r
	}
	if r, ok := d.table.rows[name]; ok {
		return &r
	}
	return nil
}

func (d *draft[T]) checkRoom(more int) error {
	if more > 0 && d.size+more > d.table.limit {
		return aitp.Errorf(aitp.ErrUnavailable, "the store has %d %s tokens, which is the limit", d.table.limit, d.table.bucket)
	}
	return nil
}

func (d *draft[T]) put(r row[T], stored []byte) error {
	key := r.key()
	if old := d.find(r.name); old != nil && old.expires != r.expires {
		if err := d.delete(old.key()); err != nil {
			return err
		}
	}
	if d.find(r.name) == nil {
		d.size++
	}
	d.changes[r.name] = &r
	return errors.Join(d.bucket.SetSequence(d.sumWithout(key)+checksum(key, stored)), d.bucket.Put(key, stored))
}

func (d *draft[T]) delete(key []byte) error {
	name, expires := parseKey(key)
	if r := d.find(name); r != nil && r.expires == expires {
		d.changes[name] = nil
		d.size--
	}
	return errors.Join(d.bucket.SetSequence(d.sumWithout(key)), d.bucket.Delete(key))
}

func (d *draft[T]) sumWithout(key []byte) uint64 {
	if old := d.bucket.Get(key); old != nil {
		return d.bucket.Sequence() - checksum(key, old)
	}
	return d.bucket.Sequence()
}

// prune deletes up to most expired rows.
func (d *draft[T]) prune(now time.Time, most int) error {
	var expired [][]byte
	c := d.bucket.Cursor()
	for key, _ := c.First(); key != nil && len(expired) < most; key, _ = c.Next() {
		if _, expires := parseKey(key); expires > now.Unix() {
			break
		}
		expired = append(expired, bytes.Clone(key))
	}
	for _, key := range expired {
		if err := d.delete(key); err != nil {
			return err
		}
	}
	return nil
}

func (d *draft[T]) publish() {
	d.table.mu.Lock()
	defer d.table.mu.Unlock()
	for name, r := range d.changes {
		if r == nil {
			delete(d.table.rows, name)
		} else {
			d.table.rows[name] = *r
		}
	}
}

// checkName refuses what bbolt would, before it can fail a whole group.
func checkName(name string) error {
	if most := bolt.MaxKeySize - expirySize; len(name) > most {
		return aitp.Errorf(aitp.ErrUnavailable, "a key of %d bytes cannot be stored; the limit is %d", len(name), most)
	}
	return nil
}
