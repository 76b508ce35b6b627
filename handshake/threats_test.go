package handshake_test

import (
	"crypto/rand"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/aitp-go/aitp"
	"github.com/aitp-go/aitp/aid"
	"github.com/aitp-go/aitp/delegation"
	"github.com/aitp-go/aitp/denylist"
	"github.com/aitp-go/aitp/internal/testkit"
	"github.com/aitp-go/aitp/manifest"
	"github.com/aitp-go/aitp/tct"
)

// A world is the cast of RFC-AITP-0009 §1 and §6. Alice and bob have shaken
// hands; mallory has seen every byte, and is trusted by neither.
type world struct {
	testkit.Suite
	testkit.Exchange
	alice, bob, mallory *testkit.Agent
	token               *tct.Token // alice's grant to bob
}

func inEachWorld(t *testing.T, test func(*testing.T, world)) {
	testkit.Each(t, func(t *testing.T, s testkit.Suite) {
		alice, bob := s.Pair()
		x := testkit.Must(testkit.Shake(alice, bob))
		test(t, world{s, x, alice, bob, s.Agent("mallory"), x.Responder.Received})
	})
}

// forge runs a new handshake in which one message is edited and signed by key.
func (w world) forge(which int, key *aid.Key, edits ...testkit.Edit) error {
	w.bob.Restart(w.bob.Gate.Limits())
	_, err := testkit.Intercept(w.alice, w.bob, which, func(message []byte) []byte { return testkit.Resign(key, message, edits...) })
	return err
}

func (w world) fetch(document []byte) error {
	_, err := manifest.Verify(document, testkit.Now, w.Revision)
	return err
}

// present takes a token to an agent, over a channel that proves a key.
func (w world) present(to *testkit.Agent, token string, channel aid.AID) error {
	presented, err := tct.NewVerifier(testkit.Revisions, to.Key.PublicKey()).Verify(token, to.Clock)
	if err == nil {
		_, err = presented.Prove(tct.Proof{Channel: channel}, to.Clock)
	}
	return err
}

// delegate passes the read of bob's token to carol.
func (w world) delegate() string {
	return testkit.Must(delegation.Issue(w.bob.Key, w.token, delegation.Claims{To: w.AID("carol"), Scope: []string{"read"}}))
}

func (w world) redeem(at *testkit.Agent, encoded string, revoked ...string) error {
	_, err := delegation.Verify(encoded, delegation.Expect{
		Revisions: testkit.Revisions, Issuer: at.Key.PublicKey(), Now: at.Clock,
		Revoked: func(id string) (bool, error) { return len(revoked) > 0 && id == revoked[0], nil },
	})
	return err
}

func TestThreat1_1Impersonation(t *testing.T) {
	inEachWorld(t, func(t *testing.T, w world) {
		for which := range 4 {
			testkit.Code(t, aitp.ErrInvalidSignature, w.forge(which, w.mallory.Key))
		}
		// Her own key and manifest, and alice's name or proof.
		w.mallory.Manifest = w.Manifest(w.mallory.Key, func(c *manifest.Claims) { c.Hint = w.alice.Manifest.Claims().Hint })
		stolen := set("payload.identity", testkit.Get[testkit.Object](w.Messages[testkit.Hello], "payload.identity"))
		testkit.Code(t, aitp.ErrIdentityFailed, send(w.bob, w.mallory.Address, testkit.Resign(w.mallory.Key, hello(w.mallory, w.bob), stolen)))

		dead := set("payload.pop_signature", testkit.Get[string](w.Messages[testkit.Commit], "payload.pop_signature"))
		testkit.Code(t, aitp.ErrPoPVerificationFailed, w.forge(testkit.Commit, w.alice.Key, dead))
		testkit.Code(t, aitp.ErrPoPVerificationFailed, w.forge(testkit.CommitAck, w.bob.Key, dead))
	})
}

func TestThreat1_2Replay(t *testing.T) {
	inEachWorld(t, func(t *testing.T, w world) {
		testkit.Code(t, aitp.ErrReplayDetected, send(w.bob, w.mallory.Address, w.Messages[testkit.Commit]))
		for _, which := range []int{testkit.HelloAck, testkit.CommitAck} {
			_, err := testkit.Intercept(w.alice, w.bob, which, func([]byte) []byte { return w.Messages[which] })
			testkit.Code(t, aitp.ErrNonceMismatch, err)
		}
		undelivered := hello(w.alice, w.bob)
		advance(time.Hour, w.alice, w.bob)
		testkit.Code(t, aitp.ErrTimestampExpired, send(w.bob, w.mallory.Address, undelivered))
		testkit.Code(t, aitp.ErrTCTExpired, w.present(w.alice, w.token.Encoded(), w.AID("bob")))
	})
}

func TestThreat1_3ManifestTampering(t *testing.T) {
	inEachWorld(t, func(t *testing.T, w world) {
		for member, value := range map[string]any{
			"handshake_endpoint": "https://mallory.example.com", "accepted_trust_anchors": []string{"https://mallory.example.com"},
			"offered_capabilities": []string{"admin"}, "expires_at": 1<<31 - 1, "identity_hint.public_key": w.AID("mallory").Identifier(),
		} {
			testkit.Code(t, aitp.ErrManifestSignatureInvalid, w.fetch(testkit.Tamper(w.bob.Manifest.Document(), set(member, value))))
			testkit.Code(t, aitp.ErrManifestSignatureInvalid, w.forge(testkit.HelloAck, w.bob.Key, set("payload.manifest."+member, value)))
		}
	})
}

func TestThreat1_4ManifestReplayAcrossAgents(t *testing.T) {
	inEachWorld(t, func(t *testing.T, w world) {
		alices := set("payload.manifest", testkit.Decode(w.alice.Manifest.Inline()))
		testkit.Code(t, aitp.ErrInvalidEnvelope, send(w.bob, w.mallory.Address, testkit.Resign(w.mallory.Key, hello(w.mallory, w.bob), alices)))
		testkit.Code(t, aitp.ErrManifestPoPFailed, w.fetch(testkit.Resign(w.mallory.Key, w.alice.Manifest.Document(), set("aid", w.AID("mallory")))))
	})
}

func TestThreat1_5ConfusedDeputy(t *testing.T) {
	inEachWorld(t, func(t *testing.T, w world) {
		_, err := tct.Verify(w.token.Encoded(), tct.Expect{Revision: w.Revision, Issuer: w.alice.Key.PublicKey(), Holder: w.AID("dave"), Now: testkit.Now})
		testkit.Code(t, aitp.ErrAudienceMismatch, err)

		audience := testkit.Pick(w.Suite, "audience", "aud")
		testkit.Code(t, aitp.ErrTCTSignatureInvalid, w.present(w.alice, testkit.Resign(w.alice.Key, w.token.Encoded(), set(audience, "*")), w.AID("bob")))
		// Even bob cannot point alice's grant at another peer.
		redirected := testkit.Resign(w.bob.Key, w.delegate(), set(audience, w.AID("dave")))
		testkit.Code(t, testkit.Pick(w.Suite, aitp.ErrDelegationInvalidGrantProof, aitp.ErrDelegationInvalidVoucher), w.redeem(w.Agent("dave"), redirected))
	})
}

func TestThreat1_6TokenTheftAndMisuse(t *testing.T) {
	inEachWorld(t, func(t *testing.T, w world) {
		stolen, thief := w.token.Encoded(), w.AID("mallory")
		testkit.Code(t, testkit.OK, w.present(w.alice, stolen, w.AID("bob")))
		testkit.Code(t, aitp.ErrPoPResponseInvalid, w.present(w.alice, stolen, aid.AID{}))
		testkit.Code(t, aitp.ErrPoPResponseInvalid, w.present(w.alice, stolen, thief))
		rebound := testkit.Tamper(stolen, testkit.Pick(w.Suite, set("binding.cnf", thief.Identifier()), set("cnf.jkt", thief.Thumbprint())))
		testkit.Code(t, aitp.ErrTCTSignatureInvalid, w.present(w.alice, rebound, thief))
	})
}

func TestThreat1_7DelegationScopeEscalation(t *testing.T) {
	inEachWorld(t, func(t *testing.T, w world) {
		// Bob writes himself a wider grant to delegate from.
		admin := []string{"admin"}
		voucher := testkit.Resign(w.bob.Key, w.token.Voucher(), set(testkit.Pick(w.Suite, "capabilities", "grants"), admin))
		carry := testkit.Pick(w.Suite, set("grant_proof", testkit.Body(voucher)), set("voucher", voucher))
		testkit.Code(t, testkit.Pick(w.Suite, aitp.ErrDelegationInvalidGrantProof, aitp.ErrDelegationInvalidVoucher),
			w.redeem(w.alice, testkit.Resign(w.bob.Key, w.delegate(), carry, set("scope", admin))))
	})
}

func TestThreat1_8PeerAIDConfusion(t *testing.T) {
	inEachWorld(t, func(t *testing.T, w world) {
		// Alice trusts carol too, but carol's token is not bob's.
		carol := w.Agent("carol")
		testkit.Acquaint(w.alice, carol)
		carols := testkit.Must(testkit.Shake(w.alice, carol)).Initiator.Received
		testkit.Code(t, aitp.ErrTCTSignatureInvalid, w.forge(testkit.CommitAck, w.bob.Key, carrying(carols)))
		testkit.Code(t, aitp.ErrTCTSignatureInvalid, w.present(w.bob, carols.Encoded(), w.AID("alice")))
	})
}

func TestThreat1_9PoPNonceBindingFailure(t *testing.T) {
	inEachWorld(t, func(t *testing.T, w world) {
		otherEcho := set("payload.pop_nonce_echo", strings.Repeat("A", 22))
		x, err := testkit.Intercept(w.alice, w.bob, testkit.HelloAck, func(ack []byte) []byte { return testkit.Resign(w.bob.Key, ack, otherEcho) })
		testkit.Code(t, aitp.ErrNonceMismatch, err)
		assert.Zero(t, x.Initiator, "alice has signed nothing")
		testkit.Code(t, aitp.ErrNonceMismatch, w.forge(testkit.Commit, w.alice.Key, otherEcho))
		testkit.Code(t, aitp.ErrNonceMismatch, w.forge(testkit.CommitAck, w.bob.Key, otherEcho))
		assert.NotEqual(t, testkit.Get[string](w.Messages[0], "payload.pop_nonce"), testkit.Get[string](x.Messages[0], "payload.pop_nonce"))
	})
}

func TestThreat1_10KeyCompromise(t *testing.T) {
	inEachWorld(t, func(t *testing.T, w world) {
		// Alice revokes what she issued, and bob sees it.
		list, err := denylist.Verify([]byte(w.List(testkit.Now, w.token.ID())), w.alice.Key.PublicKey(), w.Revision)
		require.NoError(t, err)
		_, err = denylist.Policy{}.Decide(list, denylist.Query{Issuer: w.token.Issuer(), ID: w.token.ID()}, testkit.Now)
		testkit.Code(t, aitp.ErrTCTRevoked, err)
		testkit.Code(t, aitp.ErrDelegationSourceTCTRevoked, w.redeem(w.alice, w.delegate(), w.token.ID()))

		// Under a new key, nothing that the old one signs counts.
		reborn := w.Agent("alice again")
		testkit.Code(t, aitp.ErrTCTSignatureInvalid, w.present(reborn, w.token.Encoded(), w.AID("bob")))
		delete(w.bob.Rules, w.AID("alice"))
		testkit.Acquaint(reborn, w.bob)
		testkit.Code(t, aitp.ErrIdentityFailed, shake(w.alice, w.bob)) // although her manifest is cached
		testkit.Code(t, testkit.OK, shake(reborn, w.bob))
	})
}

func TestThreat1_11ManifestPoPBypass(t *testing.T) {
	inEachWorld(t, func(t *testing.T, w world) {
		document := w.alice.Manifest.Document()
		challenge := testkit.Get[string](document, "proof_of_possession.challenge")
		decoded := testkit.Must(testkit.B64.DecodeString(challenge))
		for signature, want := range map[string]aitp.Code{
			testkit.Sign(w.alice.Key, decoded):           testkit.OK,
			testkit.Sign(w.alice.Key, []byte(challenge)): aitp.ErrManifestPoPFailed,
			testkit.Sign(w.mallory.Key, decoded):         aitp.ErrManifestPoPFailed,
		} {
			changed := testkit.Resign(w.alice.Key, document, set("proof_of_possession.signature", signature))
			testkit.Code(t, want, w.fetch(changed))
			testkit.Code(t, want, w.forge(testkit.Hello, w.alice.Key, set("payload.manifest", testkit.Body(changed))))
		}
	})
}

func TestWalkthrough6_1DelegationAtAnotherPeer(t *testing.T) {
	inEachWorld(t, func(t *testing.T, w world) {
		testkit.Code(t, testkit.OK, w.redeem(w.alice, w.delegate()))
		testkit.Code(t, aitp.ErrDelegationAudienceMismatch, w.redeem(w.Agent("dave"), w.delegate()))
	})
}

func TestWalkthrough6_2EscalatedScope(t *testing.T) {
	inEachWorld(t, func(t *testing.T, w world) {
		wider := testkit.Resign(w.bob.Key, w.delegate(), set("scope", []string{"read", "admin"}))
		testkit.Code(t, aitp.ErrDelegationScopeExceeded, w.redeem(w.alice, wider))
	})
}

func TestWalkthrough6_3ReplayedHello(t *testing.T) {
	inEachWorld(t, func(t *testing.T, w world) {
		captured := w.Messages[testkit.Hello]
		for _, message := range [][]byte{captured, append([]byte(" "), captured...), testkit.Tamper(captured, set("message_type", "tct"))} {
			testkit.Code(t, aitp.ErrReplayDetected, send(w.bob, w.mallory.Address, message))
		}
		testkit.Code(t, aitp.ErrInvalidSignature, send(w.bob, w.mallory.Address, testkit.Tamper(captured, set("message_id", testkit.ID(1)))))
	})
}

func TestWalkthrough6_4StolenToken(t *testing.T) {
	inEachWorld(t, func(t *testing.T, w world) {
		claim := w.token.Possession()
		challenge, _, err := claim.Challenge(w.alice.Key, testkit.Now, rand.Reader)
		require.NoError(t, err)
		for key, want := range map[*aid.Key]aitp.Code{w.bob.Key: testkit.OK, w.mallory.Key: aitp.ErrPoPResponseInvalid} {
			response := testkit.Must(claim.Respond(key, challenge, testkit.Now, rand.Reader))
			testkit.Code(t, want, claim.Verify(tct.Proof{Response: response, Spend: func(string) error { return nil }}, testkit.Now))
		}
	})
}

func TestWalkthrough6_5SwappedManifest(t *testing.T) {
	inEachWorld(t, func(t *testing.T, w world) {
		testkit.Code(t, aitp.ErrManifestPoPFailed, w.fetch(testkit.Resign(w.mallory.Key, w.mallory.Manifest.Document(), set("aid", w.AID("bob")))))

		// Her own manifest is sound, but it is not of a key that alice trusts.
		w.mallory.Rules[w.AID("alice")] = w.bob.Rules[w.AID("alice")]
		x, err := testkit.Shake(w.alice, w.mallory)
		testkit.Code(t, aitp.ErrIdentityFailed, err)
		assert.Len(t, x.Messages, 2)
	})
}
