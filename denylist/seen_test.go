package denylist_test

import (
	"math/rand/v2"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/aitp-go/aitp"
	"github.com/aitp-go/aitp/denylist"
	"github.com/aitp-go/aitp/internal/testkit"
)

func at(seconds int) time.Time { return testkit.Now.Add(time.Duration(seconds) * time.Second) }

func TestSeen(t *testing.T) {
	const year = 365 * 86400
	type add struct {
		id         string
		now, until int
		want       aitp.Code
	}
	for name, adds := range map[string][]add{
		"a replay": {{"a", 0, 300, testkit.OK}, {"a", 0, 300, aitp.ErrReplayDetected}},
		"full until the last second has passed": {
			{"a", 0, 300, testkit.OK}, {"b", 0, 300, testkit.OK},
			{"c", 300, 600, aitp.ErrUnavailable}, {"a", 300, 300, aitp.ErrReplayDetected}, {"c", 301, 601, testkit.OK},
		},
		"a future-dated ID holds only its own place": {
			{"a", 0, 600, testkit.OK}, {"b", 0, 300, testkit.OK}, {"c", 301, 601, testkit.OK}, {"a", 301, 600, aitp.ErrReplayDetected},
		},
		"so does one from a clock that ran ahead": {
			{"a", year, year + 300, testkit.OK}, {"b", 0, 300, testkit.OK}, {"c", 301, 601, testkit.OK}, {"d", 602, 902, testkit.OK},
		},
		"a clock set back revives nothing": {
			{"a", 0, 300, testkit.OK}, {"b", 0, 300, testkit.OK}, {"c", 400, 700, testkit.OK}, {"a", 0, 300, aitp.ErrTimestampExpired},
		},
	} {
		t.Run(name, func(t *testing.T) {
			var seen denylist.Seen
			for _, a := range adds {
				testkit.Code(t, a.want, seen.Add(t.Context(), a.id, at(a.until-300), at(a.now), 300*time.Second, 2))
			}
		})
	}
}

func TestSeenNeverAcceptsTwiceWhateverTheClockDoes(t *testing.T) {
	const window, capacity = 30, 16
	random := rand.New(rand.NewPCG(1, 2)) //nolint:gosec // a seeded test
	var seen denylist.Seen
	var sent []int // the timestamp of each message
	accepted, outcomes, now := map[int]bool{}, map[aitp.Code]int{}, 0
	for range 5000 {
		if now += random.IntN(3); random.IntN(100) == 0 {
			now += random.IntN(201) - 100
		}
		sent = append(sent, now+random.IntN(2*window+1)-window)
		n := max(0, len(sent)-1-random.IntN(2)*random.IntN(100))
		if sent[n] < now-window || sent[n] > now+window {
			continue
		}
		err := seen.Add(t.Context(), testkit.ID(n), at(sent[n]), at(now), window*time.Second, capacity)
		if outcomes[aitp.CodeOf(err)]++; err == nil {
			require.False(t, accepted[n], "message %d was accepted twice", n)
			accepted[n] = true
		}
	}
	assert.Len(t, outcomes, 4, "success, replay, full and too old were all met: %v", outcomes)
}

func TestSeenTakesOneOfConcurrentCopies(t *testing.T) {
	var seen denylist.Seen
	var passed atomic.Int32
	var group sync.WaitGroup
	assert.False(t, testkit.Must(seen.Contains(t.Context(), "a")))
	for range 32 {
		group.Go(func() {
			if seen.Add(t.Context(), "a", at(0), at(0), time.Minute, 10) == nil {
				passed.Add(1)
			}
		})
	}
	group.Wait()
	assert.EqualValues(t, 1, passed.Load())
	assert.True(t, testkit.Must(seen.Contains(t.Context(), "a")))
}
