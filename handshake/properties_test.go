package handshake_test

import (
	"bytes"
	"fmt"
	"net/netip"
	"runtime"
	"sync"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/aitp-go/aitp"
	"github.com/aitp-go/aitp/handshake"
	"github.com/aitp-go/aitp/internal/testkit"
)

// replica returns another process of the same agent, which shares its store.
// Unlike the first, it does not remember the signatures that it has checked.
func replica(a *testkit.Agent) *testkit.Agent {
	other := *a
	other.Gate = testkit.Must(handshake.NewGate(handshake.GateConfig{Revisions: testkit.Revisions, Limits: a.Gate.Limits(), Store: a.Gate.Store()}))
	return &other
}

func TestGateProperty1EarlyStepsNeedOnlyAShallowScan(t *testing.T) {
	testkit.Each(t, func(t *testing.T, s testkit.Suite) {
		alice, bob := s.Pair()
		unparsable := func(message []byte) []byte {
			return bytes.Replace(message, []byte(`"payload":{`), []byte(`"payload":{?`), 1)
		}
		accepted := hello(alice, bob)
		require.NoError(t, send(bob, address(1), accepted))
		testkit.Code(t, aitp.ErrReplayDetected, send(bob, address(1), unparsable(accepted)))
		testkit.Code(t, aitp.ErrReplayDetected, send(bob, address(1), accepted[:100]))
		testkit.Code(t, aitp.ErrTimestampExpired, send(bob, address(1), unparsable(testkit.Tamper(hello(alice, bob), set("timestamp", 1)))))

		// The scan stops at the limit, so an ID beyond it is not found.
		beyond := append(bytes.Repeat([]byte(" "), 64<<10), accepted...)
		garbage := [][]byte{nil, []byte("hello"), []byte("[]"), bytes.Repeat([]byte(`{"a":`), 10000), beyond}
		bob.Gate = testkit.Must(bob.Gate.With(handshake.GateConfig{Revisions: testkit.Revisions, Limits: handshake.Limits{PerSource: len(garbage)}}))
		for _, body := range garbage {
			err := send(bob, address(2), body)
			testkit.Code(t, aitp.ErrInvalidEnvelope, err)
			assert.Equal(t, handshake.StepFormat, stepOf(err))
		}
		testkit.Code(t, aitp.ErrRateLimited, send(bob, address(2), nil))
	})
}

func TestGateProperty2AReplaySpendsNoBudget(t *testing.T) {
	testkit.Each(t, func(t *testing.T, s testkit.Suite) {
		alice, bob := s.Pair()
		bob.Restart(handshake.Limits{PerSource: 2, PerAID: 2})
		message := hello(alice, bob)
		require.NoError(t, send(bob, alice.Address, message))
		for _, receiver := range []*testkit.Agent{bob, bob, replica(bob), replica(bob)} {
			testkit.Code(t, aitp.ErrReplayDetected, send(receiver, alice.Address, message))
		}
		testkit.Code(t, testkit.OK, send(bob, alice.Address, hello(alice, bob)))
		testkit.Code(t, aitp.ErrRateLimited, send(bob, alice.Address, hello(alice, bob)))
	})
}

func TestGateProperty2OneOfConcurrentCopiesPasses(t *testing.T) {
	const copies = 8
	for round := range 10 {
		alice, bob := testkit.V03.Pair()
		bob.Restart(handshake.Limits{PerSource: copies, PerAID: copies})
		message, codes := hello(alice, bob), make([]aitp.Code, copies)
		var group sync.WaitGroup
		for i := range copies {
			receiver := bob
			if round%2 == 1 {
				receiver = replica(bob)
			}
			group.Go(func() { codes[i] = aitp.CodeOf(send(receiver, alice.Address, message)) })
		}
		group.Wait()
		counts := map[aitp.Code]int{}
		for _, code := range codes {
			counts[code]++
		}
		require.Equal(t, map[aitp.Code]int{testkit.OK: 1, aitp.ErrReplayDetected: copies - 1}, counts)
		for range copies - 1 {
			require.NoError(t, send(bob, alice.Address, hello(alice, bob)))
		}
	}
}

func TestGateProperty2ACopyThatGotPastStep1IsRefunded(t *testing.T) {
	alice, bob := testkit.V03.Pair()
	bob.Restart(handshake.Limits{PerSource: 2, PerAID: 2})
	request := handshake.Request{Source: alice.Address, ContentType: "application/json", Body: hello(alice, bob)}
	first := testkit.Must(bob.Gate.Admit(t.Context(), request, testkit.Now))
	second := testkit.Must(replica(bob).Gate.Admit(t.Context(), request, testkit.Now))
	testkit.Code(t, testkit.OK, first.Accept(t.Context(), alice.Key.String()))
	testkit.Code(t, aitp.ErrReplayDetected, second.Accept(t.Context(), alice.Key.String()))
	testkit.Code(t, testkit.OK, send(bob, alice.Address, hello(alice, bob)))
	testkit.Code(t, aitp.ErrRateLimited, send(bob, alice.Address, hello(alice, bob)))
}

func TestGateProperty3AForgeryCostsItsVictimNothing(t *testing.T) {
	testkit.Each(t, func(t *testing.T, s testkit.Suite) {
		alice, bob := s.Pair()
		bob.Restart(handshake.Limits{PerAID: 1})
		mallory, genuine := s.Agent("mallory"), hello(alice, bob)
		sameID := set("message_id", testkit.Get[string](genuine, "message_id"))
		for _, c := range []struct {
			message []byte
			want    aitp.Code
		}{
			{testkit.Resign(mallory.Key, genuine), aitp.ErrInvalidSignature},
			{testkit.Resign(mallory.Key, hello(mallory, bob), sameID), aitp.ErrIdentityFailed},
			{hello(alice, mallory), aitp.ErrIdentityFailed}, // genuine, but meant for another
			{testkit.Tamper(genuine, set("message_type", "mutual_commit")), testkit.Pick(s, aitp.ErrInvalidEnvelope, aitp.ErrInvalidSignature)},
		} {
			testkit.Code(t, c.want, send(bob, mallory.Address, c.message))
		}
		testkit.Code(t, testkit.OK, send(bob, alice.Address, genuine))
	})
}

func TestGateProperty4NoLiveIDIsForgotten(t *testing.T) {
	testkit.Each(t, func(t *testing.T, s testkit.Suite) {
		alice, bob := s.Pair()
		bob.Restart(handshake.Limits{Replays: 1})
		advance(300*time.Second, alice)
		futureDated := hello(alice, bob)
		require.NoError(t, send(bob, alice.Address, futureDated))

		advance(600*time.Second, bob)
		alice.Clock = bob.Clock
		testkit.Code(t, aitp.ErrUnavailable, send(bob, alice.Address, hello(alice, bob)))
		testkit.Code(t, aitp.ErrReplayDetected, send(replica(bob), alice.Address, futureDated))

		advance(time.Second, alice, bob)
		testkit.Code(t, testkit.OK, send(bob, alice.Address, hello(alice, bob)))
		testkit.Code(t, aitp.ErrTimestampExpired, send(replica(bob), alice.Address, futureDated))
	})
}

func TestGateProperty5StrangersCrowdNobodyOut(t *testing.T) {
	testkit.Each(t, func(t *testing.T, s testkit.Suite) {
		alice, bob := s.Pair()
		bob.Restart(handshake.Limits{Replays: 2, Sessions: 1, PerAID: 1})
		for n := range 20 {
			stranger := s.Agent(fmt.Sprint("stranger ", n))
			testkit.Code(t, aitp.ErrIdentityFailed, send(bob, address(n), hello(stranger, bob)))
		}
		testkit.Code(t, testkit.OK, shake(alice, bob))
	})
}

func TestGateProperty5MemoryIsBounded(t *testing.T) {
	const sources = 70_000 // more than the limiter keeps
	alice, bob := testkit.V03.Pair()
	bob.Restart(handshake.Limits{PerAID: 1})
	require.NoError(t, shake(alice, bob))
	heapAfterFlood := func(first int) int64 {
		for n := range sources {
			testkit.Must(0, bob.Gate.Throttle(t.Context(), address(first+n), testkit.Now))
		}
		var stats runtime.MemStats
		runtime.GC()
		runtime.ReadMemStats(&stats)
		return int64(stats.HeapAlloc) //nolint:gosec // megabytes
	}
	full, later := heapAfterFlood(0), heapAfterFlood(sources)
	assert.Less(t, later-full, full/2, "twice the sources need no more room")
	testkit.Code(t, aitp.ErrRateLimited, shake(alice, bob)) // nor did they reset her budget
}

func TestGateProperty6TheSourceIsAnAddressOrA64(t *testing.T) {
	for _, c := range []struct {
		first, second string
		shared        bool
	}{
		{"192.0.2.1", "192.0.2.1", true},
		{"192.0.2.1", "192.0.2.2", false},
		{"192.0.2.1", "::ffff:192.0.2.1", true},
		{"::ffff:192.0.2.1", "::ffff:192.0.2.2", false},
		{"2001:db8::1", "2001:db8::ffff:ffff:ffff:ffff", true},
		{"2001:db8::1", "2001:db8:0:1::1", false},
		{"fe80::1%a", "fe80::1%b", true},
		{"", "", true},
	} {
		bob := testkit.V03.Agent("bob")
		bob.Restart(handshake.Limits{PerSource: 1})
		var first, second netip.Addr
		require.NoError(t, first.UnmarshalText([]byte(c.first)))
		require.NoError(t, second.UnmarshalText([]byte(c.second)))
		require.NoError(t, bob.Gate.Throttle(t.Context(), first, testkit.Now))
		assert.Equal(t, c.shared, aitp.CodeOf(send(bob, second, nil)) == aitp.ErrRateLimited, "%s and %s", c.first, c.second)
	}
}

func TestGateProperty7ARestartRevivesNoCapturedMessage(t *testing.T) {
	testkit.Each(t, func(t *testing.T, s testkit.Suite) {
		alice, bob := s.Pair()
		mallory := s.Agent("mallory")
		testkit.Acquaint(alice, mallory)
		captured := testkit.Must(testkit.Shake(alice, bob)).Messages
		bob.Restart(handshake.Limits{})

		ack, result, err := bob.Receive(mallory.Address, captured[testkit.Hello])
		require.NoError(t, err, "the new gate cannot know it")
		assert.Nil(t, result.Issued)
		testkit.Code(t, aitp.ErrNonceMismatch, send(bob, mallory.Address, captured[testkit.Commit]))

		// Even a peer of alice's, who can make her sign bob's new nonce, gains
		// nothing.
		nonce := testkit.Must(testkit.B64.DecodeString(testkit.Get[string](ack, "payload.pop_nonce")))
		mallory.Rand = bytes.NewReader(append(nonce, make([]byte, 64)...))
		_, result, err = bob.Receive(mallory.Address, testkit.Must(testkit.Shake(alice, mallory)).Messages[testkit.Commit])
		testkit.Code(t, aitp.ErrAudienceMismatch, err)
		assert.Nil(t, result.Issued)
	})
}
