package boltstore

import (
	"cmp"
	"context"
	"slices"

	"github.com/aitp-go/aitp"
	"github.com/aitp-go/aitp/denylist"
	"github.com/aitp-go/aitp/store/internal/record"
)

// ledger is a peer.Ledger.
type ledger struct {
	db    *DB
	table *table[*denylist.Record]
}

func newIssuedTable() *table[*denylist.Record] {
	return &table[*denylist.Record]{bucket: issuedBucket, limit: denylist.MaxRecords, decode: record.Decode}
}

func (l *ledger) Put(ctx context.Context, records ...denylist.Record) (err error) {
	if len(records) == 0 {
		return nil
	}
	rows, stored := make([]row[*denylist.Record], len(records)), make([][]byte, len(records))
	for i, r := range records {
		if err := checkName(r.ID); err != nil {
			return err
		}
		if stored[i], err = record.Encode(&r); err != nil {
			return unavailable(err)
		}
		rows[i] = newRow(r.ID, r.Expires, &r)
	}
	return l.db.submit(ctx, &write{
		now:     cmp.Or(records[0].Revoked, records[0].Issued),
		rows:    len(rows),
		revokes: slices.ContainsFunc(records, func(r denylist.Record) bool { return !r.Revoked.IsZero() }),
		check:   func(d *drafts) error { return checkNew(d.issued, rows) },
		apply: func(d *drafts) error {
			for i, r := range rows {
				if err := d.issued.put(r, stored[i]); err != nil {
					return err
				}
			}
			return nil
		},
	})
}

// checkNew lets only a revocation replace a record, so nothing can undo one.
func checkNew(d *draft[*denylist.Record], rows []row[*denylist.Record]) error {
	issued, earlier := 0, map[string]bool{}
	for _, r := range rows {
		if r.value.Revoked.IsZero() {
			if earlier[r.name] || d.find(r.name) != nil {
				return aitp.Errorf(aitp.ErrReplayDetected, "token %s was issued before", r.name)
			}
			issued++
		}
		earlier[r.name] = true
	}
	return d.checkRoom(issued)
}

func (l *ledger) Get(_ context.Context, id string) (*denylist.Record, error) {
	if err := l.db.checkOpen(); err != nil {
		return nil, err
	}
	return l.table.get(id), nil
}

func (l *ledger) All(context.Context) ([]*denylist.Record, error) {
	if err := l.db.checkOpen(); err != nil {
		return nil, err
	}
	return l.table.all(), nil
}
