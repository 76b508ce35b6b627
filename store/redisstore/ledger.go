package redisstore

import (
	"context"
	"slices"

	"github.com/aitp-go/aitp"
	"github.com/aitp-go/aitp/denylist"
	"github.com/aitp-go/aitp/store/internal/record"
)

// ledger is a peer.Ledger.
type ledger struct{ db *DB }

// Put sends revocations a page at a time, so that no script outlasts the timeout.
// None can be refused, so only an outage leaves some of them stored.
func (l ledger) Put(ctx context.Context, records ...denylist.Record) error {
	if slices.ContainsFunc(records, func(r denylist.Record) bool { return !isRevoked(&r) }) {
		return l.put(ctx, records)
	}
	for page := range slices.Chunk(records, pageSize) {
		if err := l.put(ctx, page); err != nil {
			return err
		}
	}
	return nil
}

func (l ledger) put(ctx context.Context, records []denylist.Record) error {
	args, err := putArguments(records, denylist.MaxRecords)
	if err != nil {
		return err
	}
	refusal, err := l.db.run(ctx, putRecords, args...)
	switch {
	case err != nil:
		return err
	case len(refusal) == 0:
		return l.confirm(ctx, records)
	case refusal[0] == "duplicate":
		return aitp.Errorf(aitp.ErrReplayDetected, "token %s was issued before", refusal[len(refusal)-1])
	default:
		return aitp.Errorf(aitp.ErrUnavailable, "%d tokens are live, which is the limit", denylist.MaxRecords)
	}
}

func putArguments(records []denylist.Record, limit int) ([]any, error) {
	// Redis keeps a record for the second in which it expires.
	args := []any{records[0].Issued.Unix() - 1, limit}
	for _, r := range records {
		stored, err := record.Encode(&r)
		if err != nil {
			return nil, &aitp.Error{Code: aitp.ErrUnavailable, Cause: err}
		}
		args = append(args, r.ID, isRevoked(&r), r.Expires.Unix(), stored)
	}
	return args, nil
}

// confirm reads revocations back. From then on this replica refuses the tokens,
// and can restore the revocations if Redis loses them.
func (l ledger) confirm(ctx context.Context, records []denylist.Record) error {
	if !slices.ContainsFunc(records, func(r denylist.Record) bool { return isRevoked(&r) }) {
		return nil
	}
	if err := l.db.refresh(ctx); err != nil {
		return err
	}
	for _, r := range records {
		if known := l.db.mirror.lookUp(r.ID); isRevoked(&r) && known != nil && !isRevoked(known) {
			return aitp.Errorf(aitp.ErrUnavailable, "Redis lost the revocation of token %s; revoke it again", r.ID)
		}
	}
	return nil
}

func (l ledger) Get(ctx context.Context, id string) (*denylist.Record, error) {
	if r, err := l.db.mirror.get(id, l.db.config.Staleness); r != nil || err != nil {
		return r, err
	}
	// Another replica may have issued it since the last poll.
	if err := l.db.refresh(ctx); err != nil {
		return nil, err
	}
	return l.db.mirror.lookUp(id), nil
}

// All is never stale, since it decides what a revocation covers and what the
// signed list says.
func (l ledger) All(ctx context.Context) ([]*denylist.Record, error) {
	if err := l.db.refresh(ctx); err != nil {
		return nil, err
	}
	return l.db.mirror.all(), nil
}
