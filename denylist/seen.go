// Package denylist holds AITP's two deny lists.
//
// [Seen] remembers message IDs, so that none is accepted twice
// (RFC-AITP-0001 §5.5). A [Ledger] remembers the tokens that an agent issued,
// and which it revoked. The agent publishes those with [Sign]; holders read
// them with [Verify], and decide with a [Policy] (RFC-AITP-0008).
package denylist

import (
	"context"
	"math"
	"strings"
	"sync"
	"time"

	"github.com/hashicorp/golang-lru/v2/simplelru"

	"github.com/aitp-go/aitp"
)

// Seen is a list of accepted message IDs in memory. The zero value is empty.
//
// It never forgets an ID whose message could still pass the timestamp check.
// When it is full of such IDs, it refuses new ones.
type Seen struct {
	mu  sync.Mutex
	ids *simplelru.LRU[string, int64] // to the Unix second of expiry; never reordered
	// forgotten is the latest expiry that was dropped. If the clock is set
	// back, it keeps those messages out.
	forgotten int64
	sweptAt   int64 // the Unix second of the last search for expired IDs
}

// Contains reports whether id was added.
func (s *Seen) Contains(_ context.Context, id string) (bool, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.ids != nil && s.ids.Contains(id), nil
}

// Add records id, whose message is dated sent and so is acceptable for window
// after that. It fails with [aitp.ErrReplayDetected] if id is there already,
// and with [aitp.ErrUnavailable] if capacity IDs are all still needed.
func (s *Seen) Add(_ context.Context, id string, sent, now time.Time, window time.Duration, capacity int) error {
	until := sent.Add(window)
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.ids == nil {
		s.ids, _ = simplelru.NewLRU[string, int64](math.MaxInt, nil) // fails only on a size below 1
	}
	if s.ids.Contains(id) {
		return aitp.ErrReplayDetected
	}
	if until.Unix() <= s.forgotten {
		return aitp.Errorf(aitp.ErrTimestampExpired, "the message is older than the replay list reaches")
	}
	if s.makeRoom(now.Unix(), capacity); s.ids.Len() >= capacity {
		return aitp.Errorf(aitp.ErrUnavailable, "the replay list is full with %d live messages", capacity)
	}
	s.ids.Add(strings.Clone(id), until.Unix())
	return nil
}

// makeRoom drops expired IDs, oldest first. A future-dated one outlives those
// behind it, so a list that stays full is searched, at most once a second.
func (s *Seen) makeRoom(now int64, capacity int) {
	for s.ids.Len() >= capacity {
		if oldest, _, _ := s.ids.GetOldest(); !s.dropExpired(oldest, now) {
			break
		}
	}
	if s.ids.Len() >= capacity && s.sweptAt != now {
		s.sweptAt = now
		for _, id := range s.ids.Keys() {
			s.dropExpired(id, now)
		}
	}
}

func (s *Seen) dropExpired(id string, now int64) bool {
	expiry, ok := s.ids.Peek(id)
	if !ok || expiry >= now {
		return false
	}
	s.forgotten = max(s.forgotten, expiry)
	return s.ids.Remove(id)
}
