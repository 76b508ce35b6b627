package identity_test

import (
	"context"
	"crypto"
	"crypto/ecdsa"
	"crypto/ed25519"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/rsa"
	"crypto/sha256"
	"io"
	"math/big"
	"slices"
	"strings"
	"testing"

	"github.com/go-jose/go-jose/v4"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/aitp-go/aitp"
	"github.com/aitp-go/aitp/identity"
	"github.com/aitp-go/aitp/internal/testkit"
	"github.com/aitp-go/aitp/manifest"
)

func eddsaProvider() *testkit.Provider {
	return testkit.NewProvider(jose.EdDSA, testkit.V03.Key("provider").Signer())
}

func presentOIDC(s testkit.Suite, provider *testkit.Provider, edits ...testkit.Edit) *presentation {
	p := present(s, provider.Prover("agent-7", edits...))
	p.trust = identity.Trust{Issuers: provider}
	return p
}

func TestOIDC(t *testing.T) {
	testkit.Each(t, func(t *testing.T, s testkit.Suite) {
		provider := eddsaProvider()
		provider.Published.Keys = slices.Insert(provider.Published.Keys, 0, s.Key("retired").Public())
		for _, degraded := range []bool{false, true} {
			provider.Published.Degraded = degraded
			who, err := presentOIDC(s, provider).verify()
			require.NoError(t, err)
			assert.Equal(t, identity.Identity{AID: s.AID("alice"), Type: manifest.OIDC, Issuer: testkit.Issuer, Subject: "agent-7", Degraded: degraded}, who)
		}
		assert.Equal(t, []string{"key-1", "key-1"}, provider.Lookups)
	})
}

func TestOIDCClaims(t *testing.T) {
	set, now, bob := testkit.Set, testkit.Now.Unix(), testkit.V03.AID("bob")
	accepted := map[string]testkit.Edit{
		"aud in a list":   set("aud", []string{"other", bob.String()}),
		"other claims":    set("email", "agent@example.com"),
		"more in cnf":     set("cnf.kid", "x"),
		"iat 300 s ago":   set("iat", now-300),
		"iat 300 s ahead": set("iat", now+300),
		"a second left":   set("exp", now+1),
		"nbf passed":      set("nbf", now),
		"iat a fraction":  set("iat", float64(now)-0.25),
		"exp a fraction":  set("exp", float64(now)+60.5),
		"nbf a fraction":  set("nbf", float64(now)-0.25),
	}
	refused := map[string]testkit.Edit{
		"another aud":          set("aud", testkit.V03.AID("carol")),
		"aud respelled":        set("aud", "aid:pubkey:ed25519:"+bob.Identifier()),
		"aud not in the list":  set("aud", []string{"other"}),
		"aud an empty list":    set("aud", []string{}),
		"aud a list of others": set("aud", []any{1, bob}),
		"another iss":          set("iss", testkit.Issuer+"/"),
		"another sub":          set("sub", "agent-8"),
		"another nonce":        set("nonce", strings.Repeat("A", 22)),
		"another key":          set("cnf.jkt", bob.Thumbprint()),
		"expires now":          set("exp", now),
		"exp a string":         set("exp", "9999999999"),
		"expired by a little":  set("exp", float64(now)-0.25),
		"exp beyond any clock": set("exp", 1e300),
		"nbf beyond any clock": set("nbf", 1e300),
		"nbf a string":         set("nbf", "0"),
		"iat 301 s ago":        set("iat", now-301),
		"iat 301 s ahead":      set("iat", now+301),
		"nbf to come":          set("nbf", now+301),
	}
	for _, claim := range []string{"iss", "sub", "aud", "exp", "iat", "nonce", "cnf", "cnf.jkt"} {
		refused["no "+claim] = testkit.Delete(claim)
	}
	testkit.Each(t, func(t *testing.T, s testkit.Suite) {
		provider := eddsaProvider()
		for want, edits := range map[aitp.Code]map[string]testkit.Edit{testkit.OK: accepted, aitp.ErrIdentityFailed: refused} {
			for name, edit := range edits {
				p := presentOIDC(s, provider, edit)
				testkit.Artefacts{name: p.proof.Value}.Expect(t, want, p.verifyJWT)
			}
		}
	})
}

func (p *presentation) verifyJWT(jwt string) error {
	p.proof.Value = jwt
	_, err := p.verify()
	return err
}

func TestOIDCAlgorithms(t *testing.T) {
	rsa2048 := testkit.Must(rsa.GenerateKey(rand.Reader, 2048))
	rsa1024 := testkit.Must(rsa.GenerateKey(rand.Reader, 1024)) //nolint:gosec // must be refused
	wrapped := testkit.NewProvider(jose.RS256, rsa1024)
	wrapped.Published.Keys[0] = jose.JSONWebKey{Key: rsa1024.Public()}
	confused := eddsaProvider()
	secret := []byte(confused.Published.Keys[0].(ed25519.PublicKey))
	confused.Signing, confused.Published.Keys = jose.SigningKey{Algorithm: jose.HS256, Key: secret}, []crypto.PublicKey{secret}
	broken := eddsaProvider()
	broken.Published.Keys = append([]crypto.PublicKey{nil, ed25519.PublicKey{1}, &rsa.PublicKey{}, &ecdsa.PublicKey{}}, broken.Published.Keys...)

	for name, c := range map[string]struct {
		provider *testkit.Provider
		want     aitp.Code
	}{
		"ES256":                  {testkit.NewProvider(jose.ES256, testkit.V03P256.Key("provider").Signer()), testkit.OK},
		"RS256":                  {testkit.NewProvider(jose.RS256, rsa2048), testkit.OK},
		"broken keys come first": {broken, testkit.OK},
		"RS256 of 1,024 bits":    {testkit.NewProvider(jose.RS256, rsa1024), aitp.ErrIdentityFailed},
		"the same inside a JWK":  {wrapped, aitp.ErrIdentityFailed},
		"PS256":                  {testkit.NewProvider(jose.PS256, rsa2048), aitp.ErrIdentityFailed},
		"ES384":                  {testkit.NewProvider(jose.ES384, testkit.Must(ecdsa.GenerateKey(elliptic.P384(), rand.Reader))), aitp.ErrIdentityFailed},
		"HS256 by a public key":  {confused, aitp.ErrIdentityFailed},
	} {
		t.Run(name, func(t *testing.T) {
			_, err := presentOIDC(testkit.V03, c.provider).verify()
			testkit.Code(t, c.want, err)
		})
	}
}

func TestAnUnusableKeyIsNamedAsTheCause(t *testing.T) {
	provider := eddsaProvider()
	key := provider.Published.Keys[0].(ed25519.PublicKey)
	for _, keys := range [][]crypto.PublicKey{nil, {&key}, {[]byte(key)}, {(*rsa.PublicKey)(nil)}, {(*ecdsa.PublicKey)(nil)}} {
		provider.Published.Keys = keys
		_, err := presentOIDC(testkit.V03, provider).verify()
		testkit.Code(t, aitp.ErrIdentityFailed, err)
		assert.ErrorContains(t, err, "no usable key")
	}
}

func TestOIDCSignatures(t *testing.T) {
	key, stranger := testkit.V03P256.Key("provider"), testkit.V03P256.Key("mallory")
	provider := testkit.NewProvider(jose.ES256, key.Signer())
	p224 := testkit.Must(ecdsa.GenerateKey(elliptic.P224(), rand.Reader))
	provider.Published.Keys = append(provider.Published.Keys, p224.Public())
	p := presentOIDC(testkit.V03, provider)
	claims := string(testkit.Canonical(testkit.Body(p.proof.Value)))
	low := testkit.JWS(key, `{"alg":"ES256"}`, claims)
	input := low[:strings.LastIndexByte(low, '.')]
	signed := func(r, s *big.Int) string {
		return input + "." + testkit.B64.EncodeToString(slices.Concat(r.FillBytes(make([]byte, 32)), s.FillBytes(make([]byte, 32))))
	}
	raw := testkit.Must(key.SignJWS([]byte(input)))
	high := signed(new(big.Int).SetBytes(raw[:32]), new(big.Int).Sub(elliptic.P256().Params().N, new(big.Int).SetBytes(raw[32:])))
	digest := sha256.Sum256([]byte(input))
	r, s, err := ecdsa.Sign(rand.Reader, p224, digest[:])
	require.NoError(t, err)
	jwk := string(testkit.Canonical(jose.JSONWebKey{Key: stranger.Public()}))

	testkit.Artefacts{"low S": low, "high S": high}.Expect(t, testkit.OK, p.verifyJWT)
	testkit.Artefacts{
		"alg none":          testkit.JWS(key, `{"alg":"none"}`, claims),
		"another signer":    testkit.JWS(stranger, `{"alg":"ES256"}`, claims),
		"its own key":       testkit.JWS(stranger, `{"alg":"ES256","jwk":`+jwk+`}`, claims),
		"a weaker curve":    signed(r, s),
		"a critical header": testkit.JWS(key, `{"alg":"ES256","crit":["x"],"x":1}`, claims),
		"a repeated claim":  testkit.JWS(key, `{"alg":"ES256"}`, `{"sub":"root",`+claims[1:]),
		"changed claims":    testkit.Tamper(low, testkit.Set("more", 1)),
		"not a JWT":         "text",
	}.Expect(t, aitp.ErrIdentityFailed, p.verifyJWT)
}

func TestTrap9AnchorComesBeforeFetch(t *testing.T) {
	provider := eddsaProvider()
	p := presentOIDC(testkit.V03, provider)
	p.proof.Issuer = "https://other.example.com"
	_, err := p.verify()
	testkit.Code(t, aitp.ErrIdentityFailed, err) // it differs from the hint

	p.hint.Issuer = p.proof.Issuer
	_, err = p.verify()
	testkit.Code(t, aitp.ErrIncompatibleTrustAnchors, err)
	assert.Empty(t, provider.Lookups)

	p = presentOIDC(testkit.V03, provider)
	p.trust = identity.Trust{}
	_, err = p.verify()
	testkit.Code(t, aitp.ErrIncompatibleTrustAnchors, err)
}

func TestOIDCIssuerIsAway(t *testing.T) {
	provider := eddsaProvider()
	provider.Err = io.ErrUnexpectedEOF
	_, err := presentOIDC(testkit.V03, provider).verify()
	testkit.Code(t, aitp.ErrKeyResolutionFailed, err)
	assert.ErrorIs(t, err, io.ErrUnexpectedEOF)
}

func TestMintFails(t *testing.T) {
	p := present(testkit.V03, identity.Pinned{})
	for output, failure := range map[string]error{"a.b.c": io.EOF, "a secret, but no JWT": nil} {
		prover := identity.OIDC{Mint: func(context.Context, identity.JWTClaims) (string, error) { return output, failure }}
		proof, err := prover.Prove(t.Context(), p.sender, p.binding)
		testkit.Code(t, aitp.ErrUnavailable, err)
		assert.NotContains(t, err.Error(), output)
		assert.Empty(t, proof.Value)
	}
	_, err := identity.OIDC{}.Prove(t.Context(), p.sender, p.binding)
	assert.ErrorContains(t, err, "no Mint function")
}
