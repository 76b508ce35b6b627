package handshake

import (
	"cmp"
	"context"
	"math"
	"sync"
	"time"

	lru "github.com/hashicorp/golang-lru/v2"
	"github.com/hashicorp/golang-lru/v2/simplelru"
	"golang.org/x/time/rate"

	"github.com/aitp-go/aitp"
	"github.com/aitp-go/aitp/aid"
	"github.com/aitp-go/aitp/denylist"
	"github.com/aitp-go/aitp/manifest"
)

// The sizes of a gate's tables. Falling out of one never gets anyone refused.
const (
	maxSources   = 1 << 16
	maxBudgets   = 1 << 17
	maxSigned    = 1 << 14
	maxManifests = 1 << 12
)

// memory is what one process knows.
type memory struct {
	replays  denylist.Seen
	limiter  limiter
	sessions pending
	// signed holds recent messages with a good signature, strangers' too. It is
	// a courtesy that spares work; the replay list is the defence.
	signed *lru.Cache[signedID, struct{}]
	// manifests holds the last verified manifest of each trusted agent.
	manifests *lru.Cache[aid.AID, *manifest.Manifest]
}

// signedID has the type because aitp/0.1 does not sign it: a copy with another
// type must not stand in for the message.
type signedID struct {
	sender  aid.AID
	id, typ string
}

func newMemory() *memory {
	return &memory{
		limiter: limiter{
			sources: must(simplelru.NewLRU[Bucket, *rate.Limiter](maxSources, nil)),
			budgets: must(simplelru.NewLRU[Bucket, *rate.Limiter](maxBudgets, nil)),
		},
		sessions:  pending{entries: must(simplelru.NewLRU[string, Entry](math.MaxInt, nil))},
		signed:    must(lru.New[signedID, struct{}](maxSigned)),
		manifests: must(lru.New[aid.AID, *manifest.Manifest](maxManifests)),
	}
}

// must unwraps a cache, whose constructor fails only on a size below 1.
func must[T any](cache T, err error) T {
	if err != nil {
		panic(err)
	}
	return cache
}

func (m *memory) complete(s Store) Store {
	return Store{
		Replays:  cmp.Or[Replays](s.Replays, &m.replays),
		Limiter:  cmp.Or[Limiter](s.Limiter, &m.limiter),
		Sessions: cmp.Or[Pending](s.Sessions, &m.sessions),
	}
}

// limiter keeps sources apart from trusted agents, so that a flood of
// addresses cannot reset an agent's budget.
type limiter struct {
	mu               sync.Mutex
	sources, budgets *simplelru.LRU[Bucket, *rate.Limiter]
	latest           time.Time
}

// steady keeps time from running backwards, since concurrent requests arrive
// out of order and a bucket would refill twice over the same moments. Only a
// step of more than a minute is taken for a clock that was set back.
func (l *limiter) steady(now time.Time) time.Time {
	if behind := l.latest.Sub(now); behind < 0 || behind > time.Minute {
		l.latest = now
	}
	return l.latest
}

func (l *limiter) Spend(_ context.Context, b Bucket, perMinute, n int, now time.Time) (time.Duration, error) {
	l.mu.Lock()
	defer l.mu.Unlock()
	now = l.steady(now)
	table, perSecond := l.budgets, rate.Limit(perMinute)/60
	if b.Source.IsValid() {
		table = l.sources
	}
	bucket, ok := table.Get(b)
	switch {
	case !ok && n <= 0:
		return 0, nil
	case !ok:
		bucket = rate.NewLimiter(perSecond, perMinute)
		table.Add(b, bucket)
	case bucket.Burst() != perMinute:
		bucket.SetLimitAt(now, perSecond)
		bucket.SetBurstAt(now, perMinute)
	}
	if missing := 1 - bucket.TokensAt(now); missing > 0 && n >= 0 {
		bucket.AllowN(now, 0) // refill from here on, even if the clock was set back
		return max(time.Duration(missing/float64(perSecond)*float64(time.Second)), 1), nil
	}
	bucket.AllowN(now, n)
	return 0, nil
}

// pending keeps entries in the order they came, which is the order they expire.
type pending struct {
	mu      sync.Mutex
	entries *simplelru.LRU[string, Entry]
}

func (p *pending) Put(_ context.Context, e Entry, now time.Time, capacity int) error {
	p.mu.Lock()
	defer p.mu.Unlock()
	for {
		// An entry that expires long after a new one predates a clock that was
		// set back, and would otherwise hold its place until then.
		_, oldest, ok := p.entries.GetOldest()
		if !ok || oldest.Expires.After(now) && oldest.Expires.Before(e.Expires.Add(sessionLifetime)) {
			break
		}
		p.entries.RemoveOldest()
	}
	if p.entries.Len() >= capacity {
		return aitp.Errorf(aitp.ErrUnavailable, "%d handshakes are in flight, which is the limit", capacity)
	}
	p.entries.Add(e.Key, e)
	return nil
}

func (p *pending) Take(_ context.Context, key string, now time.Time) ([]byte, error) {
	p.mu.Lock()
	defer p.mu.Unlock()
	e, _ := p.entries.Peek(key)
	if !p.entries.Remove(key) || !e.Expires.After(now) {
		return nil, nil
	}
	return e.Value, nil
}
