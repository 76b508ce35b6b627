package kat_test

import (
	"encoding/hex"
	"slices"
	"strings"
	"time"

	"github.com/spiffe/go-spiffe/v2/spiffeid"
	"github.com/spiffe/go-spiffe/v2/svid/x509svid"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/aitp-go/aitp"
	"github.com/aitp-go/aitp/aid"
	"github.com/aitp-go/aitp/delegation"
	"github.com/aitp-go/aitp/identity"
	"github.com/aitp-go/aitp/internal/testkit"
	"github.com/aitp-go/aitp/internal/wire"
	"github.com/aitp-go/aitp/tct"
)

// tableChecks returns the test of a vector in one of the tables, if it has one.
func tableChecks(revision, file, id string) func(vector) {
	switch file {
	case "keypairs.json":
		return checkKeypair
	case "jwk-thumbprints.json":
		return checkThumbprint
	case "jcs-sha256.json":
		return signingInputs[revision+"/"+id]
	}
	return nil
}

var signingInputs = map[string]func(vector){
	"0.1/kat-tct-001":                 checkCanonical,
	"0.1/kat-manifest-001":            checkCanonical,
	"0.1/kat-delegation-001":          checkCanonical,
	"0.1/kat-revocation-001":          checkCanonical,
	"0.1/kat-manifest-pop-001":        checkChallenge,
	"0.1/kat-multihop-chain-001":      checkChainV01,
	"0.1/kat-multihop-truncation-001": func(v vector) { v.pinsBytes("jcs_canonical", canonicalize(v.raw("jti_array"))) },
	"0.1/kat-session-bundle-001":      func(v vector) { checkSignedBody(v, "session_bundle") },

	"0.3/kat-manifest-001":                        checkCanonical,
	"0.3/kat-revocation-001":                      checkCanonical,
	"0.3/kat-manifest-pop-001":                    checkChallenge,
	"0.3/kat-manifest-pop-002-p256":               checkChallenge,
	"0.3/kat-pinned-key-proof-001":                checkPinnedProof,
	"0.3/kat-pinned-key-proof-002-p256":           checkPinnedProof,
	"0.3/kat-pinned-key-proof-003-tagged-ed25519": checkPinnedProof,
	"0.3/kat-spiffe-x509-proof-001":               checkSVIDProof,
	"0.3/kat-p256-jcs-sign-001":                   checkPreimage,
	"0.3/kat-multihop-chain-001":                  checkChain,
	"0.3/kat-multihop-truncation-001":             checkTruncation,
	"0.3/kat-session-bundle-001":                  checkBundleBody,
	"0.3/kat-derived-uuid-001":                    checkDerivedID,
}

func checkKeypair(v vector) {
	id := v.keypair().AID()
	v.pins("pubkey_b64url", id.Identifier())
	if v.has("pubkey_compressed_hex") {
		v.pins("pubkey_compressed_hex", hex.EncodeToString(fromBase64(id.Identifier())))
	}
	assert.Equal(v, id, testkit.Must(aid.Parse(id.String())))
}

func checkThumbprint(v vector) {
	thumbprint, jwk := v.keyNamed(v.text("keypair_ref")).AID().Thumbprint(), v.text("jwk_canonical")
	v.pins("jkt", thumbprint)
	assert.Equal(v, digestOf(jwk), thumbprint)
	v.pinsBytes("jwk_canonical", []byte(jwk))
}

func canonicalize(value string) []byte { return testkit.Must(wire.Canonicalize([]byte(value))) }

func parse(object string) wire.Object { return testkit.Must(wire.Parse([]byte(object))) }

func checkCanonical(v vector) {
	if v.has("signing_input") {
		v.pins("signing_input", "body")
	}
	v.pinsBytes("jcs_canonical", testkit.Must(parse(v.raw("object")).Canonical()))
}

// A signed vector has a signature over its input, and some that must fail.
type signed struct {
	key       *aid.Key
	signature string
	wrong     []string
}

func checkSignature(v vector, input []byte) signed {
	key := v.keyNamed(v.text("signing_keypair_id"))
	assert.Equal(v, key.AID(), take[aid.AID](v, "signer_aid"))
	signature := v.text("signature_b64url")
	if v.has("signature") {
		signature = "p256." + signature
		v.pins("signature", signature)
	}
	assert.EqualValues(v, signature, testkit.Must(wire.Sign(key, input)))
	assert.True(v, wire.Signature(signature).Verify(key.PublicKey(), input))
	wrong := v.negatives("double_hash_signature_MUST_NOT_verify", "high_s_sibling_MUST_NOT_verify")
	for _, s := range wrong {
		assert.False(v, wire.Signature(s).Verify(key.PublicKey(), input))
	}
	return signed{key, signature, wrong}
}

func checkPreimage(v vector) {
	input := canonicalize(v.raw("preimage_json"))
	v.pinsBytes("preimage", input)
	checkSignature(v, input)
}

func checkChallenge(v vector) {
	challenge := v.text("challenge")
	v.pinsBytes("decoded", fromBase64(challenge))
	s := checkSignature(v, fromBase64(challenge))
	checkPossession(v.T, s.key, challenge, s.signature, s.wrong...)
}

// checkBinding returns the message that a proof is pinned for.
func checkBinding(v vector) (identity.Binding, signed) {
	input := fromHex(decode[string](v.T, v.members["proof_input_hex"]))
	v.pinsBytes("proof_input", input)
	return identity.Binding{
		Revision: aitp.V03, Sender: testkit.Must(aid.ParseName(v.text("sender_aid"))), Receiver: testkit.Must(aid.ParseName(v.text("receiver_aid"))),
		MessageID: v.text("message_id"), Time: time.Unix(take[int64](v, "timestamp"), 0), Nonce: [16]byte(fromBase64(v.text("pop_nonce"))),
	}, checkSignature(v, input)
}

func checkPinnedProof(v vector) {
	b, s := checkBinding(v)
	proof := testkit.Must(identity.Pinned{}.Prove(v.Context(), s.key, b))
	assert.Equal(v, s.signature, proof.Value)
	verify := func(value string) error {
		proof.Value = value
		trust := identity.Trust{Pinned: func(id aid.AID) bool { return id == s.key.AID() }}
		_, err := trust.Verify(v.Context(), proof, proof.Hint, s.key.PublicKey(), b, b.Time)
		return err
	}
	assert.NoError(v, verify(s.signature))
	for _, wrong := range s.wrong {
		testkit.Code(v, aitp.ErrIdentityFailed, verify(wrong))
	}
}

func checkSVIDProof(v vector) {
	b, leaf := checkBinding(v)
	id := spiffeid.RequireFromString("spiffe://example.com/agent") // the proof does not cover it
	prover := identity.X509SVID{ID: id, Source: &x509svid.SVID{ID: id, PrivateKey: leaf.key}}
	proof, err := prover.Prove(v.Context(), v.keyOf(b.Sender.String()), b)
	require.NoError(v, err)
	assert.Equal(v, leaf.signature, proof.Value)
}

func checkDerivedID(v vector) {
	tag, input := v.text("domain_tag"), fromHex(v.text("input_hex"))
	v.pinsBytes("preimage", slices.Concat([]byte(tag), []byte{0}, input))
	v.pins("uuid", wire.DeriveID(tag, input))
}

// checkSignedBody serves the drafts of aitp/0.1, which this module does not
// have. It returns the signed artefact.
func checkSignedBody(v vector, wrapper string) string {
	object := v.raw("object")
	body := testkit.Must(parse(object).Open(wrapper).Canonical())
	v.pinsBytes("jcs_canonical", body)
	signature := checkSignature(v, body).signature
	return `{"` + wrapper + `":` + strings.TrimSuffix(string(body), "}") + `,"signature":"` + signature + `"}}`
}

func checkChainV01(v vector) {
	chain := checkSignedBody(v, "delegation")
	_, err := delegation.Verify(chain, atIssuer(testkit.Must(aid.Parse(testkit.Get[string](chain, "audience"))), testkit.Now))
	testkit.Code(v, aitp.ErrDelegationMultihopNotSupported, err)
}

func verifyChain(v vector, outer string) (delegation.Presented, error) {
	return delegation.VerifyChain(outer, atIssuer(v.keyOf(testkit.Get[string](outer, "aud")).AID(), testkit.Now),
		delegation.ChainPolicy{Revoked: func(delegation.Hop) (bool, error) { return false, nil }})
}

func checkChain(v vector) {
	outer := v.text("outer_delegation_jws")
	presented, err := verifyChain(v, outer)
	require.NoError(v, err)
	hops := testkit.Must(presented.Prove(tct.Proof{Channel: presented.Possession().Holder}, testkit.Now)).Hops
	require.Len(v, hops, 2)

	source := checkVoucher(v, v.text("voucher_jws"))
	first := testkit.Must(delegation.StartChain(v.keyOf(hops[0].From.String()), source, hops[0].HopClaims))
	assert.Equal(v, outer, testkit.Must(delegation.ExtendChain(v.keyOf(hops[1].From.String()), first, hops[1].HopClaims, testkit.Now)))
	digests := []string{digestOf(first)}
	v.pins("chain", []string{first})
	v.pins("chain_entry_sha256_b64url", digests)
	v.pins("digest_array_jcs", string(testkit.Canonical(digests)))
	v.pins("chain_hash", testkit.Get[string](outer, "chain_hash"))
}

func checkTruncation(v vector) {
	outer := v.find("jcs-sha256.json", "kat-multihop-chain-001").text("outer_delegation_jws")
	v.pins("chain_hash_full", testkit.Get[string](outer, "chain_hash"))
	truncated := digestOf(string(canonicalize(v.raw("chain_truncated"))))
	v.pins("chain_hash_truncated", truncated)
	v.pins("must_differ", truncated != testkit.Get[string](outer, "chain_hash"))

	signer := v.keyOf(testkit.Get[string](outer, "iss"))
	_, err := verifyChain(v, testkit.Resign(signer, outer, testkit.Set("chain_hash", truncated)))
	testkit.Code(v, aitp.ErrDelegationChainHashMismatch, err)
	_, err = verifyChain(v, testkit.Resign(signer, outer, testkit.Set("chain", []string{})))
	testkit.Code(v, aitp.ErrDelegationInvalidSignature, err)
}

func checkBundleBody(v vector) {
	body := testkit.Tamper(string(v.members["object"]), testkit.Set("signature", v.text("coordinator_signature_b64url")))
	checkCanonical(v)
	checkBundle(v, body)
}
