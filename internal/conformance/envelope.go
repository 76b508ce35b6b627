package conformance

import (
	"cmp"
	"context"
	"encoding/json"
	"net/netip"
	"time"

	"github.com/aitp-go/aitp"
	"github.com/aitp-go/aitp/handshake"
	"github.com/aitp-go/aitp/internal/conformance/mint"
)

// A delivery is a message, and how it reaches the gate.
type delivery struct {
	Envelope json.RawMessage `json:"envelope"`
	// MessageID alone stands for a good HELLO with that ID.
	MessageID string     `json:"message_id"`
	Source    netip.Addr `json:"source"`
	Tolerance int64      `json:"tolerance_seconds"`

	// The specification has neither of these; our own fixtures use them.
	ContentType string `json:"content_type"`
	Limits      struct {
		PerSource int `json:"per_source"`
		PerAID    int `json:"per_aid"`
		Body      int `json:"body"`
	} `json:"limits"`
}

func (d delivery) request() handshake.Request {
	return handshake.Request{Source: d.Source, ContentType: cmp.Or(d.ContentType, "application/json"), Body: d.Envelope}
}

// openGate gives the fixture's one gate the limits of this step.
func (s *subject) openGate(d delivery) (err error) {
	open := handshake.NewGate
	if s.gate != nil {
		open = s.gate.With
	}
	s.gate, err = open(handshake.GateConfig{Revisions: []aitp.Revision{s.revision}, Limits: handshake.Limits{
		PerSource: d.Limits.PerSource, PerAID: d.Limits.PerAID, Body: d.Limits.Body, Window: time.Duration(d.Tolerance) * time.Second,
	}})
	if err != nil {
		return cannotRun("the gate: %v", err)
	}
	return nil
}

func (s *subject) admit(d delivery) (*handshake.Message, error) {
	if err := s.openGate(d); err != nil {
		return nil, err
	}
	return s.gate.Admit(context.Background(), d.request(), s.now)
}

type envelopeInput struct {
	delivery
	keyInput
	Token      json.RawMessage `json:"active_tct"`
	Capability string          `json:"requested_capability"`
}

// verifyEnvelope also serves the two fixtures that carry no envelope: a request
// beyond a token's grants, and a key that cannot be found.
func (s *subject) verifyEnvelope(in envelopeInput) (result, error) {
	switch {
	case in.Token != nil:
		return s.useToken(in.Token, in.Capability)
	case in.NeededKey != "":
		return s.resolveKey(in.keyInput)
	case in.Envelope == nil:
		return s.receiveHandshake(handshakeInput{delivery: in.delivery})
	}
	m, err := s.admit(in.delivery)
	if err != nil {
		return result{}, err
	}
	return result{}, m.Accept(context.Background(), "")
}

// keyInput says which sources of a peer's key are at hand (RFC-AITP-0007).
type keyInput struct {
	NeededKey string `json:"needed_key_for"`
	Discovery struct {
		Status string `json:"status"`
	} `json:"oidc_discovery"`
	Pinned    []json.RawMessage `json:"pinned_keys"`
	WellKnown []json.RawMessage `json:"well_known_keys"`
}

// resolveKey has the peer present an OIDC identity, whose key must be found.
func (s *subject) resolveKey(in keyInput) (result, error) {
	self, peer, err := s.pair(in.NeededKey)
	if err != nil {
		return result{}, err
	}
	offline := in.Discovery.Status != "ok" && len(in.Pinned)+len(in.WellKnown) == 0
	self.anchors, self.trust.Issuers = []string{mint.Issuer}, issuers{anchors: []string{mint.Issuer}, offline: offline, fetched: &s.fetched}
	peer.prover = oidcProver(s.now)
	return s.receiveHello(self, peer, delivery{})
}
