package interop

import (
	"context"
	"crypto"
	"crypto/rand"
	"crypto/rsa"
	"crypto/x509"
	"encoding/json"
	"io"
	"net/http"
	"net/http/httptest"
	"sync"
	"testing"
	"time"

	"github.com/go-jose/go-jose/v4"
	"github.com/go-jose/go-jose/v4/jwt"
	"github.com/stretchr/testify/assert"

	"github.com/aitp-go/aitp"
	"github.com/aitp-go/aitp/identity"
	"github.com/aitp-go/aitp/internal/testkit"
	"github.com/aitp-go/aitp/peer"
)

var issuerKeys = map[jose.SignatureAlgorithm]func() crypto.Signer{
	jose.EdDSA: testkit.V03.Key("issuer").Signer,
	jose.ES256: testkit.V03P256.Key("issuer").Signer,
	jose.RS256: sync.OnceValue(func() crypto.Signer { return testkit.Must(rsa.GenerateKey(rand.Reader, 2048)) }),
}

// An issuer is an OIDC provider over TLS that vouches for whoever asks.
type issuer struct {
	*httptest.Server
	name   string // its iss
	signer jose.Signer
}

type boundClaims struct {
	Issuer   string `json:"iss"`
	Subject  string `json:"sub"`
	Audience string `json:"aud"`
	Issued   int64  `json:"iat"`
	Expires  int64  `json:"exp"`
	Nonce    string `json:"nonce"`
	Key      struct {
		Thumbprint string `json:"jkt"`
	} `json:"cnf"`
}

func startIssuer(t *testing.T, alg jose.SignatureAlgorithm, path string) *issuer {
	key := jose.JSONWebKey{Key: issuerKeys[alg](), KeyID: "key-1", Algorithm: string(alg), Use: "sig"}
	mux := http.NewServeMux()
	idp := &issuer{
		Server: httptest.NewTLSServer(mux),
		signer: testkit.Must(jose.NewSigner(jose.SigningKey{Algorithm: alg, Key: key}, new(jose.SignerOptions).WithType("JWT"))),
	}
	t.Cleanup(idp.Close)
	idp.name = idp.URL + path
	mux.HandleFunc("GET "+path+"/.well-known/openid-configuration", func(w http.ResponseWriter, _ *http.Request) {
		_ = json.NewEncoder(w).Encode(map[string]string{"issuer": idp.name, "jwks_uri": idp.URL + "/keys"})
	})
	mux.HandleFunc("GET /keys", func(w http.ResponseWriter, _ *http.Request) {
		_ = json.NewEncoder(w).Encode(jose.JSONWebKeySet{Keys: []jose.JSONWebKey{key.Public()}})
	})
	mux.HandleFunc("POST "+path+"/token", func(w http.ResponseWriter, r *http.Request) {
		var claims boundClaims
		assert.NoError(t, json.NewDecoder(r.Body).Decode(&claims))
		_, _ = io.WriteString(w, testkit.Must(idp.mint(claims)))
	})
	return idp
}

func (idp *issuer) mint(c boundClaims) (string, error) {
	now := time.Now()
	c.Issuer, c.Issued, c.Expires = idp.name, now.Unix(), now.Add(5*time.Minute).Unix()
	return jwt.Signed(idp.signer).Claims(c).Serialize()
}

// pair runs two agents that know each other by their subjects at idp.
func (idp *issuer) pair(t *testing.T, p pairing) (*ourPeer, *sdkPeer) {
	ours := startOurs(t, p.ours, "ours", "https")
	sdk := startSDK(t, p.theirs, "sdk", idp, ours)
	ours.update(func(c *peer.Config) {
		c.Roots = x509.NewCertPool()
		c.Roots.AddCert(idp.Certificate())
		c.Trust = []peer.Rule{{OIDC: peer.OIDC{Issuer: idp.name, Subject: "sdk"}, URL: sdk.url, Grant: []string{goRead}}}
		c.Identity = identity.OIDC{Issuer: idp.name, Subject: "ours", Mint: func(_ context.Context, c identity.JWTClaims) (string, error) {
			claims := boundClaims{Subject: "ours", Audience: c.Audience, Nonce: c.Nonce}
			claims.Key.Thumbprint = c.Thumbprint
			return idp.mint(claims)
		}}
	})
	return ours, sdk
}

func TestOIDCWithTheSDK(t *testing.T) {
	each(t, allPairings[:3], func(t *testing.T, p pairing) {
		for alg := range issuerKeys {
			t.Run(string(alg), func(t *testing.T) {
				ours, sdk := startIssuer(t, alg, "/realm").pair(t, p)
				weInitiate(t, ours, sdk)
				theyInitiate(t, ours, sdk)

				ours.update(func(c *peer.Config) { c.Trust[0].OIDC.Subject = "another" })
				_, err := sdk.try("shake", order{URL: ours.url(), Grants: []string{goRead}})
				assert.ErrorContains(t, err, string(aitp.ErrPolicyViolation))
			})
		}
	})
}

// Issuers are compared as they are written (RFC-AITP-0001 §5.4.1), and the SDK
// rewrites one that has no path.
func TestTheSDKAddsASlashToABareIssuer(t *testing.T) {
	each(t, allPairings[:2], func(t *testing.T, p pairing) {
		idp := startIssuer(t, jose.EdDSA, "")
		ours, sdk := idp.pair(t, p)
		assert.Equal(t, idp.name+"/", ours.manifestAt(sdk.url).Claims().Hint.Issuer)
		_, err := ours.Handshake(t.Context(), sdk.url)
		testkit.Code(t, aitp.ErrPeerMismatch, err)
	})
}
