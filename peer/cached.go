package peer

import "time"

// Cached says when each of a peer's caches was last refreshed, for monitoring.
// A time is zero if that cache is empty.
type Cached struct {
	Manifest   time.Time // the peer's own
	IssuerKeys time.Time // the oldest keys that were fetched from an OIDC issuer
	// RevocationList is the oldest list that was fetched from another agent.
	RevocationList time.Time
}

// Cached reports on the peer's caches.
func (p *Peer) Cached() Cached {
	n := p.current.Load()
	c := Cached{Manifest: n.agents[n.Revisions[0]].agent.Load().Manifest.Claims().Published, IssuerKeys: p.issuerKeys.Oldest()}
	for _, l := range n.links.Values() {
		l.mu.Lock()
		if l.list != nil && (c.RevocationList.IsZero() || l.list.Claims().Published.Before(c.RevocationList)) {
			c.RevocationList = l.list.Claims().Published
		}
		l.mu.Unlock()
	}
	return c
}
