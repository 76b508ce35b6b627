package handshake

import (
	"context"
	"net/netip"
	"time"
)

// A Store is the state that replicas of one agent must share. Each part must
// be safe for concurrent use, and report its own failure as
// aitp.ErrUnavailable.
type Store struct {
	Replays  Replays
	Limiter  Limiter
	Sessions Pending
}

// Replays lists accepted messages. denylist.Seen is one, and says what each
// method must do.
type Replays interface {
	Contains(ctx context.Context, id string) (bool, error)
	Add(ctx context.Context, id string, sent, now time.Time, window time.Duration, capacity int) error
}

// A Bucket names one budget: a source's, or else a trusted agent's.
type Bucket struct {
	Source netip.Addr
	Name   string
}

// sourceBucket gives one budget to a whole IPv6 /64, which one host can own.
func sourceBucket(addr netip.Addr) Bucket {
	switch addr = addr.Unmap(); {
	case !addr.IsValid():
		addr = netip.IPv4Unspecified()
	case addr.Is6():
		addr = netip.PrefixFrom(addr, 64).Masked().Addr()
	}
	return Bucket{Source: addr}
}

// A Limiter keeps token buckets. It must stay bounded however many sources it
// sees, without refusing one because of another.
type Limiter interface {
	// Spend takes n from a bucket that holds perMinute and refills in a
	// minute. If the bucket has less than 1, it takes nothing and says how long
	// to wait. n is 1, or 0 to look without creating the bucket, or -1 to give
	// one back.
	Spend(ctx context.Context, b Bucket, perMinute, n int, now time.Time) (wait time.Duration, err error)
}

// An Entry is something that is waiting for its one answer.
type Entry struct {
	Key     string
	Value   []byte // not empty
	Expires time.Time
}

// Pending holds entries until they are taken or expire. Keys hold nonces, so
// it must not outlive a restart on disk (RFC-AITP-0004 §7).
type Pending interface {
	// Put fails with aitp.ErrUnavailable if capacity entries are waiting.
	Put(ctx context.Context, e Entry, now time.Time, capacity int) error
	// Take removes an entry and returns its value, to exactly one caller. It
	// returns nil if there is none, or it has expired.
	Take(ctx context.Context, key string, now time.Time) ([]byte, error)
}
