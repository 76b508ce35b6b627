package sidecar

import (
	"context"
	"errors"
	"time"

	"github.com/redis/go-redis/v9/logging"

	"github.com/aitp-go/aitp/denylist"
	"github.com/aitp-go/aitp/handshake"
	"github.com/aitp-go/aitp/internal/config"
	"github.com/aitp-go/aitp/peer"
	"github.com/aitp-go/aitp/store/boltstore"
	"github.com/aitp-go/aitp/store/redisstore"
)

// A store is an open file or Redis.
type store struct {
	peer.Store
	ready, close func() error
}

func openStore(ctx context.Context, c *config.Config) (*store, error) {
	if c.Store.Redis() {
		// go-redis would write to standard error, and quote a server that repeats
		// a password. The store's own errors say what went wrong.
		logging.Disable()
		db, err := redisstore.Open(ctx, string(c.Store), redisstore.Config{Name: c.URL, Staleness: time.Duration(c.StoreStaleness)})
		if err != nil {
			return nil, c.Fault("store", err)
		}
		return &store{db.Store(), db.Ready, db.Close}, nil
	}
	db, err := boltstore.Open(c.Path(string(c.Store)))
	if err != nil {
		return nil, c.Fault("store", err)
	}
	return &store{db.Store(), db.Ready, db.Close}, nil
}

// checkStore finds what is wrong with a Redis URL, without connecting.
func checkStore(c *config.Config) error {
	if !c.Store.Redis() {
		return nil
	}
	ended, end := context.WithCancel(context.Background())
	end()
	if _, err := openStore(ended, c); !errors.Is(err, context.Canceled) {
		return err
	}
	return nil
}

// onDemand returns a command's store, which is open only while it is used. A
// command answers no handshake and sends no challenge, so needs no more parts.
func (s *state) onDemand() peer.Store { return peer.Store{Issued: ledger{s}, Held: wallet{s}} }

type ledger struct{ *state }

func (l ledger) Put(ctx context.Context, records ...denylist.Record) error {
	return l.withStore(ctx, func(s *store) error { return s.Issued.Put(ctx, records...) })
}

func (l ledger) Get(ctx context.Context, id string) (record *denylist.Record, err error) {
	err = l.withStore(ctx, func(s *store) (err error) { record, err = s.Issued.Get(ctx, id); return err })
	return record, err
}

func (l ledger) All(ctx context.Context) (records []*denylist.Record, err error) {
	err = l.withStore(ctx, func(s *store) (err error) { records, err = s.Issued.All(ctx); return err })
	return records, err
}

type wallet struct{ *state }

func (w wallet) Put(ctx context.Context, e handshake.Entry, now time.Time) error {
	return w.withStore(ctx, func(s *store) error { return s.Held.Put(ctx, e, now) })
}

func (w wallet) Get(ctx context.Context, key string) (value []byte, err error) {
	err = w.withStore(ctx, func(s *store) (err error) { value, err = s.Held.Get(ctx, key); return err })
	return value, err
}
