package handshake_test

import (
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/aitp-go/aitp"
	"github.com/aitp-go/aitp/handshake"
	"github.com/aitp-go/aitp/internal/testkit"
	"github.com/aitp-go/aitp/manifest"
)

// delay runs a handshake in which one message is late.
func delay(alice, bob *testkit.Agent, which int, d time.Duration) (testkit.Exchange, error) {
	return testkit.Intercept(alice, bob, which, func(message []byte) []byte { advance(d, alice, bob); return message })
}

func TestTrap8TheClockIsReadAtEachStep(t *testing.T) {
	testkit.Each(t, func(t *testing.T, s testkit.Suite) {
		for which := range 4 {
			for _, jump := range []time.Duration{301 * time.Second, -301 * time.Second} {
				alice, bob := s.Pair()
				x, err := delay(alice, bob, which, jump)
				testkit.Code(t, aitp.ErrTimestampExpired, err)
				assert.Len(t, x.Messages, which+1)
			}
		}
		alice, bob := s.Pair()
		x := testkit.Must(delay(alice, bob, testkit.Commit, 59*time.Second))
		assert.Equal(t, testkit.Now, x.Initiator.Issued.Issued())
		assert.Equal(t, bob.Clock, x.Responder.Issued.Issued())
	})
}

func TestClocksMayDifferByTheWindow(t *testing.T) {
	for _, skew := range []time.Duration{300 * time.Second, -300 * time.Second} {
		alice, bob := testkit.V03.Pair()
		advance(skew, bob)
		assert.NoError(t, shake(alice, bob))
	}
}

// RFC-AITP-0004 §7.
func TestNeitherSideKeepsANonceForLong(t *testing.T) {
	testkit.Each(t, func(t *testing.T, s testkit.Suite) {
		alice, bob := s.Pair()
		_, err := delay(alice, bob, testkit.Commit, time.Minute)
		testkit.Code(t, aitp.ErrNonceMismatch, err)

		advance(time.Minute, bob) // so that his answer is still fresh
		x, err := delay(alice, bob, testkit.HelloAck, 301*time.Second)
		testkit.Code(t, aitp.ErrNonceMismatch, err)
		assert.Len(t, x.Messages, 2)
	})
}

func TestAKnownManifestStillExpires(t *testing.T) {
	testkit.Each(t, func(t *testing.T, s testkit.Suite) {
		alice, bob := s.Agent("alice", func(c *manifest.Claims) { c.Expires = testkit.Now.Add(time.Hour) }), s.Agent("bob")
		testkit.Acquaint(alice, bob)
		require.NoError(t, shake(alice, bob))
		advance(time.Hour, alice, bob)
		testkit.Code(t, aitp.ErrManifestExpired, shake(alice, bob))
		testkit.Code(t, aitp.ErrManifestExpired, shake(bob, alice))
	})
}

func TestClockJumpsForwardAndBack(t *testing.T) {
	alice, bob := testkit.V03.Pair()
	bob.Restart(handshake.Limits{Replays: 2, Sessions: 1, PerSource: 2})
	captured := hello(alice, bob)
	require.NoError(t, send(bob, alice.Address, captured))

	advance(12*time.Hour, alice, bob)
	require.NoError(t, shake(alice, bob)) // and the captured ID makes way
	advance(time.Minute, alice, bob)
	require.ErrorIs(t, send(bob, alice.Address, hello(alice, bob)), aitp.ErrUnavailable)

	alice.Clock, bob.Clock = testkit.Now, testkit.Now
	testkit.Code(t, aitp.ErrTimestampExpired, send(replica(bob), address(1), captured))
}

func TestAClockSetBackLocksNobodyOut(t *testing.T) {
	alice, bob := testkit.V03.Pair()
	bob.Restart(handshake.Limits{Sessions: 1, PerSource: 2, PerAID: 1})
	advance(12*time.Hour, alice, bob)
	require.NoError(t, send(bob, alice.Address, hello(alice, bob))) // and never finished

	advance(-12*time.Hour, alice, bob)
	testkit.Code(t, aitp.ErrRateLimited, shake(alice, bob))
	advance(61*time.Second, alice, bob)
	testkit.Code(t, testkit.OK, shake(alice, bob))
}

// Concurrent requests reach the limiter out of the order in which they read the
// clock.
func TestTimesOutOfOrderEarnNoBudget(t *testing.T) {
	bob, passed := testkit.V03.Agent("bob"), 0
	for n := range 1000 {
		if bob.Gate.Throttle(t.Context(), address(1), testkit.Now.Add(time.Duration(n%2)*time.Second)) == nil {
			passed++
		}
	}
	assert.Equal(t, 30, passed)
}
