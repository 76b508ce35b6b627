package peer_test

import (
	"bytes"
	"crypto"
	"crypto/x509"
	"io"
	"net/http"
	"net/http/httptest"
	"sync"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/aitp-go/aitp"
	"github.com/aitp-go/aitp/aid"
	"github.com/aitp-go/aitp/denylist"
	"github.com/aitp-go/aitp/internal/testkit"
	"github.com/aitp-go/aitp/manifest"
	"github.com/aitp-go/aitp/peer"
)

// certify gives servers a certificate that is not over their keys, and returns
// the root that it chains to.
func certify(servers ...*agent) *x509.CertPool {
	web := httptest.NewTLSServer(nil)
	defer web.Close()
	for _, s := range servers {
		s.update(func(c *peer.Config) { c.Certificate = &web.TLS.Certificates[0] })
	}
	roots := x509.NewCertPool()
	roots.AddCert(web.Certificate())
	return roots
}

func TestCertificateIsPinnedOrChains(t *testing.T) {
	server, client := newWorld(t, aitp.V03, "https").pair()
	client.update(func(c *peer.Config) { c.Trust[0].URL = "" })
	var untrusted x509.UnknownAuthorityError
	require.ErrorAs(t, client.call(server, peer.Ping).err, &untrusted, "a key is pinned only for its rule's URL")

	roots := certify(server)
	client.update(func(c *peer.Config) { c.Roots = roots })
	client.call(server, peer.Ping).caller(t)
}

func TestPlainHTTPIsCalledOnlyAtARulesURL(t *testing.T) {
	server, client := newWorld(t, aitp.V03, "http").pair()
	client.update(func(c *peer.Config) { c.Trust[0].URL = "" })
	assert.ErrorContains(t, client.call(server, peer.Ping).err, "must be https")
	assert.Zero(t, server.served(manifest.Path))
}

func TestSwappedManifestIsRefused(t *testing.T) {
	w := newWorld(t, aitp.V03, "http")
	server, client := w.pair()
	other := w.agent("other")
	client.trust(other, peer.Rule{})
	theirs := do(other.plain(), request(t, http.MethodGet, other.url(manifest.Path), nil)).body
	server.on(manifest.Path, func(w http.ResponseWriter, _ *http.Request, _ http.Handler) { _, _ = io.WriteString(w, theirs) })
	err := client.call(server, peer.Ping).err
	require.ErrorIs(t, err, aitp.ErrPeerMismatch, "even another trusted agent's")
	assert.Zero(t, server.served(helloPath)+other.served(helloPath))
}

// A host that passes an agent's routes through would be sent that agent's
// token, and could have its challenges answered.
func TestTokenGoesOnlyToItsIssuersOrigin(t *testing.T) {
	w := newWorld(t, aitp.V03, "https")
	server, client := w.pair()
	relay := w.agent("relay")
	relay.mu.Lock()
	relay.handler = server.mux
	relay.mu.Unlock()
	roots := certify(relay)
	client.update(func(c *peer.Config) { c.Roots = roots })
	require.ErrorIs(t, client.call(relay, peer.Ping).err, aitp.ErrPeerMismatch)
	assert.Zero(t, relay.served(helloPath))

	client.update(func(c *peer.Config) { c.Trust[0].URL = relay.config.URL })
	client.call(relay, peer.Ping).caller(t) // the operator's own tunnel
	assert.Zero(t, server.served(helloPath))
}

func TestRotation(t *testing.T) {
	eachWorld(t, func(t *testing.T, w *world) {
		server, holder, worker := w.trio("read")
		behind := w.agent("behind")
		server.trust(behind, peer.Rule{})
		behind.trust(server, peer.Rule{})
		old, next := server.key(), newKey(t, aid.Ed25519)
		for _, partner := range []*agent{holder, worker} {
			partner.trust(server, peer.Rule{Also: []aid.AID{next.AID()}})
		}
		before, delegated := holder.call(server, "read").caller(t), holder.delegate(server, worker, "read")

		server.update(func(c *peer.Config) { c.Key, c.Previous = next, []crypto.Signer{old} })
		assert.Equal(t, before.TokenID, holder.call(server, "read").caller(t).TokenID)
		server.calledBy(worker.DelegatedClient(delegated), "read").caller(t)

		testkit.Must(server.Revoke(t.Context(), before.TokenID))
		list := testkit.Must(denylist.Verify([]byte(server.list("?issuer="+old.AID().String())), old.PublicKey(), w.revision))
		assert.True(t, list.Contains(before.TokenID))
		assert.NotEqual(t, before.TokenID, holder.call(server, "read").caller(t).TokenID)

		for _, err := range []error{behind.call(server, peer.Ping).err, func() error {
			behind.update(func(c *peer.Config) { c.Trust[0].URL = "" })
			return server.call(behind, peer.Ping).err
		}()} {
			assert.ErrorContains(t, err, old.AID().String())
			assert.ErrorContains(t, err, next.AID().String())
		}
	})
}

func TestRotationDuringAHandshakeFailsNoRequest(t *testing.T) {
	for _, path := range []string{helloPath, commitPath} {
		server, client := newWorld(t, aitp.V03, "https").pair()
		next := newKey(t, aid.Ed25519)
		client.trust(server, peer.Rule{Also: []aid.AID{next.AID()}})
		rotated := server.config
		rotated.Key, rotated.Previous = next, []crypto.Signer{server.key()}
		rotate := sync.OnceValue(func() error { return server.Update(rotated) })
		server.on(path, func(w http.ResponseWriter, r *http.Request, next http.Handler) {
			assert.NoError(t, rotate())
			next.ServeHTTP(w, r)
		})
		assert.Equal(t, next.AID(), client.token(server).Issuer())
	}
}

func TestReloadKeepsTokensThatTheRulesStillBack(t *testing.T) {
	w := newWorld(t, aitp.V03, "http")
	server, client := w.pair()
	first := client.call(server, peer.Ping).caller(t).TokenID
	client.update(func(*peer.Config) {})
	assert.Equal(t, first, client.call(server, peer.Ping).caller(t).TokenID)
	client.trust(server, peer.Rule{AID: newKey(t, aid.Ed25519).AID()})
	assert.ErrorIs(t, client.call(server, peer.Ping).err, aitp.ErrPeerMismatch)
}

func TestBadConfigIsRefusedWhole(t *testing.T) {
	a, b := newKey(t, aid.Ed25519).AID(), newKey(t, aid.Ed25519).AID()
	staff := peer.OIDC{Issuer: "https://idp.example", Subject: "s"}
	rules := func(r ...peer.Rule) func(*peer.Config) { return func(c *peer.Config) { c.Trust = r } }
	server, client := newWorld(t, aitp.V03, "http").pair()
	for says, edit := range map[string]func(*peer.Config){
		"no key":                 func(c *peer.Config) { c.Key = nil },
		"only on loopback":       func(c *peer.Config) { c.URL = "http://agent.example" },
		"has no path":            func(c *peer.Config) { c.URL = "https://agent.example/aitp" },
		"user name or password":  func(c *peer.Config) { c.URL = "https://u:secret@agent.example" },
		`"aitp/0.2" is unknown`:  func(c *peer.Config) { c.Revisions = []aitp.Revision{"aitp/0.2"} },
		"needs an Ed25519 key":   func(c *peer.Config) { c.Key, c.Revisions = newKey(t, aid.P256), []aitp.Revision{aitp.V01} },
		"token lifetime":         func(c *peer.Config) { c.TokenLifetime = 25 * time.Hour },
		"limit is negative":      func(c *peer.Config) { c.Limits.PerAID = -1 },
		"is not one of":          func(c *peer.Config) { c.Revocation.Mode = "open" },
		"go together":            func(c *peer.Config) { c.Issuers.Mode = denylist.SoftFail },
		"which no rule names":    func(c *peer.Config) { c.Issuers.Pinned = map[string][]crypto.PublicKey{"https://x": nil} },
		"Store cannot change":    func(c *peer.Config) { c.Store.Issued = &denylist.Ledger{} },
		"needs an AID":           rules(peer.Rule{Name: "x"}),
		"choose one":             rules(peer.Rule{AID: a, OIDC: staff}),
		"needs an OIDC subject":  rules(peer.Rule{OIDC: peer.OIDC{Issuer: staff.Issuer}}),
		"must be an https URL":   rules(peer.Rule{OIDC: peer.OIDC{Issuer: "http://localhost", Subject: "s"}}),
		"has that name":          rules(peer.Rule{Name: "x", AID: a}, peer.Rule{Name: "x", AID: b}),
		"already trusts":         rules(peer.Rule{AID: a}, peer.Rule{AID: b, Also: []aid.AID{a}}),
		"has the same URL":       rules(peer.Rule{AID: a, URL: "https://X"}, peer.Rule{AID: b, URL: "https://x:443/"}),
		"must be printable text": rules(peer.Rule{Name: "x\r\ny", AID: a}),
		"cannot be a grant":      rules(peer.Rule{AID: a, Grant: []string{"read\u00a0all"}}),
	} {
		c := server.config
		edit(&c)
		err := server.Update(c)
		require.ErrorContains(t, err, says)
		assert.NotContains(t, err.Error(), "secret")
	}
	client.call(server, peer.Ping).caller(t)
}

func TestAPeerThatOnlyCallsAdvertisesNoList(t *testing.T) {
	eachWorld(t, func(t *testing.T, w *world) {
		server, client := w.pair()
		advertised := make(chan string, 1)
		server.on(helloPath, func(w http.ResponseWriter, r *http.Request, next http.Handler) {
			hello := testkit.Must(io.ReadAll(r.Body))
			inline := testkit.Canonical(testkit.Get[testkit.Object](hello, "payload.manifest"))
			m := testkit.Must(testkit.Must(manifest.Parse(inline, testkit.Revisions...)).Verify(time.Now()))
			advertised <- m.Link(manifest.RevocationListKey)
			r.Body = io.NopCloser(bytes.NewReader(hello))
			next.ServeHTTP(w, r)
		})
		client.token(server)
		assert.Equal(t, client.url("/.well-known/aitp-revocation-list"), <-advertised)

		client.update(func(c *peer.Config) { c.URL = "" })
		client.token(server)
		assert.Empty(t, <-advertised)
	})
}
