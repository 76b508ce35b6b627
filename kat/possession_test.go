package kat_test

import (
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/aitp-go/aitp"
	"github.com/aitp-go/aitp/aid"
	"github.com/aitp-go/aitp/delegation"
	"github.com/aitp-go/aitp/internal/testkit"
	"github.com/aitp-go/aitp/internal/wire"
	"github.com/aitp-go/aitp/manifest"
	"github.com/aitp-go/aitp/tct"
)

type possessionVector struct {
	ID        string `json:"id"`
	Key       seeded `json:"key"`
	Challenge string `json:"challenge"`
	Signature string `json:"signature"`
	OverText  string `json:"signature_over_text_MUST_NOT_verify"`
}

func TestOwnPossessionVectors(t *testing.T) {
	vectors := decode[table](t, ownVectors).Possession
	require.NotEmpty(t, vectors)
	for _, v := range vectors {
		t.Run(v.ID, func(t *testing.T) { checkPossession(t, v.Key.key(t), v.Challenge, v.Signature, v.OverText) })
	}
}

// A path is one place where a key signs a nonce. It has the library make the
// proof, passes that through swap, and returns the library's verdict on it.
type path struct {
	name    string
	run     func(t *testing.T, s testkit.Suite, key *aid.Key, nonce string, swap swapper) error
	refusal aitp.Code
}

// A swapper sees the signature at a member of an artefact, and may replace it.
type swapper func(artefact []byte, member string) []byte

var paths = []path{
	{"manifest", inManifest, aitp.ErrManifestPoPFailed},
	{"COMMIT", inHandshake(testkit.Commit), aitp.ErrPoPVerificationFailed},
	{"COMMIT_ACK", inHandshake(testkit.CommitAck), aitp.ErrPoPVerificationFailed},
	{"token", forToken, aitp.ErrPoPResponseInvalid},
	{"delegation", forDelegation, aitp.ErrDelegationPoPFailed},
}

// checkPossession is the cross-check of RFC-AITP-0001 §5.4.2: every path makes
// and accepts the pinned signature, and refuses the wrong ones.
func checkPossession(t *testing.T, key *aid.Key, nonce, pinned string, wrong ...string) {
	for _, s := range []testkit.Suite{testkit.V01, testkit.V03} {
		if !wire.Allows(s.Revision, aid.Name{AID: key.AID()}) {
			continue
		}
		for _, p := range paths {
			t.Run(s.String()+"/"+p.name, func(t *testing.T) {
				var made string
				assert.NoError(t, p.run(t, s, key, nonce, func(artefact []byte, member string) []byte {
					made = testkit.Get[string](artefact, member)
					return artefact
				}))
				assert.Equal(t, pinned, made)
				for _, signature := range wrong {
					testkit.Code(t, p.refusal, p.run(t, s, key, nonce, func(artefact []byte, member string) []byte {
						return testkit.Resign(key, artefact, testkit.Set(member, signature))
					}))
				}
			})
		}
	}
}

func inManifest(_ *testing.T, s testkit.Suite, key *aid.Key, nonce string, swap swapper) error {
	m := testkit.Must(manifest.Sign(key, s.ManifestClaims(key.AID()), draws(fromBase64(nonce))))
	_, err := manifest.Verify(swap(m.Document(), "proof_of_possession.signature"), testkit.Now, s.Revision)
	return err
}

func inHandshake(message int) func(*testing.T, testkit.Suite, *aid.Key, string, swapper) error {
	return func(_ *testing.T, s testkit.Suite, key *aid.Key, nonce string, swap swapper) error {
		prover, verifier := s.Agent("prover"), s.Agent("verifier")
		prover.Key, prover.Manifest, verifier.Rand = key, s.Manifest(key), draws(fromBase64(nonce))
		testkit.Acquaint(prover, verifier)
		initiator, responder := prover, verifier
		if message == testkit.CommitAck {
			initiator, responder = verifier, prover
		}
		_, err := testkit.Intercept(initiator, responder, message, func(m []byte) []byte { return swap(m, "payload.pop_signature") })
		return err
	}
}

func forToken(t *testing.T, s testkit.Suite, key *aid.Key, nonce string, swap swapper) error {
	issuer, claims := s.Key("alice"), s.TokenClaims()
	claims.Subject = aid.Name{AID: key.AID()}
	token := testkit.Must(tct.Issue(issuer, claims))
	presented := testkit.Must(tct.NewVerifier(testkit.Revisions, issuer.PublicKey()).Verify(token.Encoded(), testkit.Now))
	response := respond(presented.Possession(), issuer, key, nonce)
	_, err := presented.Prove(answering(t, nonce, swap(response, "payload.pop_signature")), testkit.Now)
	return err
}

func forDelegation(t *testing.T, s testkit.Suite, key *aid.Key, nonce string, swap swapper) error {
	encoded := testkit.Must(delegation.Issue(s.Key("bob"), s.Token(), delegation.Claims{To: key.AID(), Scope: []string{"read"}}))
	presented := testkit.Must(delegation.Verify(encoded, atIssuer(s.AID("alice"), testkit.Now)))
	response := respond(presented.Possession(), s.Key("alice"), key, nonce)
	_, err := presented.Prove(answering(t, nonce, swap(response, "payload.pop_signature")), testkit.Now)
	return err
}

func respond(p tct.Possession, verifier, holder *aid.Key, nonce string) []byte {
	challenge, _, err := p.Challenge(verifier, testkit.Now, draws(fromBase64(nonce)))
	return testkit.Must(p.Respond(holder, testkit.Must(challenge, err), testkit.Now, draws()))
}
