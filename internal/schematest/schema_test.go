package schematest

import (
	"encoding/json"
	"errors"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/aitp-go/aitp"
	"github.com/aitp-go/aitp/aid"
	"github.com/aitp-go/aitp/delegation"
	"github.com/aitp-go/aitp/denylist"
	"github.com/aitp-go/aitp/handshake"
	"github.com/aitp-go/aitp/identity"
	"github.com/aitp-go/aitp/internal/testkit"
	"github.com/aitp-go/aitp/internal/wire"
	"github.com/aitp-go/aitp/manifest"
	"github.com/aitp-go/aitp/tct"
)

// A kind is a valid artefact, its schema, and our verdict on its structure.
type kind struct {
	name, schema string
	valid        testkit.Object
	opaque       []string
	// parse returns nil unless the structure is at fault.
	parse func(testkit.Object) error
}

func encode(o testkit.Object) []byte { return testkit.Must(json.Marshal(o)) }

// structural keeps an error that is about structure. A verifier may give a bad
// signature the same code, so this goes by the wording of a broken rule.
func structural(err error) error {
	if err == nil || errors.Is(err, aitp.ErrTokenAlgMismatch) || errors.Is(err, aitp.ErrTokenTypMismatch) {
		return nil
	}
	if errors.Is(err, aitp.ErrUnknownField) || errors.Is(err, aitp.ErrManifestInvalid) ||
		errors.Is(err, aitp.ErrDelegationMultihopNotSupported) || strings.Contains(err.Error(), " must ") {
		return err
	}
	return nil
}

// signed is the kind of a token, voucher or delegation. Those that name their
// version are signed again, since it is checked after the signature.
func signed(name, schema, original string, signer *aid.Key, verify func(string) error) kind {
	if header, _, isJWS := strings.Cut(original, "."); isJWS && original[0] != '{' {
		header = string(testkit.Must(testkit.B64.DecodeString(header)))
		return kind{name, schema, testkit.Body(original), nil, func(o testkit.Object) error {
			return structural(verify(testkit.JWS(signer, header, string(encode(o)))))
		}}
	}
	return kind{name, schema, testkit.Decode(original), nil, func(o testkit.Object) error {
		text := string(encode(o))
		if body, _ := o["tct"].(testkit.Object); body["version"] != "aitp/0.1" && body["signature"] != nil {
			text = testkit.Resign(signer, text)
		}
		return structural(verify(text))
	}}
}

func artefacts(s testkit.Suite) []kind {
	alice, bob := s.Key("alice"), s.Key("bob")
	manifestOf := func(hint manifest.Hint) kind {
		m := s.Manifest(alice, func(c *manifest.Claims) {
			c.Hint, c.DisplayName, c.Anchors, c.Required = hint, "Alice", []string{testkit.Issuer}, []string{"read"}
			c.Algorithms, c.Extensions = []aid.Algorithm{aid.Ed25519}, map[string]json.RawMessage{}
		})
		return kind{"manifest", "manifest.schema.json", testkit.Decode(m.Document()), nil, func(o testkit.Object) error {
			_, err := manifest.Verify(encode(o), testkit.Now, s.Revision)
			return structural(err)
		}}
	}
	proofOf := func(proof identity.Proof) kind {
		return kind{"identity", "identity.schema.json", testkit.Decode(proof.JSON()), nil, func(o testkit.Object) error {
			_, err := identity.ParseProof(encode(o), s.Revision)
			return err
		}}
	}
	pinned, oidc := identity.Pinned{}.Hint(alice.AID()), identity.OIDC{Issuer: testkit.Issuer, Subject: "alice"}.Hint(alice.AID())
	header := wire.Header{Revision: s.Revision, Type: wire.Hello, ID: testkit.ID(1), Time: testkit.Now, Sender: aid.Name{AID: alice.AID()}}
	kinds := []kind{
		manifestOf(pinned), manifestOf(oidc),
		proofOf(identity.Proof{Hint: pinned, Value: testkit.Sign(alice, nil)}), proofOf(identity.Proof{Hint: oidc, Value: "a.b.c"}),
		{"envelope", "envelope.schema.json", testkit.Decode(testkit.Must(header.Seal(alice))), nil, func(o testkit.Object) error {
			_, err := wire.ParseEnvelope(encode(o), s.Revision)
			return err
		}},
		{"list", "revocation-list.schema.json", testkit.Decode(s.List(testkit.Now, testkit.ID(1))), nil, func(o testkit.Object) error {
			_, err := denylist.Verify(encode(o), alice.PublicKey(), s.Revision)
			return structural(err)
		}},
		signed("token", "tct.schema.json", s.Token().Encoded(), alice, func(encoded string) error {
			_, err := tct.Verify(encoded, tct.Expect{Revision: s.Revision, Issuer: alice.PublicKey(), Holder: bob.AID(), Now: testkit.Now})
			return err
		}),
		signed("voucher", testkit.Pick(s, "delegation.schema.json#/properties/delegation/properties/grant_proof", "grant-voucher.schema.json"),
			s.Token().Voucher(), alice, func(encoded string) error {
				_, err := tct.VerifyVoucher(encoded, alice.PublicKey(), bob.AID(), testkit.Now)
				return err
			}),
		signed("delegation", "delegation.schema.json", s.Delegation(), bob, func(encoded string) error {
			_, err := delegation.Receive(encoded, s.AID("carol"), testkit.Now)
			return err
		}),
	}
	kinds[len(kinds)-1].opaque = []string{"delegation.grant_proof"}
	return kinds
}

// payloads are read as each role reads them. A payload's structure is checked
// before its nonce is, so one recording serves every handshake.
func payloads(s testkit.Suite) (kinds []kind) {
	alice, bob := s.Pair()
	recorded := testkit.Must(testkit.Shake(alice, bob)).Messages
	for which, name := range []string{"MutualHello", "MutualHelloAck", "MutualCommit", "MutualCommitAck"} {
		sender := []*testkit.Agent{alice, bob}[which%2]
		parse := func(o testkit.Object) error {
			message := testkit.Resign(sender.Key, recorded[which], testkit.Set("payload", o))
			bob.Restart(handshake.Limits{})
			var err error
			if sender == alice {
				_, _, err = bob.Receive(alice.Address, message)
			} else {
				_, err = testkit.Intercept(alice, bob, which, func([]byte) []byte { return message })
			}
			return structural(err)
		}
		kinds = append(kinds, kind{
			"payload", "mutual-handshake.schema.json#/$defs/" + name + "Payload",
			testkit.Get[testkit.Object](recorded[which], "payload"), []string{"identity", "manifest", "tct_for_peer"}, parse,
		})
	}
	return kinds
}

func TestParsersAgreeWithTheSchemas(t *testing.T) {
	m := mutator{random: rand.New(rand.NewPCG(1, 9)), pool: pool()} //nolint:gosec // a seeded test
	met, verdicts := make([]int, len(differences)), map[bool]int{}
	for _, s := range []testkit.Suite{testkit.V01, testkit.V03} {
		for _, k := range append(artefacts(s), payloads(s)...) {
			schema := Compile(t, s.Revision, k.schema)
			require.NoError(t, schema.Validate(k.valid), k.schema)
			require.NoError(t, k.parse(k.valid), k.schema)
			for _, change := range m.sample(k) {
				ours, theirs := k.parse(change.document.(testkit.Object)), schema.Validate(change.document)
				if verdicts[theirs == nil]++; (ours == nil) == (theirs == nil) {
					continue
				}
				d := disagreement{s.Revision, k.name, change}
				if i := slices.IndexFunc(differences, func(known difference) bool { return known.accepted == (ours == nil) && known.covers(d) }); i >= 0 {
					met[i]++
				} else {
					t.Errorf("%s %s: %s = %#v: we say %v, and the schema says valid=%t", s.Revision, k.name, change.path, change.now, ours, theirs == nil)
				}
			}
		}
	}
	for i, known := range differences {
		assert.Positive(t, met[i], "no longer a difference: %s", known.reason)
	}
	t.Logf("%d valid and %d invalid mutations; deliberate differences: %v", verdicts[true], verdicts[false], met)
}
