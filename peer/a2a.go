package peer

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net/http"
	"net/url"
	"slices"
	"strings"

	"github.com/aitp-go/aitp"
	"github.com/aitp-go/aitp/ext/a2a"
	"github.com/aitp-go/aitp/identity"
	"github.com/aitp-go/aitp/internal/wire"
	"github.com/aitp-go/aitp/manifest"
)

const extensionsHeader = "A2a-Extensions"

func (n *node) loadA2A() error {
	for _, path := range n.Drafts.A2APaths {
		switch {
		case !n.Drafts.A2A:
			return errors.New("A2A paths need A2A to be on")
		case n.URL == noListener || !strings.HasPrefix(n.URL, "https://"):
			return errors.New("serving A2A needs an https URL")
		case !strings.HasPrefix(path, "/") || strings.ContainsAny(path, `?#\`) || !wire.IsURI(n.URL+path):
			return fmt.Errorf("the A2A path %q must look like /a2a", path)
		}
		n.drafts.interfaces = append(n.drafts.interfaces, n.URL+path)
	}
	return nil
}

// AgentCard returns an A2A agent card with the binding to this peer's manifest
// added, as [a2a.Declare] describes. Serve it to anyone at [a2a.CardPath], and
// make it again after the peer's key or [Drafts].A2APaths change.
func (p *Peer) AgentCard(card []byte) ([]byte, error) {
	n := p.current.Load()
	if len(n.drafts.interfaces) == 0 {
		return nil, errOff("A2APaths")
	}
	a, err := n.agent(aitp.V03)
	if err != nil {
		return nil, err
	}
	return a2a.Declare(card, a.Manifest, n.URL+manifest.Path)
}

// An A2AAgent is an agent whose card is bound to its manifest.
type A2AAgent struct {
	Manifest *manifest.Manifest
	// Card is as it was served. Nothing in it is the agent's signed word.
	Card []byte
	// Interfaces are the URLs to call, in the card's order: those of its
	// interfaces that the manifest lists. There is at least one.
	Interfaces []string
	// Client is [Peer.Client] for this agent, and for those URLs and the paths
	// under them alone. If the agent changes its key, resolve its card again.
	Client *http.Client
}

// ResolveCard follows an A2A agent card to an agent that a rule trusts
// (RFC-AITP-0014 §4.2). A URL without a path means [a2a.CardPath]. An interface
// counts only at the origin where the agent shakes hands.
func (p *Peer) ResolveCard(ctx context.Context, cardURL string) (*A2AAgent, error) {
	n := p.current.Load()
	if !n.Drafts.A2A {
		return nil, errOff("A2A")
	}
	source, document, err := n.fetchCard(ctx, cardURL)
	if err != nil {
		return nil, err
	}
	card, err := a2a.ParseCard(document)
	if err != nil {
		return nil, err
	}
	m, err := source.manifestOf(ctx, card)
	if err != nil {
		return nil, err
	}
	home, interfaces, err := n.bind(card, m)
	if err != nil {
		return nil, err
	}
	client := p.Client()
	client.Transport = boundTransport{transport{peer: p}, m, home, interfaces}
	return &A2AAgent{Manifest: m, Card: document, Interfaces: slices.Clone(interfaces), Client: client}, nil
}

func (n *node) fetchCard(ctx context.Context, cardURL string) (*link, []byte, error) {
	u, err := parseURL(cardURL)
	if err != nil {
		return nil, nil, err
	}
	l, err := n.link(u)
	if err != nil {
		return nil, nil, err
	}
	if u.Path == "" || u.Path == "/" {
		u.Path = a2a.CardPath
	}
	document, err := get(ctx, l.transport, u.String(), a2a.MaxCardSize)
	return l, document, err
}

// manifestOf is step 3. The card's URL for the manifest is a stranger's word,
// unless it is on the card's own origin; and a rule's URL comes before either.
func (l *link) manifestOf(ctx context.Context, card a2a.Card) (*manifest.Manifest, error) {
	target := card.ManifestURL
	if rule := l.policy.match(identity.Identity{AID: card.AID, Type: manifest.PinnedKey}); rule != nil && rule.URL != "" {
		target = rule.URL + manifest.Path
	}
	var document []byte
	u, err := parseURL(target)
	if err == nil && originOf(u) == l.origin {
		document, err = get(ctx, l.transport, target, manifest.MaxSize)
	} else {
		document, err = l.fetch(ctx, target, manifest.MaxSize)
	}
	if err != nil {
		return nil, &aitp.Error{Code: aitp.ErrManifestNotFound, Cause: err}
	}
	return manifest.Verify(document, l.Now(), aitp.V03)
}

// bind is steps 4 to 6. It returns the origin to call the agent at, and its
// interfaces there.
func (n *node) bind(card a2a.Card, m *manifest.Manifest) (home string, interfaces []string, err error) {
	rule := n.policy.expect(m)
	if rule == nil {
		return "", nil, aitp.Errorf(aitp.ErrIdentityFailed, "no rule trusts %s, which the card leads to", m.AID())
	}
	l, err := n.linkTo(cmp.Or(rule.URL, m.Claims().Endpoint))
	if err != nil {
		return "", nil, err
	}
	refusal := aitp.Errorf(aitp.ErrIdentityFailed, "the card has no interface at %s, where %s shakes hands", l.origin, m.AID())
	for _, listed := range card.Interfaces {
		if err := card.Bind(m, listed); err != nil {
			refusal = err
		} else if target, own := l.own(m, listed); own {
			interfaces = append(interfaces, target)
		}
	}
	if len(interfaces) == 0 {
		return "", nil, refusal
	}
	return l.origin, interfaces, m.Admits(n.Identity.Hint(n.key.AID()), n.key.AID())
}

// boundTransport is RFC-AITP-0014 §5.1.
type boundTransport struct {
	transport
	manifest   *manifest.Manifest
	home       string
	interfaces []string
}

func (t boundTransport) RoundTrip(r *http.Request) (*http.Response, error) {
	if err := t.check(r); err != nil {
		if r.Body != nil {
			r.Body.Close()
		}
		return nil, err
	}
	r = cloneRequest(r.Context(), r)
	if active := r.Header.Values(extensionsHeader); !strings.Contains(strings.Join(active, ","), a2a.ExtensionURI) {
		r.Header.Set(extensionsHeader, strings.Join(append(active, a2a.ExtensionURI), ","))
	}
	return t.transport.RoundTrip(r)
}

func (t boundTransport) check(r *http.Request) error {
	if !slices.ContainsFunc(t.interfaces, func(base string) bool { return under(r.URL, base) }) {
		return aitp.Errorf(aitp.ErrIdentityFailed, "the manifest of %s lists no interface at %.200q", t.manifest.AID(), originOf(r.URL)+r.URL.Path)
	}
	l, err := t.peer.current.Load().linkTo(t.home)
	if err != nil {
		return err
	}
	h, err := l.slot("").acquire(r.Context(), nil)
	if err == nil && h.token.Issuer() != t.manifest.AID() {
		err = aitp.Errorf(aitp.ErrPeerMismatch, "%s answers as %s, and its card was bound to %s", t.home, h.token.Issuer(), t.manifest.AID())
	}
	return err
}

// under reports whether u is an interface's URL or a path below it.
func under(u *url.URL, base string) bool {
	b, err := url.Parse(base)
	return err == nil && originOf(u) == originOf(b) && !slices.Contains(strings.Split(u.Path, "/"), "..") &&
		strings.HasPrefix(u.Path+"/", strings.TrimSuffix(b.Path, "/")+"/")
}
