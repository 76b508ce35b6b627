package handshake_test

import (
	"bytes"
	"context"
	"errors"
	"net/netip"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/aitp-go/aitp"
	"github.com/aitp-go/aitp/handshake"
	"github.com/aitp-go/aitp/internal/testkit"
)

var set = testkit.Set

// address returns the nth of a series of distinct sources.
func address(n int) netip.Addr {
	return netip.AddrFrom4([4]byte{127, byte(n >> 16), byte(n >> 8), byte(n)}) //nolint:gosec // its low bytes
}

func hello(from, to *testkit.Agent) []byte {
	_, message := from.Hello(to)
	return message
}

func send(to *testkit.Agent, from netip.Addr, message []byte) error {
	_, _, err := to.Receive(from, message)
	return err
}

func shake(initiator, responder *testkit.Agent) error {
	_, err := testkit.Shake(initiator, responder)
	return err
}

func advance(d time.Duration, agents ...*testkit.Agent) {
	for _, a := range agents {
		a.Clock = a.Clock.Add(d)
	}
}

func stepOf(err error) handshake.Step {
	if refusal, ok := errors.AsType[*handshake.Refusal](err); ok {
		return refusal.Step
	}
	return handshake.StepPayload
}

// A scene is a HELLO from alice on its way to bob.
type scene struct {
	alice, bob *testkit.Agent
	handshake.Request
}

func (c *scene) resign(edits ...testkit.Edit) { c.Body = testkit.Resign(c.alice.Key, c.Body, edits...) }

// faults are in the order of RFC-AITP-0009 §3.1. Apply a later one first, so
// that signing again does not undo it.
var faults = []struct {
	name  string
	step  handshake.Step
	code  aitp.Code
	apply func(*scene)
}{
	{"replay", handshake.StepReplay, aitp.ErrReplayDetected, func(c *scene) {
		// It was accepted before, under the same ID.
		id := testkit.Get[string](c.Body, "message_id")
		testkit.Must(0, c.bob.Gate.Store().Replays.Add(context.Background(), id, testkit.Now, testkit.Now, 0, 10))
	}},
	{"source rate", handshake.StepRate, aitp.ErrRateLimited, func(c *scene) {
		for range 30 {
			testkit.Must(0, c.bob.Gate.Throttle(context.Background(), c.Source, testkit.Now))
		}
	}},
	{"AID rate", handshake.StepRate, aitp.ErrRateLimited, func(c *scene) { testkit.Must(0, send(c.bob, address(1), hello(c.alice, c.bob))) }},
	{"stale", handshake.StepTime, aitp.ErrTimestampExpired, func(c *scene) { c.Body = testkit.Tamper(c.Body, set("timestamp", 1)) }},
	{"content type", handshake.StepFormat, aitp.ErrInvalidEnvelope, func(c *scene) { c.ContentType = "text/plain" }},
	{"size", handshake.StepFormat, aitp.ErrInvalidEnvelope, func(c *scene) {
		c.Body = append(c.Body, bytes.Repeat([]byte(" "), 64<<10)...)
	}},
	{"version", handshake.StepFormat, aitp.ErrUnknownVersion, func(c *scene) { c.Body = testkit.Tamper(c.Body, set("version", "aitp/0.2")) }},
	{"structure", handshake.StepFormat, aitp.ErrInvalidEnvelope, func(c *scene) { c.Body = testkit.Tamper(c.Body, set("extensions", 1)) }},
	{"signature", handshake.StepSignature, aitp.ErrInvalidSignature, func(c *scene) { c.Body = testkit.Resign(testkit.V03.Key("mallory"), c.Body) }},
	{"manifest", handshake.StepPayload, aitp.ErrManifestSignatureInvalid, func(c *scene) { c.resign(set("payload.manifest.display_name", "x")) }},
	{"identity", handshake.StepPayload, aitp.ErrIdentityFailed, func(c *scene) { c.resign(set("payload.identity.subject", "x")) }},
	{"policy", handshake.StepPayload, aitp.ErrPolicyViolation, func(c *scene) { c.resign(set("payload.requested_grants", []string{})) }},
}

func TestTheEarlierOfTwoFaultsAnswers(t *testing.T) {
	testkit.Each(t, func(t *testing.T, s testkit.Suite) {
		alice, bob := s.Pair()
		genuine := hello(alice, bob)
		for i, earlier := range faults {
			for _, later := range faults[i:] {
				t.Run(earlier.name+" and "+later.name, func(t *testing.T) {
					bob.Restart(handshake.Limits{PerAID: 1})
					c := &scene{alice, bob, handshake.Request{Source: alice.Address, ContentType: "application/json", Body: bytes.Clone(genuine)}}
					if later.name != earlier.name {
						later.apply(c)
					}
					padding := c.Body[len(bytes.TrimSpace(c.Body)):] // an edit would drop it
					earlier.apply(c)
					c.Body = append(c.Body, padding...)

					m, err := bob.Gate.Admit(t.Context(), c.Request, testkit.Now)
					if err == nil {
						_, _, err = bob.Respond(t.Context(), m)
					}
					testkit.Code(t, earlier.code, err)
					assert.Equal(t, earlier.step, stepOf(err))
				})
			}
		}
	})
}

func TestContentType(t *testing.T) {
	alice, bob := testkit.V03.Pair()
	for contentType, want := range map[string]aitp.Code{
		"application/json": testkit.OK, "Application/JSON": testkit.OK, "application/json ; charset=utf-8": testkit.OK,
		"": aitp.ErrInvalidEnvelope, "application/jsonp": aitp.ErrInvalidEnvelope, "text/plain; application/json": aitp.ErrInvalidEnvelope,
	} {
		_, err := bob.Gate.Admit(t.Context(), handshake.Request{ContentType: contentType, Body: hello(alice, bob)}, testkit.Now)
		testkit.Code(t, want, err)
	}
}

func TestBodyLimitIsExact(t *testing.T) {
	alice, bob := testkit.V03.Pair()
	size := len(hello(alice, bob))
	for limit, want := range map[int]aitp.Code{size: testkit.OK, size - 1: aitp.ErrInvalidEnvelope} {
		bob.Restart(handshake.Limits{Body: limit})
		testkit.Code(t, want, send(bob, alice.Address, hello(alice, bob)))
	}
}

func TestASenderMustBeAKey(t *testing.T) {
	testkit.Each(t, func(t *testing.T, s testkit.Suite) {
		alice, bob := s.Pair()
		offCurve, smallOrder := "aid:pubkey:Ag"+strings.Repeat("A", 41), "aid:pubkey:AQ"+strings.Repeat("A", 41)
		// The standard library accepts this signature of any message by that key.
		anyones := set("signature", "AQ"+strings.Repeat("A", 84))
		for sender, want := range map[string]aitp.Code{offCurve: aitp.ErrInvalidEnvelope, smallOrder: aitp.ErrInvalidSignature} {
			testkit.Code(t, want, send(bob, alice.Address, testkit.Tamper(hello(alice, bob), set("sender.agent_id", sender), anyones)))
		}
	})
}

func TestAnAdmittedMessage(t *testing.T) {
	alice, bob := testkit.V01.Pair()
	body := hello(alice, bob)
	m := testkit.Must(bob.Gate.Admit(t.Context(), handshake.Request{ContentType: "application/json", Body: body}, testkit.Now))
	assert.Equal(t, aitp.V01, m.Revision())
	assert.Equal(t, "mutual_hello", m.Type())
	assert.Equal(t, alice.Key.AID(), m.Sender())
	assert.Equal(t, testkit.Body(body)["payload"], testkit.Decode(m.Payload()))
}

// damaged is a store that returns one value for every session.
type damaged struct {
	handshake.Pending
	value string
}

func (d damaged) Take(context.Context, string, time.Time) ([]byte, error) {
	return []byte(d.value), nil
}

func TestADamagedSessionFailsClosed(t *testing.T) {
	for _, value := range []string{"garbage", "{}", `{"format":"2"}`} {
		alice, bob := testkit.V03.Pair()
		store := handshake.Store{Sessions: damaged{bob.Gate.Store().Sessions, value}}
		bob.Gate = testkit.Must(bob.Gate.With(handshake.GateConfig{Revisions: testkit.Revisions, Store: store}))
		testkit.Code(t, aitp.ErrUnavailable, shake(alice, bob))
	}
}

func TestGateConfig(t *testing.T) {
	gate := testkit.Must(handshake.NewGate(handshake.GateConfig{Revisions: testkit.Revisions}))
	assert.Equal(t, handshake.Limits{PerSource: 30, PerAID: 10, Sessions: 1000, Body: 65536, Replays: 131072, Window: 300 * time.Second}, gate.Limits())
	for cause, config := range map[string]handshake.GateConfig{
		"needs a revision": {},
		`"aitp/0.2"`:       {Revisions: []aitp.Revision{aitp.V03, "aitp/0.2"}},
		"negative":         {Revisions: testkit.Revisions, Limits: handshake.Limits{PerAID: -1}},
	} {
		_, err := handshake.NewGate(config)
		assert.ErrorContains(t, err, cause)
	}
}

func TestARefusalSaysWhoAndInWhichRevision(t *testing.T) {
	alice, bob := testkit.V01.Pair()
	advance(time.Hour, bob)
	for _, revisions := range [][]aitp.Revision{{aitp.V03}, {aitp.V03, aitp.V01}} {
		bob.Gate = testkit.Must(bob.Gate.With(handshake.GateConfig{Revisions: revisions}))
		var refusal *handshake.Refusal
		require.ErrorAs(t, send(bob, alice.Address, hello(alice, bob)), &refusal)
		assert.Equal(t, alice.Key.AID(), refusal.Claimed)
		assert.Equal(t, revisions[len(revisions)-1], refusal.Revision)
	}
}

func TestReconfiguringForgetsNothing(t *testing.T) {
	alice, bob := testkit.V03.Pair()
	state, first := alice.Hello(bob)
	ack, _, err := bob.Receive(alice.Address, first)
	require.NoError(t, err)

	bob.Gate = testkit.Must(bob.Gate.With(handshake.GateConfig{Revisions: testkit.Revisions, Limits: handshake.Limits{PerSource: 1}}))
	commit, _, err := state.Commit(t.Context(), ack)
	require.NoError(t, err)
	testkit.Code(t, aitp.ErrReplayDetected, send(bob, alice.Address, first))
	testkit.Code(t, testkit.OK, send(bob, alice.Address, commit))
	testkit.Code(t, aitp.ErrRateLimited, send(bob, alice.Address, hello(alice, bob)))
}

func TestBudgetsRefillAsRetryAfterSays(t *testing.T) {
	const wait = 30 * time.Second
	for _, limits := range []handshake.Limits{{PerSource: 2}, {PerAID: 2}} {
		alice, bob := testkit.V03.Pair()
		bob.Restart(limits)
		greet := func() error { return send(bob, alice.Address, hello(alice, bob)) }
		require.NoError(t, errors.Join(greet(), greet()))
		var refusal *handshake.Refusal
		require.ErrorAs(t, greet(), &refusal)
		assert.Equal(t, wait, refusal.RetryAfter)

		advance(wait-time.Second, alice, bob)
		testkit.Code(t, aitp.ErrRateLimited, greet())
		advance(time.Second+time.Millisecond, alice, bob)
		testkit.Code(t, testkit.OK, greet())
		testkit.Code(t, aitp.ErrRateLimited, greet())
	}
}

func TestSessionsAreBoundedAndExpire(t *testing.T) {
	alice, bob := testkit.V03.Pair()
	bob.Restart(handshake.Limits{Sessions: 1})
	testkit.Code(t, testkit.OK, shake(alice, bob))
	testkit.Code(t, testkit.OK, send(bob, alice.Address, hello(alice, bob)))
	testkit.Code(t, aitp.ErrUnavailable, shake(alice, bob))
	advance(time.Minute, alice, bob)
	testkit.Code(t, testkit.OK, shake(alice, bob))
}

// flaky is a store whose nth call fails.
type flaky struct {
	handshake.Store
	countdown int
}

func (f *flaky) fault() error {
	if f.countdown--; f.countdown == 0 {
		return aitp.ErrUnavailable
	}
	return nil
}

func (f *flaky) Contains(ctx context.Context, id string) (bool, error) {
	return testkit.Must(f.Replays.Contains(ctx, id)), f.fault()
}

func (f *flaky) Add(ctx context.Context, id string, sent, now time.Time, window time.Duration, capacity int) error {
	return errors.Join(f.Replays.Add(ctx, id, sent, now, window, capacity), f.fault())
}

func (f *flaky) Spend(ctx context.Context, b handshake.Bucket, perMinute, n int, now time.Time) (time.Duration, error) {
	return testkit.Must(f.Limiter.Spend(ctx, b, perMinute, n, now)), f.fault()
}

func (f *flaky) Put(ctx context.Context, e handshake.Entry, now time.Time, capacity int) error {
	return errors.Join(f.Sessions.Put(ctx, e, now, capacity), f.fault())
}

func (f *flaky) Take(ctx context.Context, key string, now time.Time) ([]byte, error) {
	return testkit.Must(f.Sessions.Take(ctx, key, now)), f.fault()
}

func TestEveryStoreFailureFailsClosed(t *testing.T) {
	for n := 1; ; n++ {
		alice, bob := testkit.V03.Pair()
		store := &flaky{bob.Gate.Store(), n}
		bob.Gate = testkit.Must(handshake.NewGate(handshake.GateConfig{
			Revisions: testkit.Revisions, Store: handshake.Store{Replays: store, Limiter: store, Sessions: store},
		}))
		x, err := testkit.Shake(alice, bob)
		if store.countdown > 0 { // every call has had its turn
			require.NoError(t, err)
			require.Greater(t, n, 5)
			return
		}
		testkit.Code(t, aitp.ErrUnavailable, err)
		assert.Nil(t, x.Responder.Issued)
	}
}

func FuzzRespond(f *testing.F) {
	var alices, bobs []*testkit.Agent
	for i, s := range testkit.Suites {
		alice, bob := s.Pair()
		alices, bobs = append(alices, alice), append(bobs, bob)
		for _, message := range testkit.Must(testkit.Shake(alice, bob)).Messages {
			f.Add(uint(i), message, false)
			f.Add(uint(i), message, true)
		}
	}
	f.Fuzz(func(t *testing.T, n uint, message []byte, signed bool) {
		alice, bob := alices[n%uint(len(alices))], bobs[n%uint(len(bobs))]
		if body, ok := testkit.Canonicalized(string(message)); ok && signed {
			message = testkit.Resign(alice.Key, hello(alice, bob), testkit.Replace(body))
		}
		bob.Restart(handshake.Limits{})
		reply, result, err := bob.Receive(alice.Address, message)
		require.Nil(t, result.Issued, "no single message obtains a token")
		if err != nil {
			require.NotEmpty(t, aitp.CodeOf(err))
			require.Nil(t, reply)
			return
		}
		require.Equal(t, alice.Key.AID(), result.Peer.AID)
		require.Equal(t, testkit.Get[string](message, "payload.pop_nonce"), testkit.Get[string](reply, "payload.pop_nonce_echo"))
		require.ErrorIs(t, send(bob, alice.Address, message), aitp.ErrReplayDetected)
	})
}
