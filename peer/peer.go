// Package peer is an AITP agent over HTTP: it authenticates those who call it,
// and authenticates itself to those it calls.
//
// Start with [New]. Mount [Peer.Handler] for the protocol's own routes, put
// [Peer.Require] before each handler of yours, and serve with [Peer.Server].
// Call other agents with [Peer.Client].
//
// Nobody is trusted unless a [Rule] says so. A token is never a bearer token:
// its presenter proves its key on every request, by the TLS client certificate
// or by answering a challenge.
package peer

import (
	"errors"
	"net/http"
	"sync"
	"sync/atomic"

	"github.com/aitp-go/aitp/aid"
	"github.com/aitp-go/aitp/internal/issuerkeys"
)

// Ping is the harmless grant that a peer offers to all it trusts, so that no
// handshake fails for want of something to grant.
const Ping = "peer.ping"

// A Peer is one agent. It is safe for concurrent use, starts no goroutine that
// outlives a request by more than its time limit, and needs no closing.
type Peer struct {
	given      Store // as configured
	store      Store // with its defaults
	issuerKeys issuerkeys.Cache

	updating sync.Mutex
	current  atomic.Pointer[node]
}

// New returns a peer, or says what is wrong with c.
func New(c Config) (*Peer, error) {
	p := &Peer{given: c.Store, store: c.Store.withDefaults()}
	if err := p.Update(c); err != nil {
		return nil, err
	}
	return p, nil
}

// Update replaces the whole configuration at once, or not at all. The next
// request sees the new rules, keys and certificates, whatever token it bears.
// c.Store must be the store that p began with.
func (p *Peer) Update(c Config) error {
	if c.Store != p.given {
		return errors.New("a peer's Store cannot change")
	}
	p.updating.Lock()
	defer p.updating.Unlock()
	old := p.current.Load()
	next, err := newNode(p, c, old)
	if err != nil {
		return err
	}
	if p.current.Store(next); old != nil {
		old.closeIdle()
	}
	return nil
}

// AID returns the peer's identifier, which others put in their rules.
func (p *Peer) AID() aid.AID { return p.current.Load().key.AID() }

// serve runs each request under one configuration from start to end.
func (p *Peer) serve(handle func(*node, http.ResponseWriter, *http.Request)) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		n := p.current.Load()
		if err := n.checkTransport(r); err != nil {
			n.note(r.Context(), Event{Kind: Refused, Source: n.source(r), Err: err})
			limitBody(w, r)
			writeError(w, http.StatusForbidden, err)
			return
		}
		handle(n, w, r)
	})
}
