package handshake_test

import (
	"bytes"
	"crypto"
	"crypto/rand"
	"fmt"
	"io"
	"regexp"
	"strings"
	"testing"
	"time"

	"github.com/go-jose/go-jose/v4"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/aitp-go/aitp"
	"github.com/aitp-go/aitp/aid"
	"github.com/aitp-go/aitp/handshake"
	"github.com/aitp-go/aitp/identity"
	"github.com/aitp-go/aitp/internal/testkit"
	"github.com/aitp-go/aitp/manifest"
	"github.com/aitp-go/aitp/tct"
)

// carrying puts a token in COMMIT or COMMIT_ACK.
func carrying(token *tct.Token) testkit.Edit {
	if token.Revision() == aitp.V01 {
		return set("payload.tct_for_peer", testkit.Decode(token.Encoded()))
	}
	return set("payload.tct", token.Encoded())
}

// bothRoles runs a test with alice as the initiator, then as the responder.
func bothRoles(t *testing.T, test func(t *testing.T, s testkit.Suite, shake shaker)) {
	testkit.Each(t, func(t *testing.T, s testkit.Suite) {
		test(t, s, func(alice, bob *testkit.Agent) (*tct.Token, error) {
			x, err := testkit.Shake(alice, bob)
			return x.Initiator.Issued, err
		})
		test(t, s, func(alice, bob *testkit.Agent) (*tct.Token, error) {
			x, err := testkit.Shake(bob, alice)
			return x.Responder.Issued, err
		})
	})
}

// A shaker runs a handshake, and returns the token that alice issued.
type shaker = func(alice, bob *testkit.Agent) (*tct.Token, error)

func TestGrantsAreRequestedAllowedAndOffered(t *testing.T) {
	bothRoles(t, func(t *testing.T, s testkit.Suite, shake shaker) {
		alice, bob := s.Agent("alice", func(c *manifest.Claims) { c.Offered = []string{"all", "unasked", "forbidden"} }), s.Agent("bob")
		testkit.Acquaint(alice, bob)
		alice.Rules[bob.Key.AID()] = handshake.Allowance{Grants: []string{"all", "unasked", "unoffered"}}
		requested := []string{"forbidden", "unoffered", "all"}
		bob.Request = func(*manifest.Manifest) []string { return requested }
		token := testkit.Must(shake(alice, bob))
		assert.Equal(t, []string{"all"}, token.Grants())
		assert.Equal(t, s.Revision == aitp.V03, token.Voucher() == "")

		requested = requested[:2]
		token, err := shake(alice, bob)
		testkit.Code(t, aitp.ErrPolicyViolation, err)
		assert.Nil(t, token)
	})
}

func TestRequiredCapabilities(t *testing.T) {
	bothRoles(t, func(t *testing.T, s testkit.Suite, shake shaker) {
		for required, want := range map[string]aitp.Code{"write": testkit.OK, "admin": aitp.ErrInsufficientGrants} {
			alice, bob := s.Agent("alice", func(c *manifest.Claims) { c.Required = []string{"read", required} }), s.Agent("bob")
			testkit.Acquaint(alice, bob)
			_, err := shake(alice, bob)
			testkit.Code(t, want, err)
		}
	})
}

func TestTokenLifetime(t *testing.T) {
	bothRoles(t, func(t *testing.T, s testkit.Suite, shake shaker) {
		for _, c := range []struct{ configured, manifestLeft, want time.Duration }{
			{5 * time.Second, time.Hour, 5 * time.Second}, {0, time.Minute, time.Minute}, {0, 59 * time.Second, 0},
		} {
			alice, bob := s.Agent("alice", func(m *manifest.Claims) { m.Expires = testkit.Now.Add(c.manifestLeft) }), s.Agent("bob")
			testkit.Acquaint(alice, bob)
			alice.TokenLifetime = c.configured
			if token, err := shake(alice, bob); c.want == 0 {
				testkit.Code(t, aitp.ErrUnavailable, err)
			} else if assert.NoError(t, err) {
				assert.Equal(t, testkit.Now.Add(c.want), token.Expires())
			}
		}
	})
}

func TestPolicyIsAskedAgainInRoundTwo(t *testing.T) {
	alice, bob := testkit.V03.Pair()
	x, err := testkit.Intercept(alice, bob, testkit.Commit, func(commit []byte) []byte { clear(bob.Rules); return commit })
	testkit.Code(t, aitp.ErrPolicyViolation, err)
	assert.Nil(t, x.Responder.Issued)
}

func TestOIDCHandshake(t *testing.T) {
	testkit.Each(t, func(t *testing.T, s testkit.Suite) {
		provider := testkit.NewProvider(jose.EdDSA, testkit.V03.Key("provider").Signer())
		provider.Published.Degraded = true
		agent := func(name string) *testkit.Agent {
			a := s.Agent(name, func(c *manifest.Claims) {
				c.Hint, c.IdentityTypes, c.Anchors = provider.Prover(name).Hint(aid.AID{}), nil, []string{testkit.Issuer}
			})
			a.Prover, a.Trust = provider.Prover(name), identity.Trust{Issuers: provider}
			return a
		}
		alice, bob := agent("alice"), agent("bob")
		testkit.Acquaint(alice, bob)
		x, err := testkit.Shake(alice, bob)
		require.NoError(t, err)
		want := identity.Identity{AID: s.AID("alice"), Type: manifest.OIDC, Issuer: testkit.Issuer, Subject: "alice", Degraded: true}
		assert.Equal(t, want, x.Responder.Peer, "all of it survives between the rounds")
		assert.Equal(t, "bob", x.Initiator.Peer.Subject)

		// A pinned agent is told before it sends anything, and refused if it does.
		carol := s.Agent("carol")
		testkit.Code(t, aitp.ErrIncompatibleIdentityType, shake(carol, bob))
		bob.Trust.Pinned = func(aid.AID) bool { return true }
		testkit.Code(t, aitp.ErrIncompatibleIdentityType, send(bob, carol.Address, hello(carol, s.Agent("bob"))))
	})
}

func TestRevisionsNeverMix(t *testing.T) {
	for s, other := range map[testkit.Suite]testkit.Suite{testkit.V01: testkit.V03, testkit.V03: testkit.V01} {
		alice, bob := s.Pair()
		_, otherBob := other.Pair()
		testkit.Code(t, aitp.ErrManifestVersionUnknown, shake(alice, otherBob))
		testkit.Code(t, aitp.ErrUnknownVersion, send(otherBob, alice.Address, hello(alice, bob)))

		// The gate has cached her manifest of the other revision.
		otherBob.Gate = bob.Gate
		otherAlice, _ := other.Pair()
		require.NoError(t, shake(otherAlice, otherBob))
		mixed := testkit.Resign(alice.Key, hello(alice, bob), set("payload.manifest", testkit.Decode(otherAlice.Manifest.Inline())))
		testkit.Code(t, aitp.ErrManifestVersionUnknown, send(bob, alice.Address, mixed))
	}
}

func TestANewerManifestReplacesAKnownOne(t *testing.T) {
	alice, bob := testkit.V03.Pair()
	state, message := alice.Hello(bob)
	bob.Manifest = testkit.V03.Manifest(bob.Key, func(c *manifest.Claims) { c.Published = testkit.Now.Add(time.Second) })
	ack, _, err := bob.Receive(alice.Address, message)
	require.NoError(t, err)
	_, _, err = state.Commit(t.Context(), ack)
	require.NoError(t, err)
	assert.Equal(t, bob.Manifest.Inline(), state.Peer().Inline())
}

func TestAFailureEndsTheHandshake(t *testing.T) {
	inEachWorld(t, func(t *testing.T, w world) {
		state, message := w.alice.Hello(w.bob)
		ack, _, err := w.bob.Receive(w.alice.Address, message)
		require.NoError(t, err)
		commit, _, err := state.Commit(t.Context(), ack)
		require.NoError(t, err)

		// Another agent's COMMIT does not end alice's session; her own bad one does.
		testkit.Code(t, aitp.ErrNonceMismatch, send(w.bob, w.mallory.Address, testkit.Resign(w.mallory.Key, commit, set("sender.agent_id", w.AID("mallory")))))
		bad := testkit.Resign(w.alice.Key, commit, set("message_id", testkit.ID(1)), set("payload.pop_signature", strings.Repeat("A", 86)))
		testkit.Code(t, aitp.ErrPoPVerificationFailed, send(w.bob, w.alice.Address, bad))
		testkit.Code(t, aitp.ErrNonceMismatch, send(w.bob, w.alice.Address, commit))

		_, err = state.Finish(append(bytes.Repeat([]byte(" "), 128<<10), ack...))
		assert.ErrorContains(t, err, "larger than")
		_, err = state.Finish(w.Messages[testkit.CommitAck])
		assert.ErrorContains(t, err, "not waiting")
		_, _, err = state.Commit(t.Context(), ack)
		assert.ErrorContains(t, err, "not waiting")
	})
}

func TestUnknownPayloadMembers(t *testing.T) {
	inEachWorld(t, func(t *testing.T, w world) {
		for which, key := range []*aid.Key{w.alice.Key, w.bob.Key, w.alice.Key, w.bob.Key} {
			testkit.Code(t, w.Unknown(aitp.ErrInvalidEnvelope), w.forge(which, key, set("payload.more", 1)))
			testkit.Code(t, testkit.OK, w.forge(which, key, set("payload.extensions", testkit.Object{"more": 1})))
			testkit.Code(t, aitp.ErrInvalidEnvelope, w.forge(which, key, set("message_type", "tct")))
		}
	})
}

func TestAgentIsChecked(t *testing.T) {
	alice, bob := testkit.V03.Pair()
	alice.Manifest = bob.Manifest
	assert.ErrorContains(t, shake(alice, bob), "not of its Key")

	alice, _ = testkit.V03.Pair()
	bob.Policy = nil
	assert.ErrorContains(t, shake(alice, bob), "needs Key")
}

func TestNothingIsSentWithoutRandomness(t *testing.T) {
	bothRoles(t, func(t *testing.T, s testkit.Suite, shake shaker) {
		for draws := range int64(4) { // a nonce, a token's ID and two messages' IDs
			alice, bob := s.Pair()
			alice.Rand = io.LimitReader(rand.Reader, 16*draws)
			_, err := shake(alice, bob)
			testkit.Code(t, aitp.ErrUnavailable, err)
		}
	})
}

// rationed is an external signer that fails once its ration is used.
type rationed struct {
	crypto.Signer
	left int
}

func (r *rationed) Sign(random io.Reader, digest []byte, opts crypto.SignerOpts) ([]byte, error) {
	if r.left--; r.left < 0 {
		return nil, io.ErrClosedPipe
	}
	return r.Signer.Sign(random, digest, opts)
}

func TestEverySignerFailureFailsClosed(t *testing.T) {
	bothRoles(t, func(t *testing.T, s testkit.Suite, shake shaker) {
		needed := testkit.Pick(s, 5, 6) // 0.1 has no voucher to sign
		for ration := range needed + 1 {
			alice, bob := s.Pair()
			alice.Key = testkit.Must(aid.NewKey(&rationed{alice.Key.Signer(), ration}))
			if _, err := shake(alice, bob); ration < needed {
				testkit.Code(t, aitp.ErrUnavailable, err)
			} else {
				assert.NoError(t, err)
			}
		}
	})
}

func TestNoErrorHoldsANonceOrASignature(t *testing.T) {
	secrets := regexp.MustCompile(`"(?:pop_nonce|pop_nonce_echo|pop_signature|signature|proof|tct|grant_voucher)":"[^"]*([^"]{22})"`)
	inEachWorld(t, func(t *testing.T, w world) {
		for which, key := range []*aid.Key{w.alice.Key, w.bob.Key, w.alice.Key, w.bob.Key} {
			for member := range testkit.Get[testkit.Object](w.Messages[which], "payload") {
				// Each member in turn comes from an earlier handshake.
				earlier := set("payload."+member, testkit.Get[any](w.Messages[which], "payload."+member))
				w.bob.Restart(handshake.Limits{})
				x, err := testkit.Intercept(w.alice, w.bob, which, func(message []byte) []byte { return testkit.Resign(key, message, earlier) })
				assert.Equal(t, strings.HasPrefix(member, "pop_") || member == "identity", err != nil, member)
				for _, match := range secrets.FindAllSubmatch(bytes.Join(x.Messages, nil), -1) {
					assert.NotContains(t, fmt.Sprintf("%+v", err), string(match[1]))
				}
			}
		}
	})
}

func TestTrap1ANonceIsExactly16Bytes(t *testing.T) {
	inEachWorld(t, func(t *testing.T, w world) {
		// Signing this "nonce" would sign a token.
		body := testkit.Body(w.token.Encoded())
		delete(body, "signature")
		for _, nonce := range [][]byte{nil, make([]byte, 15), make([]byte, 17), testkit.Canonical(body)} {
			edit := set("payload.pop_nonce", testkit.B64.EncodeToString(nonce))
			for which, key := range []*aid.Key{w.alice.Key, w.bob.Key} {
				err := w.forge(which, key, edit)
				testkit.Code(t, testkit.Pick(w.Suite, aitp.ErrIdentityFailed, aitp.ErrInvalidEnvelope), err)
				assert.ErrorContains(t, err, "16 bytes")
			}
		}
		decoded := testkit.Must(testkit.B64.DecodeString(testkit.Get[string](w.Messages[testkit.HelloAck], "payload.pop_nonce")))
		assert.Equal(t, testkit.Sign(w.alice.Key, decoded), testkit.Get[string](w.Messages[testkit.Commit], "payload.pop_signature"))
	})
}

func TestTrap4CompareTheKeyAndEchoTheSpelling(t *testing.T) {
	bothRoles(t, func(t *testing.T, s testkit.Suite, shake shaker) {
		if s != testkit.V03 {
			return // only Ed25519 at 0.3 has two spellings
		}
		alice, bob := s.Pair()
		tagged := aid.Name{AID: bob.Key.AID(), Tagged: true}.String()
		bob.Manifest = testkit.Must(manifest.Verify(testkit.Resign(bob.Key, bob.Manifest.Document(), set("aid", tagged)), testkit.Now, aitp.V03))
		token, err := shake(alice, bob)
		require.NoError(t, err)
		assert.Equal(t, tagged, testkit.Get[string](token.Encoded(), "sub"))
		assert.Equal(t, tagged, testkit.Get[string](hello(bob, alice), "sender.agent_id"))
	})
}

func TestTrap5AnAckComesOnlyFromTheAddressedAID(t *testing.T) {
	inEachWorld(t, func(t *testing.T, w world) {
		// Alice trusts carol too, and carol has a sound answer with the right echo.
		carol := w.Agent("carol")
		testkit.Acquaint(w.alice, carol)
		carols := testkit.Must(testkit.Shake(w.alice, carol)).Messages[testkit.HelloAck]
		_, err := testkit.Intercept(w.alice, w.bob, testkit.HelloAck, func(ack []byte) []byte {
			return testkit.Resign(carol.Key, carols, set("payload.pop_nonce_echo", testkit.Get[string](ack, "payload.pop_nonce_echo")))
		})
		testkit.Code(t, aitp.ErrPeerMismatch, err)
	})
}

func TestTrap6ATokenIsBoundedByItsIssuersManifest(t *testing.T) {
	inEachWorld(t, func(t *testing.T, w world) {
		for which, pair := range map[int][2]*testkit.Agent{testkit.Commit: {w.alice, w.bob}, testkit.CommitAck: {w.bob, w.alice}} {
			issuer, holder := pair[0], pair[1]
			issuer.Manifest = w.Manifest(issuer.Key, func(c *manifest.Claims) { c.Offered = []string{"read", "issuers"} })
			holder.Manifest = w.Manifest(holder.Key, func(c *manifest.Claims) {
				c.Offered, c.Expires = []string{"read", "holders"}, c.Expires.Add(time.Hour)
			})
			for _, c := range []struct {
				grant string
				life  time.Duration
				want  aitp.Code
			}{
				{"issuers", 24 * time.Hour, testkit.OK},
				{"holders", time.Hour, aitp.ErrGrantOverflow},
				{"read", 24*time.Hour + time.Second, aitp.ErrTCTExpiresAfterManifest},
			} {
				claims := w.TokenClaims()
				claims.Subject, claims.Grants, claims.Expires = holder.Manifest.Name(), []string{c.grant}, testkit.Now.Add(c.life)
				testkit.Code(t, c.want, w.forge(which, issuer.Key, carrying(testkit.Must(tct.Issue(issuer.Key, claims)))))
			}
		}
	})
}

func TestTrap13PinnedPeersListNoAnchors(t *testing.T) {
	inEachWorld(t, func(t *testing.T, w world) {
		assert.Equal(t, []any{}, testkit.Get[[]any](w.Messages[testkit.Hello], "payload.manifest.accepted_trust_anchors"))
	})
}
