package boltstore

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"time"

	bolt "go.etcd.io/bbolt"

	"github.com/aitp-go/aitp"
	"github.com/aitp-go/aitp/denylist"
)

const maxGroup = 1024 // writes in one commit

var errClosed = aitp.Errorf(aitp.ErrUnavailable, "the store is closed")

// A write is one call's change.
type write struct {
	now  time.Time // by the peer's clock, which alone says what has expired
	rows int
	// check may refuse the write, which leaves the rest of its group alone. An
	// error from apply fails them all.
	check, apply func(*drafts) error
	revokes      bool

	refusal error
	done    chan error
}

type drafts struct {
	issued *draft[*denylist.Record]
	held   *draft[[]byte]
}

// submit returns nil once w is on disk and visible. If ctx ends first, w may
// still be made.
func (db *DB) submit(ctx context.Context, w *write) error {
	w.done = make(chan error, 1)
	select {
	case db.writes <- w:
	case <-db.closing:
		return errClosed
	case <-ctx.Done():
		return unavailable(ctx.Err())
	}
	select {
	case err := <-w.done:
		return err
	case <-ctx.Done():
		return unavailable(ctx.Err())
	}
}

// commitLoop never waits for company: a group is whatever arrived during the
// commit before it.
func (db *DB) commitLoop() {
	defer close(db.stopped)
	for {
		select {
		case first := <-db.writes:
			group := db.gather(first)
			err := db.halted()
			if err == nil {
				err = guard(func() error { return db.commit(group) })
			}
			if errors.Is(err, ErrCorrupt) {
				db.damage = err
				db.halt.Store(new(err))
			}
			for _, w := range group {
				w.done <- cmp.Or(unavailable(err), w.refusal)
			}
		case <-db.closing:
			return
		}
	}
}

func (db *DB) gather(first *write) []*write {
	group := []*write{first}
	for len(group) < maxGroup {
		select {
		case w := <-db.writes:
			group = append(group, w)
		default:
			return group
		}
	}
	return group
}

func (db *DB) commit(group []*write) error {
	var d drafts
	var revokes bool
	err := db.transact(func(tx *bolt.Tx) error {
		d = drafts{db.ledger.table.draft(tx), db.wallet.table.draft(tx)}
		now, rows := group[0].now, 0
		for _, w := range group {
			rows += w.rows
		}
		if err := errors.Join(d.issued.prune(now, rows*pruneStep), d.held.prune(now, rows*pruneStep)); err != nil {
			return err
		}
		for _, w := range group {
			if w.refusal = w.check(&d); w.refusal != nil {
				continue
			}
			if err := w.apply(&d); err != nil {
				return err
			}
			revokes = revokes || w.revokes
		}
		return nil
	})
	if err != nil {
		return err
	}
	d.issued.publish()
	d.held.publish()
	if revokes {
		// If its newer root page is damaged, bbolt silently goes back one commit.
		// After an empty one, that cannot undo a revocation. If this one fails, the
		// revocation is still on disk, and the next commit does as well.
		_ = db.transact(func(*bolt.Tx) error { return nil })
	}
	return nil
}

// transact makes one commit, and halts the store if bbolt cannot undo a failure.
//
// After it fails to flush a meta page, bbolt carries on from that commit, and
// reuses pages that the one on disk still needs. After it fails to map a larger
// file, it has no map at all.
func (db *DB) transact(change func(*bolt.Tx) error) error {
	var before int
	err := db.update(func(tx *bolt.Tx) error {
		before = tx.ID() - 1
		return change(tx)
	})
	if err == nil {
		return nil
	}
	var undone bool
	if db.file.View(func(tx *bolt.Tx) error { undone = tx.ID() == before; return nil }) != nil || !undone {
		err = fmt.Errorf("a failed commit could not be undone; fix the cause and restart the peer: %w", err)
		db.halt.Store(new(err))
	}
	return err
}

func unavailable(err error) error {
	if err == nil {
		return nil
	}
	return aitp.Errorf(aitp.ErrUnavailable, "the store cannot be written: %w", err)
}
