package admission_test

import (
	"context"
	"crypto/rand"
	"fmt"
	"net/netip"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/aitp-go/aitp"
	"github.com/aitp-go/aitp/aid"
	"github.com/aitp-go/aitp/ext/admission"
	"github.com/aitp-go/aitp/handshake"
	kit "github.com/aitp-go/aitp/internal/testkit"
)

var (
	ctx             = context.Background()
	alice, bob, eve = kit.V03.AID("alice"), kit.V03P256.Key("bob"), kit.V03.Key("eve")
	here, there     = netip.MustParseAddr("192.0.2.1"), netip.MustParseAddr("192.0.2.2")
)

func config(limits handshake.Limits) admission.Config {
	return admission.Config{Self: alice, Pinned: func(id aid.AID) bool { return id == bob.AID() }, Limits: limits}
}

func start(limits handshake.Limits) (*admission.Verifier, []byte) {
	v := kit.Must(admission.NewVerifier(config(limits)))
	return v, kit.Must(v.Challenge(ctx, there, kit.Now, rand.Reader))
}

func present(key *aid.Key, challenge []byte) []byte {
	return kit.Must(admission.Present(key, alice, challenge, kit.Now, rand.Reader))
}

func admit(v *admission.Verifier, body []byte) error {
	_, err := v.Admit(ctx, here, body, kit.Now)
	return err
}

func TestAChallengeIsGoodOnce(t *testing.T) {
	v, challenge := start(handshake.Limits{})
	var admitted atomic.Int32
	var group sync.WaitGroup
	for range 8 {
		group.Go(func() {
			if err := admit(v, present(bob, challenge)); err == nil {
				admitted.Add(1)
			} else {
				kit.Code(t, aitp.ErrIdentityFailed, err)
			}
		})
	}
	group.Wait()
	assert.EqualValues(t, 1, admitted.Load())
}

func TestARefusalSpendsNoChallenge(t *testing.T) {
	v, challenge := start(handshake.Limits{})
	genuine := present(bob, challenge)
	edited := func(path string, value any) []byte { return kit.Resign(bob, genuine, kit.Set(path, value)) }
	for _, c := range []struct {
		body  []byte
		cause string
	}{
		{[]byte("hello"), "INVALID_ENVELOPE"},
		{edited("extensions", kit.Object{"x": strings.Repeat("x", 64<<10)}), "larger than"},
		{kit.Tamper(genuine, kit.Set("timestamp", 1), kit.Set("version", "x")), "TIMESTAMP_EXPIRED"},
		{edited("version", "aitp/0.1"), "UNKNOWN_VERSION"},
		{edited("message_type", "mutual_hello"), "INVALID_ENVELOPE: message_type"},
		{edited("payload.extensions", kit.Object{}), "UNKNOWN_FIELD"},
		{kit.Tamper(genuine, kit.Set("payload.pop_nonce", "AAAA")), "IDENTITY_FAILED: pop_nonce must"},
		{kit.Tamper(present(eve, challenge), kit.Set("message_id", kit.ID(1))), "IDENTITY_FAILED: no rule"},
		{edited("payload.identity.public_key", eve.AID().Identifier()), "the sender's key"},
		{edited("payload.identity", kit.Object{"type": "oidc", "issuer": "https://a", "subject": "b", "proof": "c"}), "must be pinned_key"},
		{kit.Tamper(genuine, kit.Set("payload.identity.subject", "root")), "INVALID_SIGNATURE"},
		{edited("message_id", kit.ID(1)), "IDENTITY_FAILED: the proof is not for this message"},
	} {
		assert.ErrorContains(t, admit(v, c.body), c.cause)
	}
	assert.NoError(t, admit(v, genuine))
}

func TestAChallengeExpires(t *testing.T) {
	v, challenge := start(handshake.Limits{})
	_, err := v.Admit(ctx, here, present(bob, challenge), kit.Now.Add(admission.ChallengeLifetime))
	assert.ErrorContains(t, err, "outstanding")
}

func TestAChallengeIsForOneVerifier(t *testing.T) {
	shared := kit.Must(handshake.NewGate(handshake.GateConfig{Revisions: kit.Revisions})).Store()
	ours, theirs := config(handshake.Limits{}), config(handshake.Limits{})
	ours.Store, theirs.Store, theirs.Self = shared, shared, eve.AID()
	challenge := kit.Must(kit.Must(admission.NewVerifier(theirs)).Challenge(ctx, here, kit.Now, rand.Reader))
	_, err := admission.Present(bob, alice, challenge, kit.Now, rand.Reader)
	kit.Code(t, aitp.ErrPeerMismatch, err)
	relabelled := kit.Tamper(challenge, kit.Set("verifier_aid", alice))
	assert.ErrorContains(t, admit(kit.Must(admission.NewVerifier(ours)), present(bob, relabelled)), "outstanding")
}

func TestAFullStoreCancelsNoChallenge(t *testing.T) {
	v, challenge := start(handshake.Limits{Sessions: 1})
	_, err := v.Challenge(ctx, here, kit.Now, rand.Reader)
	kit.Code(t, aitp.ErrChallengeRefused, err)
	require.NoError(t, admit(v, present(bob, challenge)))
	_, err = v.Challenge(ctx, here, kit.Now, rand.Reader)
	assert.NoError(t, err)
}

func TestReplayComesBeforeRate(t *testing.T) {
	v, challenge := start(handshake.Limits{PerSource: 1})
	body := present(bob, challenge)
	require.NoError(t, admit(v, body))
	kit.Code(t, aitp.ErrReplayDetected, admit(v, body))
	kit.Code(t, aitp.ErrRateLimited, admit(v, present(bob, challenge)))
	_, err := v.Challenge(ctx, there, kit.Now, rand.Reader)
	kit.Code(t, aitp.ErrRateLimited, err)
}

// fixed draws the same nonce for every challenge.
func fixed() *strings.Reader { return strings.NewReader("0123456789abcdef") }

// Only another spelling of what bob signed is admitted, and only once.
func FuzzAdmit(f *testing.F) {
	challenged := func() (*admission.Verifier, []byte) {
		v := kit.Must(admission.NewVerifier(config(handshake.Limits{})))
		return v, kit.Must(v.Challenge(ctx, there, kit.Now, fixed()))
	}
	_, challenge := challenged()
	genuine := kit.Must(admission.Present(bob, alice, challenge, kit.Now, fixed()))
	f.Add(genuine)
	f.Add(challenge)
	f.Fuzz(func(t *testing.T, body []byte) {
		if answer, err := admission.Present(bob, alice, body, kit.Now, rand.Reader); err == nil {
			require.Equal(t, kit.Decode(body)["pop_nonce"], kit.Get[string](answer, "payload.pop_nonce"))
		}
		v, _ := challenged()
		if err := admit(v, body); err != nil {
			require.NotEmpty(t, aitp.CodeOf(err))
			return
		}
		require.Equal(t, genuine, kit.Canonical(kit.Decode(body)))
		require.ErrorIs(t, admit(v, body), aitp.ErrReplayDetected)
	})
}

func Example() {
	gateway, _ := aid.Generate(aid.Ed25519)
	worker, _ := aid.Generate(aid.Ed25519)
	ctx, source := context.Background(), netip.MustParseAddr("192.0.2.7")
	verifier, _ := admission.NewVerifier(admission.Config{Self: gateway.AID(), Pinned: func(id aid.AID) bool { return id == worker.AID() }})

	challenge, _ := verifier.Challenge(ctx, source, time.Now(), rand.Reader)
	presentation, _ := admission.Present(worker, gateway.AID(), challenge, time.Now(), rand.Reader)
	who, err := verifier.Admit(ctx, source, presentation, time.Now())
	fmt.Println(who.AID == worker.AID(), err)
	// Output: true <nil>
}
