// Package redisstore lets many replicas act as one peer, by keeping its state
// in Redis: a single server, a group watched by Sentinel, or a Cluster.
//
// [Open] it in each replica under one name, and give [DB.Store] to peer.Config.
// The replicas then share the replay list, rate limits, handshakes in flight,
// challenges, and issued, revoked and held tokens.
//
// Each replica keeps a copy of the issued tokens, and asks for changes four
// times a second. So a request proved by its TLS certificate needs no round
// trip, and a revocation reaches every replica within a second. Everything else
// fails with aitp.ErrUnavailable while Redis is away.
//
// Redis can lose writes that it acknowledged. When it restarts, fails over or
// is emptied, the replicas put back the revocations that they know, and refuse
// every message from before. Unless a running replica finds the ledger whole,
// all tokens end, and callers shake hands again.
//
// Whoever can write to Redis can undo a revocation, and can forge a handshake
// in flight and so obtain a token. Guard it as you would the peer's key.
package redisstore

import (
	"cmp"
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"regexp"
	"sync"
	"time"

	"github.com/aitp-go/aitp"
	"github.com/aitp-go/aitp/handshake"
	"github.com/aitp-go/aitp/peer"
)

// Config says how to use a Redis.
type Config struct {
	// Name is the same for all replicas of one peer, and differs between peers
	// that share a Redis; the peer's URL is a good one. It is required, unless
	// the store's URL has a name parameter, which takes its place.
	Name string
	// Staleness is how long a replica that cannot reach Redis goes on accepting
	// the tokens that it knows, and so how long it can miss a revocation. Zero
	// means 5 s, and the least is 1 s.
	Staleness time.Duration
	// Timeout bounds one round trip, with any wait for a connection. Zero means
	// 2 s.
	Timeout time.Duration
	// TLS is for a rediss URL. Nil means TLS 1.3 and the system's roots.
	TLS *tls.Config
	// Now must be the peer's clock. Nil means [time.Now].
	Now func() time.Time
}

// A name goes between braces in each key, which keeps a peer's keys on one node
// of a Cluster.
var validName = regexp.MustCompile(`^[!-z|~]{1,255}$`)

func (c Config) complete(a address) (Config, error) {
	c.Name = cmp.Or(a.name, c.Name)
	c.Staleness, c.Timeout = cmp.Or(c.Staleness, 5*time.Second), cmp.Or(c.Timeout, 2*time.Second)
	if c.Now == nil {
		c.Now = time.Now
	}
	if a.tls && c.TLS == nil {
		c.TLS = &tls.Config{MinVersion: tls.VersionTLS13}
	}
	switch {
	case !validName.MatchString(c.Name):
		return c, errors.New("the peer needs a name of 1 to 255 ASCII characters, without spaces or braces")
	case c.Staleness < time.Second:
		return c, fmt.Errorf("the staleness is %v, and must be at least 1s", c.Staleness)
	case c.Timeout < 0:
		return c, errors.New("the timeout is negative")
	case !a.tls && c.TLS != nil:
		return c, errors.New("there are TLS settings, so the URL must start with rediss://")
	}
	return c, nil
}

// A DB is one replica's connection to the shared state. It is safe for
// concurrent use.
type DB struct {
	config Config
	redis  *client
	mirror mirror
	own    ownMessages

	refreshes chan chan<- error
	stopped   chan struct{}
	close     func() error
}

// Open connects to Redis and reads the peer's issued tokens. It refuses a
// server whose eviction policy could drop them. The URL has one of these forms,
// with rediss for TLS:
//
//	redis://[user:password@]host[:port][/database]
//	redis://[user:password@]sentinel[:port][/database]?master=NAME[&addr=host:port]...
//	redis://[user:password@]node[:port]?cluster=true[&addr=host:port]...
//
// Each addr is a further Sentinel or node to start from. The user and password
// are for Redis; a Sentinel's go in sentinel_username and sentinel_password.
// If ctx has ended, Open checks url and c, and connects to nothing.
//
// No error repeats a password. go-redis's own log, which is the program's to set
// with redis.SetLogger, can: it quotes a Sentinel's errors on standard error.
func Open(ctx context.Context, url string, c Config) (*DB, error) {
	a, err := parseURL(url)
	if err == nil {
		c, err = c.complete(a)
	}
	if err != nil {
		return nil, fmt.Errorf("the Redis store: %w", err)
	}
	if err := ctx.Err(); err != nil {
		return nil, aitp.Errorf(aitp.ErrUnavailable, "Redis: %w", err)
	}
	redis := connect(options(a, c), c)
	if len(a.hosts) > 1 {
		redis.discover(ctx)
	}
	return open(ctx, redis, c)
}

func open(ctx context.Context, redis *client, c Config) (*DB, error) {
	db := &DB{config: c, redis: redis, refreshes: make(chan chan<- error), stopped: make(chan struct{})}
	if err := db.catchUp(ctx); err != nil {
		return nil, errors.Join(err, redis.Close())
	}
	following, stop := context.WithCancel(context.WithoutCancel(ctx))
	db.close = sync.OnceValue(func() error {
		stop()
		err := redis.Close()
		<-db.stopped
		return err
	})
	go db.follow(following)
	return db, nil
}

// Store returns the whole of a peer's state.
func (db *DB) Store() peer.Store {
	return peer.Store{
		Issued: ledger{db}, Held: wallet{db}, Challenges: challenges{db},
		Gate: handshake.Store{Replays: replays{db}, Limiter: limiter{db}, Sessions: sessions{db}},
	}
}

// Ready returns nil if the replica's last look at Redis succeeded and is recent,
// and otherwise says why not. It makes no round trip.
func (db *DB) Ready() error { return db.mirror.ready(db.config.Staleness) }

// Close ends the connections. After it, every part of the store fails.
func (db *DB) Close() error { return db.close() }
