// Package boltstore keeps one peer's state in a file, so that its tokens and
// revocations survive a restart.
//
// [Open] the file, and give [DB.Store] to peer.Config. The file holds the
// records of issued tokens, their revocations, and the tokens that the peer was
// given. Nonces, sessions and rate limits stay in memory.
//
// A write returns once it is on disk, and concurrent writes share one commit.
// Reads never touch the disk. One process can have the file open at a time; for
// replicas, see package redisstore.
package boltstore

import (
	"cmp"
	"errors"
	"fmt"
	"sync"
	"sync/atomic"

	bolt "go.etcd.io/bbolt"

	"github.com/aitp-go/aitp/peer"
)

// Why [Open] refuses a file. In each case it leaves the file as it was.
var (
	ErrLocked  = errors.New("in use by another process")
	ErrNewer   = errors.New("written by a newer release")
	ErrCorrupt = errors.New("damaged, or not a store")
)

// A DB is an open store. It is safe for concurrent use.
type DB struct {
	file   *bolt.DB
	update func(func(*bolt.Tx) error) error // the file's Update
	ledger ledger
	wallet wallet
	// damage is set once bbolt has panicked. It may have kept its own locks, so
	// it is never called again.
	damage error
	// halt is set once bbolt is unfit for another commit, whether damaged or not.
	halt atomic.Pointer[error]

	writes  chan *write
	closing chan struct{}
	stopped chan struct{}
	close   func() error
}

// Open reads the store at path into memory, or creates it for its owner only.
// If another process has it open, Open fails with [ErrLocked] within a second.
func Open(path string) (*DB, error) {
	db := &DB{writes: make(chan *write), closing: make(chan struct{}), stopped: make(chan struct{})}
	db.ledger, db.wallet = ledger{db, newIssuedTable()}, wallet{db, newHeldTable()}
	if err := db.open(path); err != nil {
		return nil, fmt.Errorf("store %s: %w", path, err)
	}
	db.update = db.file.Update
	db.close = sync.OnceValue(func() error {
		close(db.closing)
		<-db.stopped
		if db.damage != nil {
			return db.damage
		}
		return db.file.Close()
	})
	go db.commitLoop()
	return db, nil
}

// Store returns the parts of a peer's state that the file holds.
func (db *DB) Store() peer.Store { return peer.Store{Issued: &db.ledger, Held: &db.wallet} }

// Ready returns nil unless the store is closed, or takes no more writes until it
// is opened again. A full disk, which passes by itself, does not count.
func (db *DB) Ready() error {
	return cmp.Or(unavailable(db.halted()), db.checkOpen())
}

func (db *DB) halted() error {
	if cause := db.halt.Load(); cause != nil {
		return *cause
	}
	return nil
}

// Close finishes the commit in progress and releases the file. After it, reads
// fail as well as writes, since another process may then revoke a token.
//
// A file that was damaged while open stays locked until the process ends, and
// Close returns [ErrCorrupt].
func (db *DB) Close() error { return db.close() }

func (db *DB) checkOpen() error {
	select {
	case <-db.closing:
		return errClosed
	default:
		return nil
	}
}
