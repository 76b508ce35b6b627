package peer

import (
	"context"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"net"
	"net/http"
	"net/url"
	"strings"
	"sync"
	"time"

	lru "github.com/hashicorp/golang-lru/v2"

	"github.com/aitp-go/aitp"
	"github.com/aitp-go/aitp/aid"
	"github.com/aitp-go/aitp/denylist"
	"github.com/aitp-go/aitp/internal/safedial"
	"github.com/aitp-go/aitp/internal/sendonce"
	"github.com/aitp-go/aitp/manifest"
)

const (
	maxLinks       = 1 << 14
	maxSlots       = 1 << 8 // tokens at one origin: our own, and one for each delegation
	maxIdlePerLink = 64
	dialTimeout    = 10 * time.Second
)

// A link is what this peer knows of one origin that it calls.
type link struct {
	*node
	origin    string
	rule      *Rule // the rule with this URL, or nil
	transport *http.Transport
	stranger  bool // made for one lookup at a hop's issuer that no rule names

	mu       sync.Mutex
	manifest *manifest.Manifest
	list     *denylist.List
	slots    *lru.Cache[string, *slot] // by delegation, or "" for our own token
}

func newLinks() *lru.Cache[string, *link] {
	// The constructors here fail only on a size below 1.
	links, _ := lru.NewWithEvict(maxLinks, func(_ string, l *link) { l.transport.CloseIdleConnections() })
	return links
}

// link returns the link to a URL that the application chose.
func (n *node) link(u *url.URL) (*link, error) {
	origin := originOf(u)
	if l, ok := n.links.Get(origin); ok {
		return l, nil
	}
	if u.Hostname() == "" { // x509 would then check no name at all
		return nil, fmt.Errorf("%.200q has no host", origin)
	}
	l := &link{node: n, origin: origin, rule: n.policy.byOrigin[origin]}
	if u.Scheme != "https" && l.rule == nil && origin != n.URL {
		return nil, fmt.Errorf("%.200q must be https: plain http works only for a loopback URL in a rule", origin)
	}
	l.slots, _ = lru.New[string, *slot](maxSlots)
	l.transport = newTransport((&net.Dialer{Timeout: dialTimeout}).DialContext, &tls.Config{
		MinVersion:         tls.VersionTLS13,
		InsecureSkipVerify: true, //nolint:gosec // VerifyConnection does it, and also knows pinned keys
		VerifyConnection:   func(cs tls.ConnectionState) error { return l.verifyServer(u.Hostname(), cs.PeerCertificates) },
		// Withheld from a server that asks for another issuer or algorithm, and would hang up on it.
		Certificates: []tls.Certificate{*n.certificate},
	})
	if first, found, _ := n.links.PeekOrAdd(origin, l); found {
		return first, nil
	}
	return l, nil
}

func (n *node) linkTo(text string) (*link, error) {
	u, err := parseURL(text)
	if err != nil {
		return nil, err
	}
	return n.link(u)
}

// verifyServer accepts a certificate that holds a key pinned for this origin,
// or that chains to a trusted root for the host.
func (l *link) verifyServer(host string, chain []*x509.Certificate) error {
	id, err := aid.FromPublic(chain[0].PublicKey)
	pinnable := err == nil && l.rule != nil && !l.rule.AID.IsZero()
	if pinnable && l.rule.pins(id) {
		return nil
	}
	options := x509.VerifyOptions{DNSName: host, Roots: l.Roots, Intermediates: x509.NewCertPool(), CurrentTime: l.Now()}
	for _, intermediate := range chain[1:] {
		options.Intermediates.AddCert(intermediate)
	}
	if _, err = chain[0].Verify(options); err != nil && pinnable {
		return fmt.Errorf("%w; nor is its certificate from a trusted authority (%w)", l.mismatch(id.String()), err)
	}
	return err
}

// mismatch names both the agent that answered and the one that was expected.
func (l *link) mismatch(found string) error {
	return aitp.Errorf(aitp.ErrPeerMismatch, "%s answers as %s, but rule %q expects %s; if it has a new key, confirm that with its operator before trusting it",
		l.origin, found, l.rule.Name, l.rule.expects())
}

// claimed says who a manifest's agent claims to be. Issuers are compared as they
// are written, so the spelling is shown.
func claimed(m *manifest.Manifest) string {
	if hint := m.Claims().Hint; hint.Type == manifest.OIDC {
		return fmt.Sprintf("%s (%.200q at %.200q)", m.AID(), hint.Subject, hint.Issuer)
	}
	return m.AID().String()
}

// guardedTransport is for URLs that another party supplied.
func (n *node) guardedTransport() *http.Transport {
	dialer := safedial.Dialer{
		Named:  func(host string) bool { return n.policy.hosts[strings.ToLower(host)] },
		Lookup: net.DefaultResolver.LookupNetIP,
		Dial:   (&net.Dialer{Timeout: dialTimeout}).DialContext,
	}
	t := newTransport(dialer.DialContext, &tls.Config{MinVersion: tls.VersionTLS13, RootCAs: n.Roots, Time: n.Now})
	t.MaxIdleConns = maxIdlePerLink
	return t
}

// newTransport uses no proxy from the environment, and leaves bodies as they are.
func newTransport(dial func(context.Context, string, string) (net.Conn, error), config *tls.Config) *http.Transport {
	return &http.Transport{
		DialContext: dial, Proxy: sendonce.Proxy, TLSClientConfig: config, ForceAttemptHTTP2: true, DisableCompression: true,
		TLSHandshakeTimeout: dialTimeout, MaxResponseHeaderBytes: maxHeaderBytes, MaxIdleConnsPerHost: maxIdlePerLink,
		// Shorter than our servers', so that the client closes first.
		IdleConnTimeout: idleTimeout - dialTimeout,
		HTTP2:           &http.HTTP2Config{SendPingTimeout: idleTimeout / 3},
	}
}

var errSwitched = errors.New("the server switched protocols unasked")

// roundTrip refuses a 101 that r did not ask for. Its body would be the bare
// connection, on which no context ends a read.
func roundTrip(t http.RoundTripper, r *http.Request) (*http.Response, error) {
	response, err := t.RoundTrip(r)
	if err == nil && response.StatusCode == http.StatusSwitchingProtocols && r.Header.Get("Upgrade") == "" {
		response.Body.Close()
		return nil, errSwitched
	}
	return response, err
}

func (n *node) closeIdle() {
	for _, l := range n.links.Values() {
		l.transport.CloseIdleConnections()
	}
	n.guarded.CloseIdleConnections()
}
