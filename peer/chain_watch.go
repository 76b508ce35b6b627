package peer

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/aitp-go/aitp/denylist"
	"github.com/aitp-go/aitp/identity"
	"github.com/aitp-go/aitp/internal/wire"
	"github.com/aitp-go/aitp/manifest"
)

const (
	// maxWatched bounds the hops whose verdict is remembered. Their issuers may
	// be strangers, so the lists themselves are not kept.
	maxWatched = 1 << 14
	// hopRetry is how long a failure to get a hop's list is remembered.
	hopRetry = 5 * time.Second
	// hopTimeout bounds fetching one issuer's manifest and list.
	hopTimeout = 5 * time.Second
)

// A verdict is what a hop's issuer last said of it.
type verdict struct {
	revoked     bool  // which is final
	listed      bool  // a usable list was had
	unresolved  error // why the issuer's manifest was not
	from, until time.Time
}

func (v *verdict) holds(now time.Time) bool {
	return v.revoked || now.After(v.from.Add(-wire.Window)) && now.Before(v.until)
}

// A hopWatch lets all the requests that rest on one hop share each fetch.
type hopWatch struct {
	fetching sync.Mutex
	last     atomic.Pointer[verdict]
}

// verdictOn returns a verdict that holds now, and with refetch one that was
// reached during the call.
func (n *node) verdictOn(ctx context.Context, hop denylist.Hop, refetch bool) *verdict {
	w, watched := n.drafts.hops.Get(hop)
	if !watched {
		w = &hopWatch{}
		w.last.Store(&verdict{})
		if first, found, _ := n.drafts.hops.PeekOrAdd(hop, w); found {
			w = first
		}
	}
	seen := w.last.Load()
	if seen.revoked || !refetch && seen.holds(n.Now()) {
		return seen
	}
	w.fetching.Lock()
	defer w.fetching.Unlock()
	if newer := w.last.Load(); newer != seen {
		return newer
	}
	// One request's leaving must not decide for the others.
	ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), hopTimeout)
	defer cancel()
	v := n.lookUp(ctx, hop)
	if !v.listed && seen.listed && seen.holds(n.Now()) {
		v = new(*seen) // the last list is still young enough; a copy tells those waiting that we asked
	}
	w.last.Store(v)
	return v
}

// lookUp asks a hop's issuer. The verdict holds for as long as its list is usable.
func (n *node) lookUp(ctx context.Context, hop denylist.Hop) *verdict {
	list, err := n.listOf(ctx, hop)
	now := n.Now()
	if err != nil {
		n.Logger.WarnContext(ctx, "the manifest of a hop's issuer could not be had", "aid", hop.Issuer.String(), "cause", err.Error())
	}
	if !n.Revocation.Usable(list, hop.Issuer, now) {
		return &verdict{unresolved: err, from: now, until: now.Add(hopRetry)}
	}
	c := list.Claims()
	// A list dated ahead of our clock is believed no longer for that.
	until := earliest(c.Expires, earliest(c.Published, now).Add(n.Revocation.MaxAge))
	return &verdict{revoked: list.Contains(hop.ID), listed: true, from: now, until: until}
}

// listOf fails if the manifest of a hop's issuer cannot be had, and returns nil
// if only its list cannot.
func (n *node) listOf(ctx context.Context, hop denylist.Hop) (*denylist.List, error) {
	l, err := n.linkOf(hop)
	if err != nil {
		return nil, err
	}
	if l.stranger {
		defer l.transport.CloseIdleConnections()
	}
	m, err := l.currentManifest(ctx, true)
	if err != nil {
		return nil, err
	}
	if m.AID() != hop.Issuer {
		return nil, fmt.Errorf("%s serves the manifest of %s", l.origin, m.AID())
	}
	return l.currentList(ctx, m), nil
}

// homeOf returns the URL of a hop's issuer: the operator's word, or else the
// hop's own, or else "".
func (n *node) homeOf(hop denylist.Hop) string {
	if rule := n.policy.match(identity.Identity{AID: hop.Issuer, Type: manifest.PinnedKey}); rule != nil && rule.URL != "" {
		return rule.URL
	}
	return strings.TrimSuffix(hop.ManifestURL, manifest.Path)
}

// linkOf returns a link to a hop's issuer. One that no rule names goes only where
// [node.fetch] would, but also accepts a certificate over the issuer's own key.
func (n *node) linkOf(hop denylist.Hop) (*link, error) {
	home := n.homeOf(hop)
	if home == "" {
		return nil, errors.New("neither a rule nor the hop says where it is")
	}
	u, err := parseOrigin(home)
	switch {
	case err != nil:
		return nil, fmt.Errorf("the hop's URL is not that of a manifest at %s", manifest.Path)
	case n.policy.byOrigin[originOf(u)] != nil:
		return n.link(u)
	case u.Scheme != "https":
		return nil, fmt.Errorf("%.200q is not an https URL, and no rule has it", home)
	}
	l := &link{node: n, origin: originOf(u), rule: &Rule{Name: "hop " + hop.ID, AID: hop.Issuer}, transport: n.guardedTransport(), stranger: true}
	l.transport.TLSClientConfig.InsecureSkipVerify = true // VerifyConnection does it
	l.transport.TLSClientConfig.VerifyConnection = func(cs tls.ConnectionState) error { return l.verifyServer(u.Hostname(), cs.PeerCertificates) }
	return l, nil
}
