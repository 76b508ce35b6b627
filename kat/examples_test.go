package kat_test

import (
	"encoding/json"
	"strings"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/aitp-go/aitp"
	"github.com/aitp-go/aitp/aid"
	"github.com/aitp-go/aitp/denylist"
	"github.com/aitp-go/aitp/ext/attestation"
	"github.com/aitp-go/aitp/ext/bundle"
	"github.com/aitp-go/aitp/internal/testkit"
	"github.com/aitp-go/aitp/internal/wire"
	"github.com/aitp-go/aitp/manifest"
	"github.com/aitp-go/aitp/tct"
)

// signedExamples has the test of each folder of signed examples.
var signedExamples = map[string]func(vector){
	"envelope":       checkEnvelopeExample,
	"manifest":       checkManifestExample,
	"revocation":     checkListExample,
	"tct":            checkTokenExample,
	"grant-voucher":  func(v vector) { checkVoucher(v, v.jws("voucher_token")) },
	"delegation":     checkDelegationExample,
	"session-bundle": func(v vector) { v.pins("signing_input", "body"); checkBundle(v, v.raw("session_bundle")) },
}

// mustNotVerify runs a test of the example's negatives, if it has any.
func (v vector) mustNotVerify(handle func(vector)) {
	if v.has("_must_not_verify") {
		v.with([]byte(v.raw("_must_not_verify"))).check(handle)
	}
}

// jws returns a token, whose claims the example also spells out.
func (v vector) jws(name string) string {
	token := v.text(name)
	assert.JSONEq(v, v.raw("decoded_claims"), string(testkit.Canonical(testkit.Body(token))))
	return token
}

func checkEnvelopeExample(v vector) {
	envelope := canonical(v.raw("envelope"))
	key := v.keyOf(testkit.Get[string](envelope, "sender.agent_id"))
	verify := func(envelope string) error {
		return testkit.Must(wire.ParseEnvelope([]byte(envelope), aitp.V03)).Verify(key.PublicKey())
	}
	assert.NoError(v, verify(envelope))

	input := append([]byte("aitp-envelope-v2\x00"), testkit.Must(parse(envelope).Unsigned())...)
	v.pins("signing_input", "sig_input_v2")
	v.pinsBytes("sig_input_v2", input)
	assert.EqualValues(v, testkit.Get[string](envelope, "signature"), testkit.Must(wire.Sign(key, input)))
	if !parse(envelope).Has("extensions") { // this module writes none
		e := testkit.Must(wire.ParseEnvelope([]byte(envelope), aitp.V03))
		var payload []wire.Member
		for name, value := range e.Payload().Members() {
			payload = append(payload, wire.Raw(name, value))
		}
		assert.Equal(v, envelope, string(testkit.Must(e.Seal(key, payload...))))
	}
	v.mustNotVerify(func(v vector) {
		retired := v.text("v1_signature")
		assert.True(v, wire.Signature(retired).Verify(key.PublicKey(), []byte(v.text("v1_sig_input"))))
		for _, wrong := range append(v.negatives("double_hash_signature"), retired) {
			testkit.Code(v, aitp.ErrInvalidSignature, verify(testkit.Tamper(envelope, testkit.Set("signature", wrong))))
		}
	})
}

func checkManifestExample(v vector) {
	v.pins("signing_input", "body")
	document := `{"manifest":` + v.raw("manifest") + `}`
	key := v.keyOf(testkit.Get[string](document, "aid"))
	checkManifest(v.T, key, document, testkit.Now)
	v.mustNotVerify(func(v vector) {
		_, err := manifest.Verify([]byte(testkit.Tamper(document, testkit.Set("signature", v.text("double_hash_signature")))), testkit.Now, aitp.V03)
		testkit.Code(v, aitp.ErrManifestSignatureInvalid, err)
		wrongProof := testkit.Set("proof_of_possession.signature", v.text("double_hash_pop_signature"))
		_, err = manifest.Verify([]byte(testkit.Resign(key, document, wrongProof)), testkit.Now, aitp.V03)
		testkit.Code(v, aitp.ErrManifestPoPFailed, err)
	})
}

func checkListExample(v vector) {
	v.pins("signing_input", "body")
	body := v.raw("revocation_list")
	key := v.keyOf(testkit.Get[string](body, "issuer"))
	document := func(signature string) string { return `{"revocation_list":` + body + `,"signature":` + signature + `}` }
	checkList(v.T, key, document(v.raw("signature")))
	v.mustNotVerify(func(v vector) {
		_, err := denylist.Verify([]byte(document(v.raw("double_hash_signature"))), key.PublicKey(), aitp.V03)
		testkit.Code(v, aitp.ErrRevocationSnapshotSignatureInvalid, err)
	})
}

func checkTokenExample(v vector) {
	encoded := v.jws("tct_token")
	issuer, subject := v.keyOf(testkit.Get[string](encoded, "iss")), v.keyOf(testkit.Get[string](encoded, "sub"))
	verify := func(encoded string) error {
		_, err := tct.Verify(encoded, tct.Expect{Revision: aitp.V03, Issuer: issuer.PublicKey(), Holder: subject.AID(), Now: testkit.Now})
		return err
	}
	if issuer.AID() == subject.AID() {
		testkit.Code(v, aitp.ErrTCTSignatureInvalid, verify(encoded)) // it grants nothing
		verify = checkAttestation(v, issuer, encoded)
	} else {
		assert.Equal(v, encoded, reissue(v, encoded, "jti").Encoded())
	}
	assert.NoError(v, verify(encoded))
	v.mustNotVerify(func(v vector) { testkit.Code(v, aitp.ErrTCTSignatureInvalid, verify(v.text("double_hash_jws"))) })
}

// checkAttestation returns the way to verify one.
func checkAttestation(v vector, issuer *aid.Key, encoded string) func(string) error {
	e := attestation.Expect{
		Key: "io.agentidentitytrustprotocol.kat", Now: testkit.Now, NoManifest: true,
		Trusted: func(id aid.AID, _ time.Time) bool { return id == issuer.AID() },
		Revoked: func(aid.AID, string) (bool, error) { return false, nil },
	}
	a, err := attestation.Verify(encoded, e)
	require.NoError(v, err)
	assert.Equal(v, encoded, testkit.Must(attestation.Issue(issuer, a.Claims)))
	recipe := string(v.members["_kat_input"])
	assert.Equal(v, a.ID, wire.DeriveID(testkit.Get[string](recipe, "jti_derivation.tag"), []byte(testkit.Get[string](recipe, "jti_derivation.input"))))
	return func(encoded string) error {
		_, err := attestation.Verify(encoded, e)
		return err
	}
}

// reissue issues the token that a token or a voucher describes.
func reissue(v vector, jws, idClaim string) *tct.Token {
	o := parse(string(fromBase64(strings.Split(jws, ".")[1])))
	token, err := tct.Issue(v.keyOf(o.String("iss")), tct.Claims{
		Revision: aitp.V03, ID: o.String(idClaim), Subject: o.Name("sub", aitp.V03), Grants: o.Strings("grants"),
		Issued: o.Time("iat", 0), Expires: o.Time("exp", 0), Delegable: true,
	})
	require.NoError(v, err)
	return token
}

// checkVoucher returns the token that the voucher came with.
func checkVoucher(v vector, voucher string) *tct.Token {
	token := reissue(v, voucher, "src_jti")
	assert.Equal(v, voucher, token.Voucher())
	verified, err := tct.VerifyVoucher(voucher, testkit.Must(token.Issuer().PublicKey()), token.Subject(), testkit.Now)
	require.NoError(v, err)
	assert.Equal(v, tct.Voucher{Source: token.ID(), Grants: token.Grants(), Expires: token.Expires()}, verified)
	return token
}

func checkDelegationExample(v vector) {
	encoded := v.jws("delegation_token")
	source := checkVoucher(v, testkit.Get[string](encoded, "voucher"))
	checkDelegation(v.T, v.keyOf(source.Subject().String()), source, encoded, testkit.Now)
}

func checkBundle(v vector, body string) {
	var listed struct{ Participants []struct{ TCT string } }
	require.NoError(v, json.Unmarshal([]byte(body), &listed))
	document, coordinator := `{"session_bundle":`+body+`}`, v.keyOf(testkit.Get[string](body, "coordinator"))
	claims := bundle.Claims{Issued: parse(body).Time("issued_at", 0)}
	for _, member := range listed.Participants {
		token := reissue(v, member.TCT, "jti")
		b, err := bundle.Verify([]byte(document), bundle.Expect{
			Self: token.Subject(), Now: testkit.Now,
			Resolve: func(aid.AID) (*manifest.Manifest, error) { return testkit.V03.Manifest(coordinator), nil },
		})
		require.NoError(v, err)
		claims.Session, claims.Tokens = b.Session(), append(claims.Tokens, token)
	}
	assert.Equal(v, canonical(document), string(testkit.Must(bundle.Sign(coordinator, claims))))
}
