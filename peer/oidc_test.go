package peer_test

import (
	"context"
	"crypto"
	"crypto/x509"
	"encoding/json"
	"net/http"
	"net/http/httptest"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/go-jose/go-jose/v4"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/aitp-go/aitp"
	"github.com/aitp-go/aitp/aid"
	"github.com/aitp-go/aitp/denylist"
	"github.com/aitp-go/aitp/identity"
	"github.com/aitp-go/aitp/internal/testkit"
	"github.com/aitp-go/aitp/peer"
)

// A provider is an OIDC issuer on loopback.
type provider struct {
	*httptest.Server
	world    *world
	key      atomic.Pointer[jose.JSONWebKey]
	down     atomic.Bool
	requests atomic.Int64
}

func (w *world) provider() *provider {
	p := &provider{world: w}
	p.rotate("first", newKey(w.t, aid.P256).Signer())
	p.Server = httptest.NewTLSServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		switch p.requests.Add(1); {
		case p.down.Load():
			w.WriteHeader(http.StatusBadGateway)
		case r.URL.Path == "/keys" && !strings.Contains(r.Header.Get("Accept"), "application/jwk-set+json"):
			w.WriteHeader(http.StatusNotAcceptable) // as Kubernetes does
		case r.URL.Path == "/keys":
			_ = json.NewEncoder(w).Encode(jose.JSONWebKeySet{Keys: []jose.JSONWebKey{p.key.Load().Public()}})
		default:
			_ = json.NewEncoder(w).Encode(map[string]string{"issuer": p.URL, "jwks_uri": p.URL + "/keys"})
		}
	}))
	w.t.Cleanup(p.Close)
	return p
}

func (p *provider) rotate(id string, key crypto.PrivateKey) {
	p.key.Store(&jose.JSONWebKey{KeyID: id, Key: key})
}

// enrol makes a present this provider's identity.
func (p *provider) enrol(a *agent, subject string) {
	mint := func(_ context.Context, c identity.JWTClaims) (string, error) {
		now := p.world.now().Unix()
		claims := testkit.Must(json.Marshal(map[string]any{
			"iss": p.URL, "sub": subject, "aud": c.Audience, "nonce": c.Nonce, "iat": now, "exp": now + 60, "cnf": map[string]string{"jkt": c.Thumbprint},
		}))
		signer := testkit.Must(jose.NewSigner(jose.SigningKey{Algorithm: jose.ES256, Key: p.key.Load()}, nil))
		return testkit.Must(signer.Sign(claims)).CompactSerialize()
	}
	a.update(func(c *peer.Config) { c.Identity = identity.OIDC{Issuer: p.URL, Subject: subject, Mint: mint} })
}

// staffed returns a server that trusts the provider's subject agent-7, and that
// agent.
func (w *world) staffed() (server, client *agent, p *provider) {
	server, client = w.pair()
	p = w.provider()
	p.enrol(client, "agent-7")
	server.trust(client, peer.Rule{OIDC: peer.OIDC{Issuer: p.URL, Subject: "agent-7"}, Grant: []string{"read", "write"}})
	server.update(func(c *peer.Config) {
		c.Roots = x509.NewCertPool()
		c.Roots.AddCert(p.Certificate())
	})
	return server, client, p
}

func TestOIDC(t *testing.T) {
	eachWorld(t, func(t *testing.T, w *world) {
		server, client, p := w.staffed()
		caller := client.call(server, "read").caller(t)
		assert.Equal(t, [3]string{"client", p.URL, "agent-7"}, [3]string{caller.Peer, caller.Issuer, caller.Subject})

		p.rotate("second", newKey(t, aid.P256).Signer())
		client.token(server)
		assert.EqualValues(t, 4, p.requests.Load(), "discovery and keys, once for each key")

		p.enrol(client, "intruder")
		_, err := client.Handshake(t.Context(), server.config.URL)
		require.ErrorIs(t, err, aitp.ErrPolicyViolation)

		server.update(func(c *peer.Config) {
			c.Trust = append(c.Trust, peer.Rule{Name: "everyone", OIDC: peer.OIDC{Issuer: p.URL, Subject: "*"}})
		})
		assert.Equal(t, []string{peer.Ping}, client.token(server).Grants())
	})
}

func TestUntrustedIssuerIsNeverContacted(t *testing.T) {
	w := newWorld(t, aitp.V03, "http")
	server, client, _ := w.staffed()
	stranger := w.provider()
	stranger.enrol(client, "agent-7")
	assert.ErrorIs(t, client.call(server, "read").err, aitp.ErrIncompatibleTrustAnchors)
	assert.Zero(t, stranger.requests.Load())
}

func TestIssuersCertificateIsVerified(t *testing.T) {
	server, client, p := newWorld(t, aitp.V03, "http").staffed()
	server.update(func(c *peer.Config) { c.Roots = x509.NewCertPool() })
	assert.ErrorIs(t, client.call(server, "read").err, aitp.ErrKeyResolutionFailed)
	assert.Zero(t, p.requests.Load())
}

func TestOfflineUsesOnlyPinnedKeys(t *testing.T) {
	server, client, p := newWorld(t, aitp.V03, "http").staffed()
	server.update(func(c *peer.Config) { c.Issuers.Offline = true })
	require.ErrorIs(t, client.call(server, "read").err, aitp.ErrKeyResolutionFailed)
	server.update(func(c *peer.Config) {
		c.Issuers.Pinned = map[string][]crypto.PublicKey{p.URL: {p.key.Load().Public().Key}}
	})
	client.call(server, "read").caller(t)
	assert.Zero(t, p.requests.Load())
}

func TestKeyResolutionModes(t *testing.T) {
	for mode, want := range map[denylist.Mode][]string{
		denylist.FailClosed: nil, denylist.SoftFail: {peer.Ping, "read"}, denylist.FailOpen: {peer.Ping, "read", "write"},
	} {
		server, client, p := newWorld(t, aitp.V03, "http").staffed()
		server.update(func(c *peer.Config) {
			if c.Issuers.Mode = mode; mode == denylist.SoftFail {
				c.Issuers.Safe = []string{"read"}
			}
		})
		client.token(server)
		p.down.Store(true)
		p.rotate("renamed", p.key.Load().Key)
		if token, err := client.Handshake(t.Context(), server.config.URL); want == nil {
			assert.ErrorIs(t, err, aitp.ErrKeyResolutionFailed)
		} else if assert.NoError(t, err) {
			assert.Equal(t, want, token.Grants())
		}
		p.rotate("unheard of", newKey(t, aid.P256).Signer())
		_, err := client.Handshake(t.Context(), server.config.URL)
		assert.Error(t, err, "no mode accepts a JWT that no known key signed")
	}
}

func TestAMismatchShowsHowTheIssuerWasSpelled(t *testing.T) {
	server, client, p := newWorld(t, aitp.V03, "http").staffed()
	client.update(func(c *peer.Config) { c.Identity = identity.OIDC{Issuer: p.URL + "/", Subject: "agent-7"} })
	_, err := server.Handshake(t.Context(), client.config.URL)
	testkit.Code(t, aitp.ErrPeerMismatch, err)
	assert.ErrorContains(t, err, `"agent-7" at "`+p.URL+`/"`)
}
