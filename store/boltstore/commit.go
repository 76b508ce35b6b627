package boltstore

import (
	"cmp"
	"context"
	"errors"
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
			err := db.damage
			if err == nil {
				err = guard(func() error { return db.commit(group) })
			}
			if errors.Is(err, ErrCorrupt) {
				db.damage = err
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
	err := db.file.Update(func(tx *bolt.Tx) error {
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
	if err == nil && revokes {
		// If its newer root page is damaged, bbolt silently goes back one commit.
		// After an empty one, that cannot undo a revocation.
		err = db.file.Update(func(*bolt.Tx) error { return nil })
	}
	if err == nil {
		d.issued.publish()
		d.held.publish()
	}
	return err
}

func unavailable(err error) error {
	if err == nil {
		return nil
	}
	return aitp.Errorf(aitp.ErrUnavailable, "the store cannot be written: %w", err)
}
