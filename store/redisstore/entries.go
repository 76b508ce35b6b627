package redisstore

import (
	"context"
	"time"

	"github.com/aitp-go/aitp"
	"github.com/aitp-go/aitp/handshake"
)

const (
	maxHeld = 1 << 20
	// A session that expires this long after a new one predates a clock that was
	// set back, and would otherwise hold its place until then.
	implausibleLead = 5 * time.Minute
)

// sessions is a handshake.Pending.
type sessions struct{ db *DB }

func (s sessions) Put(ctx context.Context, e handshake.Entry, now time.Time, capacity int) error {
	implausible := e.Expires.Add(implausibleLead).UnixMilli()
	refusal, err := s.db.run(ctx, putSession, digest(e.Key), e.Value, e.Expires.UnixMilli(), now.UnixMilli(), implausible, capacity)
	if len(refusal) > 0 {
		return aitp.Errorf(aitp.ErrUnavailable, "%d handshakes are in flight, which is the limit", capacity)
	}
	return err
}

func (s sessions) Take(ctx context.Context, key string, now time.Time) ([]byte, error) {
	return value(s.db.run(ctx, takeSession, digest(key), now.UnixMilli()))
}

// wallet is a peer.Wallet.
type wallet struct{ db *DB }

func (w wallet) Put(ctx context.Context, e handshake.Entry, now time.Time) error {
	refusal, err := w.db.run(ctx, putHeld, digest(e.Key), e.Value, e.Expires.UnixMilli(), now.UnixMilli(), "+inf", maxHeld)
	if len(refusal) > 0 {
		return aitp.Errorf(aitp.ErrUnavailable, "%d tokens are held, which is the limit", maxHeld)
	}
	return err
}

func (w wallet) Get(ctx context.Context, key string) ([]byte, error) {
	return value(w.db.run(ctx, getHeld, digest(key)))
}

func value(reply []string, err error) ([]byte, error) {
	if len(reply) == 0 {
		return nil, err
	}
	return []byte(reply[0]), nil
}
