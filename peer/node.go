package peer

import (
	"cmp"
	"crypto/tls"
	"errors"
	"fmt"
	"log/slog"
	"net/http"
	"slices"
	"time"

	lru "github.com/hashicorp/golang-lru/v2"

	"github.com/aitp-go/aitp"
	"github.com/aitp-go/aitp/aid"
	"github.com/aitp-go/aitp/denylist"
	"github.com/aitp-go/aitp/handshake"
	"github.com/aitp-go/aitp/identity"
	"github.com/aitp-go/aitp/internal/selfcert"
	"github.com/aitp-go/aitp/internal/wire"
	"github.com/aitp-go/aitp/tct"
)

const (
	shortestLifetime = 10 * time.Second
	longestLifetime  = 24 * time.Hour

	// noListener is the URL of a peer that only calls. The name cannot resolve.
	noListener = "https://no-listener.invalid"
)

// A node is a peer under one configuration. Its configuration never changes,
// and what it caches goes with it.
type node struct {
	Config // with its defaults
	peer   *Peer
	store  Store

	key         *aid.Key
	keys        []*aid.Key // key, then the previous ones
	onLoopback  bool       // its own URL is
	certificate *tls.Certificate
	policy      *policy
	gate        *handshake.Gate
	tokens      *tct.Verifier

	agents  map[aitp.Revision]*agentCache
	lists   listCache
	replays replayAnswers
	links   *lru.Cache[string, *link] // by origin
	guarded *http.Transport
	drafts  draftState
}

func newNode(p *Peer, c Config, old *node) (*node, error) {
	c = c.withDefaults()
	if err := c.check(); err != nil {
		return nil, err
	}
	n := &node{Config: c, peer: p, store: p.store}
	for _, step := range []func(old *node) error{n.loadKeys, n.loadPolicy, n.loadGate, n.loadTLS, n.loadDrafts, n.loadAgents} {
		if err := step(old); err != nil {
			return nil, err
		}
	}
	n.Trust = nil // the policy has its own copy
	return n, nil
}

func (c Config) withDefaults() Config {
	if len(c.Revisions) == 0 {
		c.Revisions = []aitp.Revision{aitp.V03}
	}
	if c.Now == nil {
		c.Now = time.Now
	}
	if c.Identity == nil {
		c.Identity = identity.Pinned{}
	}
	c.URL = cmp.Or(c.URL, noListener)
	c.Logger = cmp.Or(c.Logger, slog.Default())
	c.TokenLifetime = cmp.Or(c.TokenLifetime, handshake.DefaultTokenLifetime)
	c.Issuers.CacheTTL = cmp.Or(c.Issuers.CacheTTL, time.Hour)
	c.Revocation.MaxAge = cmp.Or(c.Revocation.MaxAge, denylist.DefaultMaxAge)
	return c
}

func (c Config) check() error {
	for i, rev := range c.Revisions {
		if !rev.Supported() || slices.Contains(c.Revisions[:i], rev) {
			return fmt.Errorf("revision %q is unknown or listed twice; there are %s and %s", rev, aitp.V03, aitp.V01)
		}
	}
	if c.TokenLifetime < shortestLifetime || c.TokenLifetime > longestLifetime {
		return fmt.Errorf("the token lifetime must be from %v to %v", shortestLifetime, longestLifetime)
	}
	if c.Issuers.CacheTTL < 0 || c.Revocation.MaxAge < 0 {
		return errors.New("a cache's lifetime is negative")
	}
	return errors.Join(checkMode("revocation", c.Revocation.Mode, c.Revocation.Safe), checkMode("key resolution", c.Issuers.Mode, c.Issuers.Safe))
}

func checkMode(what string, mode denylist.Mode, safe []string) error {
	modes := []denylist.Mode{denylist.FailClosed, denylist.SoftFail, denylist.FailOpen}
	if mode != "" && !slices.Contains(modes, mode) {
		return fmt.Errorf("the %s mode %q is not one of %v", what, mode, modes)
	}
	if (mode == denylist.SoftFail) != (len(safe) > 0) {
		return fmt.Errorf("for %s, the mode %s and a list of safe grants go together", what, denylist.SoftFail)
	}
	return nil
}

func (n *node) loadKeys(*node) error {
	var public []*aid.PublicKey
	for _, signer := range slices.Insert(slices.Clone(n.Previous), 0, n.Key) {
		key, err := aid.NewKey(signer)
		if err != nil {
			return fmt.Errorf("the peer's key: %w", err)
		}
		n.keys, public = append(n.keys, key), append(public, key.PublicKey())
	}
	n.key, n.tokens = n.keys[0], tct.NewVerifier(n.Revisions, public...)
	if n.key.AID().Algorithm() != aid.Ed25519 && slices.Contains(n.Revisions, aitp.V01) {
		return fmt.Errorf("%s needs an Ed25519 key", aitp.V01)
	}
	return nil
}

// keyOf returns our key with this AID, or nil.
func (n *node) keyOf(id aid.AID) *aid.Key {
	for _, key := range n.keys {
		if key.AID() == id {
			return key
		}
	}
	return nil
}

func (n *node) loadPolicy(*node) (err error) {
	if n.policy, err = newPolicy(n.Trust); err != nil {
		return err
	}
	for issuer := range n.Issuers.Pinned {
		if !n.policy.issuers[issuer] {
			return fmt.Errorf("keys are pinned for the issuer %q, which no rule names", issuer)
		}
	}
	return nil
}

// loadGate keeps the gate's memory, so that a reload forgets no message.
func (n *node) loadGate(old *node) (err error) {
	c := handshake.GateConfig{Revisions: n.Revisions, Limits: n.Limits, Store: n.store.Gate}
	if old == nil {
		n.gate, err = handshake.NewGate(c)
	} else {
		n.gate, err = old.gate.With(c)
	}
	return err
}

func (n *node) loadTLS(*node) error {
	u, err := parseOrigin(n.URL)
	if err != nil {
		return fmt.Errorf("the peer's URL: %w", err)
	}
	n.URL, n.onLoopback = originOf(u), wire.IsLoopback(u.Hostname())
	certificate, err := selfcert.New(n.key, u.Hostname(), n.Now())
	if err != nil {
		return err
	}
	n.certificate = &certificate
	n.links, n.guarded = newLinks(), n.guardedTransport()
	return nil
}

func (n *node) loadAgents(*node) error {
	n.agents = map[aitp.Revision]*agentCache{}
	for _, rev := range n.Revisions {
		n.agents[rev] = &agentCache{}
		if _, err := n.agent(rev); err != nil {
			return fmt.Errorf("the peer's manifest: %w", err)
		}
	}
	return nil
}
