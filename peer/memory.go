package peer

import (
	"context"
	"maps"
	"math"
	"strings"
	"sync"
	"time"

	"github.com/hashicorp/golang-lru/v2/simplelru"

	"github.com/aitp-go/aitp"
	"github.com/aitp-go/aitp/handshake"
	"github.com/aitp-go/aitp/tct"
)

const (
	maxHeld            = 1 << 20
	maxChallenges      = 1 << 17
	maxTokenChallenges = 1 << 10
)

type memoryWallet struct {
	mu      sync.Mutex
	entries map[string]handshake.Entry
	swept   time.Time
}

func (w *memoryWallet) Put(_ context.Context, e handshake.Entry, now time.Time) error {
	w.mu.Lock()
	defer w.mu.Unlock()
	if w.entries == nil {
		w.entries = map[string]handshake.Entry{}
	}
	if now.Sub(w.swept).Abs() >= time.Minute {
		maps.DeleteFunc(w.entries, func(_ string, e handshake.Entry) bool { return !e.Expires.After(now) })
		w.swept = now
	}
	if _, replaces := w.entries[e.Key]; !replaces && len(w.entries) >= maxHeld {
		return aitp.Errorf(aitp.ErrUnavailable, "%d tokens are held, which is the limit", maxHeld)
	}
	w.entries[e.Key] = e
	return nil
}

func (w *memoryWallet) Get(_ context.Context, key string) ([]byte, error) {
	w.mu.Lock()
	defer w.mu.Unlock()
	return w.entries[key].Value, nil
}

// memoryChallenges bounds each token's nonces, and beyond a total drops those
// of the token that was challenged longest ago.
type memoryChallenges struct {
	mu      sync.Mutex
	byToken *simplelru.LRU[string, *nonces]
	total   int
}

type nonces = simplelru.LRU[string, time.Time] // to when each expires

func newMemoryChallenges() *memoryChallenges {
	c := &memoryChallenges{}
	// The constructors here fail only on a size below 1.
	c.byToken, _ = simplelru.NewLRU(math.MaxInt, func(_ string, dropped *nonces) { c.total -= dropped.Len() })
	return c
}

func (c *memoryChallenges) Add(_ context.Context, tokenID, nonce string, now time.Time) error {
	c.mu.Lock()
	defer c.mu.Unlock()
	open, ok := c.byToken.Get(tokenID)
	if !ok {
		open, _ = simplelru.NewLRU(maxTokenChallenges, func(string, time.Time) { c.total-- })
		c.byToken.Add(strings.Clone(tokenID), open)
	}
	open.Add(nonce, now.Add(tct.ChallengeLifetime))
	for c.total++; c.total > maxChallenges; {
		c.byToken.RemoveOldest()
	}
	return nil
}

func (c *memoryChallenges) Spend(_ context.Context, tokenID, nonce string, now time.Time) (bool, error) {
	c.mu.Lock()
	defer c.mu.Unlock()
	open, ok := c.byToken.Peek(tokenID)
	if !ok {
		return false, nil
	}
	expires, _ := open.Peek(nonce)
	if open.Remove(nonce); open.Len() == 0 {
		c.byToken.Remove(tokenID)
	}
	return expires.After(now), nil
}
