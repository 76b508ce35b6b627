package interop

import (
	"crypto/tls"
	"crypto/x509"
	"encoding/json"
	"io"
	"log/slog"
	"net"
	"net/http"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/aitp-go/aitp"
	"github.com/aitp-go/aitp/aid"
	"github.com/aitp-go/aitp/denylist"
	"github.com/aitp-go/aitp/internal/selfcert"
	"github.com/aitp-go/aitp/internal/testkit"
	"github.com/aitp-go/aitp/manifest"
	"github.com/aitp-go/aitp/peer"
	"github.com/aitp-go/aitp/tct"
)

// What our peers grant.
const (
	goRead  = "go.read"
	goWrite = "go.write"
)

// An ourPeer is package peer, serving on loopback. /resource needs goRead.
type ourPeer struct {
	*peer.Peer
	t           *testing.T
	key         *aid.Key
	config      peer.Config
	mux         *http.ServeMux
	certificate *x509.Certificate
}

// startOurs runs a peer that trusts nobody yet, with the key of this name.
func startOurs(t *testing.T, s testkit.Suite, name, scheme string) *ourPeer {
	t.Helper()
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	require.NoError(t, err)
	p := &ourPeer{t: t, key: s.Key(name), mux: http.NewServeMux()}
	certificate := certificateOver(p.key)
	p.certificate, p.config = certificate.Leaf, peer.Config{
		Key: p.key, URL: scheme + "://" + listener.Addr().String(), Revisions: []aitp.Revision{s.Revision},
		Certificate: &certificate, Logger: testLogger(t),
	}
	p.Peer, err = peer.New(p.config)
	require.NoError(t, err)
	p.mux.Handle("/", p.Handler())
	p.mux.Handle("/resource", p.Require(goRead, http.HandlerFunc(describeCaller)))
	server := p.Server(p.mux)
	if scheme == "https" {
		go server.ServeTLS(listener, "", "") //nolint:errcheck // ends with Close
	} else {
		go server.Serve(listener) //nolint:errcheck // ends with Close
	}
	t.Cleanup(func() {
		server.Close()
		p.Client().CloseIdleConnections()
	})
	return p
}

func testLogger(t *testing.T) *slog.Logger { return slog.New(slog.NewTextHandler(t.Output(), nil)) }

func certificateOver(key *aid.Key) tls.Certificate {
	return testkit.Must(selfcert.New(key, "127.0.0.1", time.Now()))
}

func describeCaller(w http.ResponseWriter, r *http.Request) {
	caller, _ := peer.FromContext(r.Context())
	_ = json.NewEncoder(w).Encode(result{AID: caller.AID, JTI: caller.TokenID, Grants: caller.Grants})
}

func (p *ourPeer) url() string { return p.config.URL }

func (p *ourPeer) update(edit func(*peer.Config)) {
	p.t.Helper()
	edit(&p.config)
	require.NoError(p.t, p.Update(p.config))
}

// trust lets an agent have, and delegate, all that our peers grant.
func (p *ourPeer) trust(id aid.AID, url string) {
	p.update(func(c *peer.Config) {
		c.Trust = append(c.Trust, peer.Rule{AID: id, URL: url, Grant: []string{goRead, goWrite}, Delegate: true})
	})
}

func (p *ourPeer) shake(url string) *tct.Token {
	p.t.Helper()
	token, err := p.Handshake(p.t.Context(), url)
	require.NoError(p.t, err)
	return token
}

// visitor returns a client that knows nothing of AITP, and trusts p's certificate.
func (p *ourPeer) visitor(certificates ...tls.Certificate) *http.Client {
	roots := x509.NewCertPool()
	roots.AddCert(p.certificate)
	return &http.Client{Transport: &http.Transport{
		TLSClientConfig: &tls.Config{RootCAs: roots, Certificates: certificates}, DisableKeepAlives: true,
	}}
}

// present sends a token to p's /resource, over a channel that proves key.
func (p *ourPeer) present(key *aid.Key, token string) (result, error) {
	r := request(p.t, p.url()+"/resource", nil)
	r.Header.Set(tokenHeader, token)
	return decode[result](p.visitor(certificateOver(key)), r)
}

// fetch returns the body at a URL of p's or of a plain HTTP peer's.
func (p *ourPeer) fetch(url string) []byte {
	p.t.Helper()
	response, err := p.visitor().Do(request(p.t, url, nil))
	require.NoError(p.t, err)
	defer response.Body.Close()
	require.Equal(p.t, http.StatusOK, response.StatusCode)
	return testkit.Must(io.ReadAll(response.Body))
}

func (p *ourPeer) manifestAt(url string) *manifest.Manifest {
	p.t.Helper()
	m, err := manifest.Verify(p.fetch(url+manifest.Path), time.Now(), p.config.Revisions...)
	require.NoError(p.t, err)
	return m
}

// bob runs another peer of ours; it and p trust each other.
func (p *ourPeer) bob(s testkit.Suite) *ourPeer {
	other := startOurs(p.t, s, "bob", "https")
	other.trust(p.AID(), p.url())
	p.trust(other.AID(), other.url())
	return other
}

func (p *ourPeer) revoke(id string) {
	p.t.Helper()
	_, err := p.Revoke(p.t.Context(), id)
	require.NoError(p.t, err)
}

// listOf fetches and verifies the revocation list of the agent at url.
func (p *ourPeer) listOf(url string) *denylist.List {
	p.t.Helper()
	m := p.manifestAt(url)
	list, err := denylist.Verify(p.fetch(m.Link(manifest.RevocationListKey)), m.PublicKey(), p.config.Revisions...)
	require.NoError(p.t, err)
	return list
}
