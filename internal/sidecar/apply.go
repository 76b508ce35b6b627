package sidecar

import (
	"context"
	"crypto"
	"time"

	"github.com/aitp-go/aitp/internal/config"
	"github.com/aitp-go/aitp/internal/egress"
	"github.com/aitp-go/aitp/internal/ingress"
	"github.com/aitp-go/aitp/internal/keys"
	"github.com/aitp-go/aitp/peer"
)

// apply makes the sidecar run with a config and keys. All that can fail comes
// before the first change, so a failure leaves it as it was.
func (s *sidecar) apply(c *config.Config, set *keys.Set) error {
	routes, err := ingress.NewRoutes(c)
	if err != nil {
		return err
	}
	p := c.Peer()
	if p.Key = s.standIn; s.standIn == nil {
		if p, err = s.gather(c, set); err != nil {
			return err
		}
	}
	p.Store, p.Logger, p.Observe = s.store, s.logger, s.observe
	if s.peer == nil {
		s.peer, err = peer.New(p)
	} else {
		err = s.peer.Update(p)
	}
	if err != nil {
		return c.Locate(err)
	}

	p.Trust = nil // the peer has its own copy
	old := s.current.Swap(&applied{
		config: c, keys: set, peer: p, at: time.Now(),
		egress: egress.New(s.peer, c.Peers, s.logger),
		ingress: ingress.New(c, routes, ingress.Services{
			Peer: s.peer, Logger: s.logger, Public: &s.public, Record: s.record,
			Buffered: &s.buffered, Approvals: s.approvals.service(),
			Current: func() *ingress.Ingress { return s.current.Load().ingress },
			Refused: func(e peer.Event) { _ = s.observe(context.Background(), e) }, // nothing depends on a refusal's record
		}),
	})
	if old != nil {
		old.ingress.CloseIdle()
	}
	s.level.Set(c.Log.Level.Level())
	if set != nil {
		s.state.signWith(set)
	}
	return nil
}

// gather reads the config's files unless it is the running one, so that a file
// which has since gone bad cannot keep an old key in use.
func (s *sidecar) gather(c *config.Config, set *keys.Set) (p peer.Config, err error) {
	if running := s.current.Load(); running != nil && running.config == c {
		p = running.peer
		p.Trust, p.Key, p.Previous = c.Peer().Trust, set.Current, previousKeys(set)
		return p, nil
	}
	if p, err = peerConfig(c, set); err == nil {
		err = s.workload.supply(c, &p)
	}
	return p, err
}

// peerConfig gathers what the library needs from the config, the files that it
// names, and the keys.
func peerConfig(c *config.Config, set *keys.Set) (peer.Config, error) {
	p := c.Peer()
	p.Key, p.Previous, p.Identity = set.Current, previousKeys(set), prover(c)
	err := c.ReadFiles(&p)
	return p, err
}

// previousKeys leaves out a stolen key, so that its tokens fail even if revoking
// them did.
func previousKeys(set *keys.Set) (usable []crypto.Signer) {
	for _, previous := range set.Previous {
		if !previous.Compromised {
			usable = append(usable, previous.Key)
		}
	}
	return usable
}

// reload applies the directory's files, and records what changed and why.
func (s *sidecar) reload(reason string) (warnings []string, err error) {
	s.changing.Lock()
	defer s.changing.Unlock()
	defer func() {
		if s.metrics.Reloaded(err); err != nil {
			s.logger.Error("the reload failed, and the old config stays", "cause", err.Error())
		}
	}()
	old := s.current.Load()
	c, err := config.Load(s.dir)
	if err != nil {
		return nil, err
	}
	if err := c.Replaces(old.config); err != nil {
		return nil, err
	}
	set, err := s.ring.Reload()
	if err != nil {
		return nil, c.Fault("key", err)
	}
	if err := s.apply(c, set); err != nil {
		return nil, err
	}
	s.approvals.listenUnix(c)
	s.announce("reloaded")
	return s.recordDone(append(keyChanges(old.keys, set, reason), policyChanges(old.config, c, reason)...)...), nil
}

// announce logs what the peer now runs with.
func (s *sidecar) announce(message string, attrs ...any) {
	a := s.current.Load()
	for _, warning := range warnings(a.config, a.keys, a.peer) {
		s.logger.Warn(warning)
	}
	s.logger.Info(message, append([]any{"aid", a.keys.Current.AID().String(), "url", a.config.URL,
		"peers", len(a.config.Peers), "routes", len(a.config.Routes)}, attrs...)...)
}

// dropOldKeys ends the overlap of each key whose time is up.
func (s *sidecar) dropOldKeys(now time.Time) error {
	s.changing.Lock()
	defer s.changing.Unlock()
	old := s.current.Load()
	if len(old.keys.Previous) == 0 || now.Before(old.keys.Previous[0].Until) {
		return nil
	}
	set, err := s.ring.Reload()
	if err == nil {
		err = s.apply(old.config, set)
	}
	if err == nil {
		s.recordDone(keyChanges(old.keys, set, "overlap ended")...)
	}
	return err
}
