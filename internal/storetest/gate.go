package storetest

import (
	"net/netip"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/aitp-go/aitp"
	"github.com/aitp-go/aitp/handshake"
	"github.com/aitp-go/aitp/peer"
)

const window = 5 * time.Minute

var replayTests = map[string]func(*testing.T, peer.Store){
	"accept one copy": func(t *testing.T, s peer.Store) {
		contains := func() bool {
			seen, err := s.Gate.Replays.Contains(t.Context(), id(1))
			require.NoError(t, err)
			return seen
		}
		assert.False(t, contains())
		assert.Equal(t, 1, winners(func() bool {
			err := s.Gate.Replays.Add(t.Context(), id(1), Now, Now, window, 10)
			return err == nil || !assert.ErrorIs(t, err, aitp.ErrReplayDetected)
		}))
		assert.True(t, contains())
	},
	"shed load rather than forget": func(t *testing.T, s peer.Store) {
		add := func(n int, sent, now time.Time) error {
			return s.Gate.Replays.Add(t.Context(), id(n), sent, now, window, 2)
		}
		ahead, edge := Now.Add(window), Now.Add(window+time.Second-time.Millisecond)
		require.NoError(t, add(1, Now, Now))
		require.NoError(t, add(2, ahead, Now))
		require.ErrorIs(t, add(3, ahead, edge), aitp.ErrUnavailable)
		require.ErrorIs(t, add(1, Now, edge), aitp.ErrReplayDetected)

		later := Now.Add(2 * window)
		require.NoError(t, add(3, later, later))
		require.ErrorIs(t, add(2, ahead, later), aitp.ErrReplayDetected, "a message dated ahead lives twice the window")
		require.ErrorIs(t, add(1, Now, Now), aitp.ErrTimestampExpired, "setting the clock back revives nothing")
	},
}

var (
	source = handshake.Bucket{Source: netip.MustParseAddr("192.0.2.1")}
	budget = handshake.Bucket{Name: "192.0.2.1"}
)

// wait spends from a bucket of 6 a minute.
func wait(t *testing.T, s peer.Store, b handshake.Bucket, n int, now time.Time) time.Duration {
	d, err := s.Gate.Limiter.Spend(t.Context(), b, 6, n, now)
	assert.NoError(t, err)
	return d.Round(time.Millisecond)
}

func drain(t *testing.T, s peer.Store, b handshake.Bucket, now time.Time) int {
	return winners(func() bool { return wait(t, s, b, 1, now) == 0 })
}

var limiterTests = map[string]func(*testing.T, peer.Store){
	"gives a burst, and refills evenly": func(t *testing.T, s peer.Store) {
		assert.Equal(t, 6, drain(t, s, source, Now))
		assert.Equal(t, 6*time.Second, wait(t, s, source, 1, Now.Add(4*time.Second)))
		assert.Equal(t, 2, drain(t, s, source, Now.Add(25*time.Second)))
		assert.Equal(t, 6, drain(t, s, source, Now.Add(time.Hour)))
	},
	"keeps buckets apart": func(t *testing.T, s peer.Store) {
		for _, b := range []handshake.Bucket{source, budget, {Source: netip.MustParseAddr("2001:db8::")}, {Name: "other"}} {
			assert.Equal(t, 6, drain(t, s, b, Now), b)
		}
	},
	"looks and refunds": func(t *testing.T, s peer.Store) {
		assert.Zero(t, wait(t, s, budget, -1, Now))
		assert.Zero(t, wait(t, s, budget, 1, Now))
		assert.Zero(t, wait(t, s, budget, 0, Now))
		assert.Equal(t, 5, drain(t, s, budget, Now))
		assert.Equal(t, 10*time.Second, wait(t, s, budget, 0, Now))
		assert.Zero(t, wait(t, s, budget, -1, Now))
		assert.Equal(t, 1, drain(t, s, budget, Now))
	},
	"refills after the clock is set back": func(t *testing.T, s peer.Store) {
		assert.Equal(t, 6, drain(t, s, source, Now.Add(time.Hour)))
		assert.Zero(t, drain(t, s, source, Now))
		assert.Equal(t, 6, drain(t, s, source, Now.Add(time.Minute)))
	},
}

func begin(t *testing.T, s peer.Store, key string, now time.Time) error {
	return s.Gate.Sessions.Put(t.Context(), handshake.Entry{Key: key, Value: []byte("of " + key), Expires: now.Add(time.Minute)}, now, 2)
}

func take(t *testing.T, s peer.Store, key string, now time.Time) []byte {
	value, err := s.Gate.Sessions.Take(t.Context(), key, now)
	assert.NoError(t, err)
	return value
}

var sessionTests = map[string]func(*testing.T, peer.Store){
	"go to one taker": func(t *testing.T, s peer.Store) {
		require.NoError(t, begin(t, s, "a", Now))
		assert.Nil(t, take(t, s, "b", Now))
		assert.Equal(t, 1, winners(func() bool { return string(take(t, s, "a", Now)) == "of a" }))
	},
	"are bounded, and expire": func(t *testing.T, s peer.Store) {
		require.NoError(t, begin(t, s, "a", Now))
		require.NoError(t, begin(t, s, "b", Now))
		require.ErrorIs(t, begin(t, s, "c", Now), aitp.ErrUnavailable)
		assert.NotNil(t, take(t, s, "a", Now.Add(time.Minute-time.Millisecond)))
		require.NoError(t, begin(t, s, "c", Now))
		later := Now.Add(time.Minute)
		assert.Nil(t, take(t, s, "c", later))
		require.NoError(t, begin(t, s, "d", later))
		require.NoError(t, begin(t, s, "e", later))
	},
	"do not hold their places after the clock is set back": func(t *testing.T, s peer.Store) {
		require.NoError(t, begin(t, s, "a", Now.Add(time.Hour)))
		require.NoError(t, begin(t, s, "b", Now.Add(time.Hour)))
		require.NoError(t, begin(t, s, "c", Now))
	},
}
