package storetest

import (
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/aitp-go/aitp"
	"github.com/aitp-go/aitp/denylist"
	"github.com/aitp-go/aitp/handshake"
	"github.com/aitp-go/aitp/peer"
	"github.com/aitp-go/aitp/tct"
)

// Get returns a record, or nil, from a ledger that must answer.
func Get(tb testing.TB, s peer.Store, id string) *denylist.Record {
	tb.Helper()
	r, err := s.Issued.Get(tb.Context(), id)
	require.NoError(tb, err)
	return r
}

var ledgerTests = map[string]func(*testing.T, peer.Store){
	"returns what was put": func(t *testing.T, s peer.Store) {
		full, bare := Record(1), denylist.Record{ID: id(2), Issued: Now, Expires: Now.Add(time.Minute)}
		assert.Nil(t, Get(t, s, full.ID))
		require.NoError(t, s.Issued.Put(t.Context()))
		require.NoError(t, s.Issued.Put(t.Context(), full, bare))
		assert.Equal(t, &full, Get(t, s, full.ID))
		all, err := s.Issued.All(t.Context())
		require.NoError(t, err)
		assert.ElementsMatch(t, []*denylist.Record{&full, &bare}, all)
	},
	"never undoes a revocation": func(t *testing.T, s peer.Store) {
		r, revoked := Record(1), Revoked(Record(1))
		require.NoError(t, s.Issued.Put(t.Context(), r))
		assert.Equal(t, &r, Get(t, s, r.ID))
		for range 2 {
			require.NoError(t, s.Issued.Put(t.Context(), revoked))
			require.ErrorIs(t, s.Issued.Put(t.Context(), r), aitp.ErrReplayDetected)
			assert.Equal(t, &revoked, Get(t, s, r.ID))
		}
		require.ErrorIs(t, s.Issued.Put(t.Context(), Revoked(Record(2)), Record(2)), aitp.ErrReplayDetected)
	},
	"stores all or none": func(t *testing.T, s peer.Store) {
		require.NoError(t, s.Issued.Put(t.Context(), Record(1), Record(2)))
		require.ErrorIs(t, s.Issued.Put(t.Context(), Record(3), Revoked(Record(2)), Record(1)), aitp.ErrReplayDetected)
		assert.Nil(t, Get(t, s, id(3)))
		assert.Zero(t, Get(t, s, id(2)).Revoked)
	},
	"issues an ID once": func(t *testing.T, s peer.Store) {
		assert.Equal(t, 1, winners(func() bool { return s.Issued.Put(t.Context(), Record(1)) == nil }))
	},
	"drops only what has expired": func(t *testing.T, s peer.Store) {
		lasting := Revoked(Record(0))
		lasting.Expires = Now.Add(3 * time.Hour)
		require.NoError(t, s.Issued.Put(t.Context(), append(Records(1, 1100), lasting)...))
		later := func(n int) denylist.Record {
			r := Record(n)
			r.Issued, r.Expires = Now.Add(2*time.Hour), Now.Add(3*time.Hour)
			return r
		}
		for n := range 20 {
			require.NoError(t, s.Issued.Put(t.Context(), later(2000+n)))
		}
		require.NoError(t, s.Issued.Put(t.Context(), later(1100)), "an expired record's ID is free")
		assert.Equal(t, &lasting, Get(t, s, lasting.ID))
	},
}

var walletTests = map[string]func(*testing.T, peer.Store){
	"replaces a value, and drops only what has expired": func(t *testing.T, s peer.Store) {
		put := func(key, value string, now time.Time, life time.Duration) {
			require.NoError(t, s.Held.Put(t.Context(), handshake.Entry{Key: key, Value: []byte(value), Expires: now.Add(life)}, now))
		}
		get := func(key string) []byte {
			value, err := s.Held.Get(t.Context(), key)
			require.NoError(t, err)
			return value
		}
		assert.Nil(t, get("renewed"))
		put("renewed", "first", Now, time.Minute)
		put("renewed", "second\x00\xff", Now, 24*time.Hour)
		put("brief", "x", Now, time.Minute)
		assert.Equal(t, "x", string(get("brief")))
		put("other", "y", Now.Add(time.Hour), time.Minute)
		assert.Equal(t, "second\x00\xff", string(get("renewed")))
		assert.Nil(t, get("brief"))
	},
}

func spend(t *testing.T, s peer.Store, token, nonce string, now time.Time) bool {
	spent, err := s.Challenges.Spend(t.Context(), token, nonce, now)
	assert.NoError(t, err)
	return spent
}

var challengeTests = map[string]func(*testing.T, peer.Store){
	"are good once, for their own token": func(t *testing.T, s peer.Store) {
		require.NoError(t, s.Challenges.Add(t.Context(), "token", "nonce", Now))
		assert.False(t, spend(t, s, "other", "nonce", Now))
		assert.False(t, spend(t, s, "token", "other", Now))
		assert.Equal(t, 1, winners(func() bool { return spend(t, s, "token", "nonce", Now) }))
	},
	"expire": func(t *testing.T, s peer.Store) {
		require.NoError(t, s.Challenges.Add(t.Context(), "token", "early", Now))
		require.NoError(t, s.Challenges.Add(t.Context(), "token", "late", Now))
		assert.True(t, spend(t, s, "token", "early", Now.Add(tct.ChallengeLifetime-time.Millisecond)))
		assert.False(t, spend(t, s, "token", "late", Now.Add(tct.ChallengeLifetime)))
	},
	"of a stolen token push out only its own oldest": func(t *testing.T, s peer.Store) {
		const kept, asked = 1024, 1030
		require.NoError(t, s.Challenges.Add(t.Context(), "honest", "nonce", Now))
		for n := range asked {
			require.NoError(t, s.Challenges.Add(t.Context(), "stolen", id(n), Now.Add(time.Duration(n)*time.Millisecond)))
		}
		now := Now.Add(2 * time.Second)
		assert.True(t, spend(t, s, "honest", "nonce", now))
		for _, n := range []int{0, asked - kept - 1, asked - kept, asked - 1} {
			assert.Equal(t, n >= asked-kept, spend(t, s, "stolen", id(n), now), "nonce %d", n)
		}
	},
}
