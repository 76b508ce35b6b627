package peer

import (
	"context"
	"crypto/rand"
	"encoding/json"
	"fmt"
	"net/url"
	"sync"
	"sync/atomic"
	"time"

	"github.com/aitp-go/aitp"
	"github.com/aitp-go/aitp/denylist"
	"github.com/aitp-go/aitp/handshake"
	"github.com/aitp-go/aitp/identity"
	"github.com/aitp-go/aitp/internal/issuerkeys"
	"github.com/aitp-go/aitp/internal/wire"
	"github.com/aitp-go/aitp/manifest"
)

const (
	// A manifest is signed again halfway through its life, which is at least
	// twice a token's. So no token is ever cut short by its manifest.
	manifestLifetime = 24 * time.Hour
	// maxManifest leaves room in a 64 KiB message for the request beside it.
	maxManifest = 24 << 10
)

// agentCache holds the handshake's side of this peer in one revision.
type agentCache struct {
	signing sync.Mutex
	agent   atomic.Pointer[handshake.Agent]
}

// agent returns the peer's side of a handshake, with a manifest that is young.
// If the signer is slow or failing, the old manifest serves until it expires.
func (n *node) agent(rev aitp.Revision) (*handshake.Agent, error) {
	cache, now := n.agents[rev], n.Now()
	old := cache.agent.Load()
	if young(old, now) {
		return old, nil
	}
	usable := old != nil && old.Manifest.Fresh(now) == nil
	if !takeTurn(&cache.signing, usable) {
		return old, nil
	}
	defer cache.signing.Unlock()
	if old = cache.agent.Load(); young(old, now) {
		return old, nil
	}
	m, err := n.signManifest(rev, now)
	if err != nil {
		if usable {
			return old, nil
		}
		return nil, err
	}
	a := &handshake.Agent{
		Key: n.key, Manifest: m, Prover: n.Identity, Trust: n.trust(), Policy: n.allowance, Request: n.request,
		TokenLifetime: n.TokenLifetime, Now: n.Now, Rand: rand.Reader,
	}
	cache.agent.Store(a)
	return a, nil
}

// takeTurn takes the lock of a signer and reports true, unless another has it
// and the caller can do without.
func takeTurn(signing *sync.Mutex, optional bool) bool {
	if optional {
		return signing.TryLock()
	}
	signing.Lock()
	return true
}

func young(a *handshake.Agent, now time.Time) bool {
	if a == nil {
		return false
	}
	c := a.Manifest.Claims()
	age := now.Sub(c.Published)
	return -wire.Window < age && age < c.Expires.Sub(c.Published)/2
}

func (n *node) signManifest(rev aitp.Revision, now time.Time) (*manifest.Manifest, error) {
	m, err := manifest.Sign(n.key, n.withDrafts(manifest.Claims{
		Revision: rev, Hint: n.Identity.Hint(n.key.AID()), Endpoint: n.URL + helloPath,
		Anchors: sorted(n.policy.issuers), IdentityTypes: n.policy.identityTypes(), Offered: sorted(n.policy.offers),
		Published: now, Expires: now.Add(max(manifestLifetime, 2*(n.TokenLifetime+time.Hour))),
		Extensions: n.extensions(rev),
	}), rand.Reader)
	if err == nil && len(m.Inline()) > maxManifest {
		return nil, fmt.Errorf("it would be larger than %d bytes: the rules name too many different grants or issuers", maxManifest)
	}
	return m, err
}

// extensions names the revocation list, unless the peer has nowhere to serve it.
// A verifier may excuse a missing list, and not one that it cannot fetch.
func (n *node) extensions(rev aitp.Revision) map[string]json.RawMessage {
	if n.URL == noListener {
		return map[string]json.RawMessage{}
	}
	list := n.URL + listPath
	if rev != n.Revisions[0] {
		list += "?revision=" + url.QueryEscape(string(rev))
	}
	return map[string]json.RawMessage{manifest.RevocationListKey: wire.Quote(list)}
}

func (n *node) trust() identity.Trust {
	return identity.Trust{Pinned: n.policy.pinned, Issuers: issuers{n}, X509Bundles: n.Drafts.X509Bundles, JWTBundles: n.Drafts.JWTBundles}
}

// allowance is the most that an identity may have now.
func (n *node) allowance(id identity.Identity) handshake.Allowance {
	rule := n.policy.match(id)
	switch {
	case rule == nil:
		return handshake.Allowance{}
	case id.Degraded:
		return handshake.Allowance{Grants: wire.Intersect(rule.Grant, withPing(n.Issuers.Safe))}
	}
	return handshake.Allowance{Grants: rule.Grant, Delegable: rule.Delegate}
}

func (n *node) request(peer *manifest.Manifest) []string {
	if rule := n.policy.expect(peer); rule != nil && rule.Request != nil {
		return rule.Request
	}
	return peer.Claims().Offered
}

// issuers implements [identity.Issuers] from the rules.
type issuers struct{ *node }

func (n issuers) Trusts(issuer string) bool { return n.policy.issuers[issuer] }

func (n issuers) Keys(ctx context.Context, issuer, keyID string) (identity.IssuerKeys, error) {
	c := n.Issuers
	if pinned, ok := c.Pinned[issuer]; ok {
		return identity.IssuerKeys{Keys: pinned}, nil
	}
	keys, degraded, err := n.peer.issuerKeys.Keys(ctx, issuer, keyID, issuerkeys.Options{
		Get: func(ctx context.Context, url string) ([]byte, error) { return n.fetch(ctx, url, maxKeySet) },
		Now: n.Now, TTL: c.CacheTTL, Offline: c.Offline, Lenient: c.Mode == denylist.SoftFail || c.Mode == denylist.FailOpen,
	})
	if degraded {
		n.Logger.WarnContext(ctx, "an issuer's keys could not be refreshed", "issuer", issuer, "mode", c.Mode)
	}
	return identity.IssuerKeys{Keys: keys, Degraded: degraded && c.Mode == denylist.SoftFail}, err
}
