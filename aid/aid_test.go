package aid_test

import (
	"crypto"
	"crypto/ecdsa"
	"crypto/ed25519"
	"crypto/elliptic"
	"crypto/rand"
	"encoding/json"
	"strings"
	"testing"

	"github.com/go-jose/go-jose/v4"
	"github.com/mr-tron/base58"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/aitp-go/aitp/aid"
	"github.com/aitp-go/aitp/internal/testkit"
)

// Two keys of RFC-AITP-0002 §2.2.1.
const (
	edKey   = "O2onvM62pC1io6jQKm8Nc2UyFXcd4kOmOsBIoYtZ2ik"
	p256Key = "AweBDql0zqV3PmO4l_N-O-mgnnpf6blxpE0QZawqOpMR"
)

func did(codec string, key []byte) string {
	return "did:key:z" + base58.Encode(append([]byte(codec), key...))
}

func TestParse(t *testing.T) {
	for text, want := range map[string]struct {
		alg   aid.Algorithm
		usual string
	}{
		"aid:pubkey:" + edKey:         {aid.Ed25519, "aid:pubkey:" + edKey},
		"aid:pubkey:ed25519:" + edKey: {aid.Ed25519, "aid:pubkey:" + edKey},
		"aid:pubkey:p256:" + p256Key:  {aid.P256, "aid:pubkey:p256:" + p256Key},
	} {
		id, err := aid.Parse(text)
		require.NoError(t, err, text)
		assert.Equal(t, want.alg, id.Algorithm())
		assert.Equal(t, want.usual, id.String())
		assert.Equal(t, testkit.Must(aid.Parse(want.usual)), id)
		assert.Equal(t, text, testkit.Must(aid.ParseName(text)).String(), "a Name keeps its spelling")
	}
}

func TestParseRefuses(t *testing.T) {
	for name, c := range map[string]struct{ text, cause string }{
		"empty":              {"", "starts with"},
		"a wildcard":         {"*", "starts with"},
		"capitals":           {"AID:PUBKEY:" + edKey, "starts with"},
		"unknown algorithm":  {"aid:pubkey:rsa:" + edKey, "algorithm"},
		"short":              {"aid:pubkey:" + edKey[1:], "42 characters"},
		"padded":             {"aid:pubkey:" + edKey + "=", "44 characters"},
		"untagged P-256":     {"aid:pubkey:" + p256Key, "44 characters"},
		"Ed25519 as P-256":   {"aid:pubkey:p256:" + edKey, "43 characters"},
		"standard base64":    {"aid:pubkey:+" + edKey[1:], "base64url"},
		"stray bits":         {"aid:pubkey:" + edKey[:42] + "l", "base64url"},
		"line breaks":        {"aid:pubkey:" + edKey[:40] + "\n\n\n", "base64url"},
		"off the curve":      {"aid:pubkey:Ag" + strings.Repeat("A", 41), "not a point"},
		"P-256 uncompressed": {"aid:pubkey:p256:B" + p256Key[1:], "not a point"},
		"P-256 x too large":  {"aid:pubkey:p256:Av" + strings.Repeat("_", 42), "not a point"},
		"did not base58":     {"did:key:z0OIl", "base58"},
		"did other base":     {"did:key:u" + edKey, "neither"},
		"did secp256k1":      {did("\xe7\x01", make([]byte, 33)), "neither"},
		"did short key":      {did("\xed\x01", make([]byte, 31)), "neither"},
		"did too long":       {"did:key:z" + strings.Repeat("2", 1<<20), "neither"},
	} {
		id, err := aid.Parse(c.text)
		assert.ErrorContains(t, err, c.cause, name)
		assert.Zero(t, id, name)
	}
}

// The vectors are from the W3C Credentials Community Group's did:key method.
func TestDIDVectors(t *testing.T) {
	for text, want := range map[string]string{
		"did:key:z6MkiTBz1ymuepAQ4HEHYSF1H8quG5GLVVQR3djdX3mDooWp":  `{"kty":"OKP","crv":"Ed25519","x":"` + edKey + `"}`,
		"did:key:zDnaerDaTF5BXEavCrfRZEk316dpbLsfPDZ3WJ5hRTPFU2169": `{"kty":"EC","crv":"P-256","x":"fyNYMN0976ci7xqiSdag3buk-ZCwgXU4kz9XNkBlNUI","y":"hW2ojTNfH7Jbi8--CJUo3OCbH3y5n91g-IMA9MLMbTU"}`,
		"did:key:zDnaerx9CtbPJ1q36T5Ln5wYt3MQYeGRG5ehnPAmxcf5mDZpv": `{"kty":"EC","crv":"P-256","x":"igrFmi0whuihKnj9R3Om1SoMph72wUGeFaBbzG2vzns","y":"efsX5b10x8yjyrj4ny3pGfLcY7Xby1KzgqOdqnsrJIM"}`,
	} {
		var jwk jose.JSONWebKey
		require.NoError(t, json.Unmarshal([]byte(want), &jwk))
		id, err := aid.Parse(text)
		require.NoError(t, err)
		assert.Equal(t, testkit.Must(aid.FromPublic(jwk.Key)), id)
		assert.Equal(t, text, id.DID())
	}
}

func TestThumbprintAgreesWithJOSE(t *testing.T) {
	testkit.Each(t, func(t *testing.T, s testkit.Suite) {
		for n := range 300 { // enough to meet a coordinate with a leading zero
			key := s.Key(testkit.ID(n))
			want := testkit.Must((&jose.JSONWebKey{Key: key.Public()}).Thumbprint(crypto.SHA256))
			require.Equal(t, testkit.B64.EncodeToString(want), key.AID().Thumbprint())
		}
	})
}

func TestFromPublicRefusesOtherKeys(t *testing.T) {
	p384 := testkit.Must(ecdsa.GenerateKey(elliptic.P384(), rand.Reader))
	for _, public := range []crypto.PublicKey{nil, []byte(edKey[:32]), make(ed25519.PublicKey, 31), p384.Public()} {
		_, err := aid.FromPublic(public)
		assert.ErrorContains(t, err, "Ed25519 or P-256", "%T", public)
	}
}

func TestZeroAID(t *testing.T) {
	var id aid.AID
	assert.True(t, id.IsZero())
	assert.Empty(t, id.String()+id.DID()+id.Thumbprint()+id.Identifier()+string(id.Algorithm()))
	_, err := id.PublicKey()
	assert.Error(t, err)
}

func TestAIDAsText(t *testing.T) {
	want := []aid.AID{testkit.V03.AID("alice"), testkit.V03P256.AID("bob"), {}}
	var got []aid.AID
	require.NoError(t, json.Unmarshal(testkit.Must(json.Marshal(want)), &got))
	assert.Equal(t, want, got)
	assert.Error(t, json.Unmarshal([]byte(`["alice"]`), &got))
}

func FuzzParse(f *testing.F) {
	for _, s := range testkit.Suites {
		f.Add(s.AID("alice").String())
		f.Add(s.AID("alice").DID())
	}
	f.Add("aid:pubkey:ed25519:" + edKey)
	f.Fuzz(func(t *testing.T, text string) {
		name, nameErr := aid.ParseName(text)
		if nameErr == nil {
			require.Equal(t, text, name.String(), "a name has one spelling")
		}
		id, err := aid.Parse(text)
		if err != nil {
			return
		}
		if nameErr == nil {
			require.Equal(t, name.AID, id)
		} else {
			require.Equal(t, text, id.DID(), "a did:key has one spelling")
		}
		require.Equal(t, id, testkit.Must(aid.Parse(id.DID())))
		require.Equal(t, id, testkit.Must(aid.Parse(id.String())))
		require.Len(t, id.Thumbprint(), 43)
	})
}
