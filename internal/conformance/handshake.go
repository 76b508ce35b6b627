package conformance

import (
	"cmp"
	"context"
	"encoding/hex"
	"encoding/json"
	"slices"
	"strings"

	"github.com/aitp-go/aitp"
	"github.com/aitp-go/aitp/aid"
	"github.com/aitp-go/aitp/handshake"
	"github.com/aitp-go/aitp/internal/conformance/mint"
	"github.com/aitp-go/aitp/internal/wire"
	"github.com/aitp-go/aitp/manifest"
)

type handshakeInput struct {
	delivery
	receiverPolicy
	earlierRound
	Addressed string `json:"peer_aid"`
	// PeerA and PeerB replace the envelope when both sides receive a commit.
	PeerA *commitSide `json:"peer_a"`
	PeerB *commitSide `json:"peer_b"`
}

// A receiverPolicy says whom the verifier accepts.
type receiverPolicy struct {
	// Step is text when the fixture runs a whole step of the handshake, and
	// absent when it checks only the identity's binding.
	Step    json.RawMessage         `json:"step"`
	Pins    []aid.AID               `json:"trust_store"`
	Anchors []string                `json:"self_trust_anchors"`
	Types   []manifest.IdentityType `json:"self_accepted_identity_types"`
	SPIFFE  spiffeConfig            `json:"trust_anchors_config"`
}

// receiver returns the verifier of a HELLO or HELLO_ACK.
func (s *subject) receiver(in receiverPolicy, e envelopeView) (party, error) {
	key, err := s.self(mint.Counterpart(e.Sender.AID).String())
	if err != nil {
		return party{}, err
	}
	if in.Pins == nil && s.revision == aitp.V01 {
		// These fixtures list pins only to leave the sender out. With none, a
		// bad proof would be refused without being looked at.
		in.Pins = []aid.AID{claimedKey(e.Sender.AID).AID()}
	}
	if in.Anchors == nil {
		in.Anchors = []string{mint.Issuer}
	}
	p := newParty(key, in.Pins...)
	p.anchors, p.trust.Issuers = in.Anchors, issuers{anchors: in.Anchors, fetched: &s.fetched}
	if in.Types != nil || peek[string](in.Step) != "" {
		p.types = in.Types
	}
	if in.SPIFFE.Bundles != nil && in.Types == nil {
		p.types = []manifest.IdentityType{manifest.SPIFFE}
	}
	p.offer(e.Payload.Requested)
	err = in.SPIFFE.addTo(&p.trust)
	return p, err
}

// receiveHandshake hands one message to the state machine that awaits it, after
// running the earlier messages of its handshake for real.
func (s *subject) receiveHandshake(in handshakeInput) (result, error) {
	e := peek[envelopeView](in.Envelope)
	switch {
	case in.PeerA != nil && in.PeerB != nil:
		return s.receiveCommits(*in.PeerA, *in.PeerB)
	case in.Envelope == nil:
		return s.receiveGoodHello(in.delivery)
	case e.Type == wire.HelloAck:
		return s.receiveHelloAck(in, e)
	case e.Type == wire.Commit, e.Type == wire.CommitAck:
		return s.receiveCommit(in.earlierRound, in.delivery)
	}
	self, err := s.receiver(in.receiverPolicy, e)
	if err != nil {
		return result{}, err
	}
	responder, err := s.agent(self)
	if err != nil {
		return result{}, err
	}
	_, _, err = s.respond(responder, in.delivery)
	return result{}, err
}

func (s *subject) respond(responder *handshake.Agent, d delivery) ([]byte, handshake.Result, error) {
	m, err := s.admit(d)
	if err != nil {
		return nil, handshake.Result{}, err
	}
	return responder.Respond(context.Background(), m)
}

// receiveGoodHello receives a HELLO of which the fixture gives only the ID.
func (s *subject) receiveGoodHello(d delivery) (result, error) {
	if !wire.IsID(d.MessageID) {
		return result{}, cannotRun("the input has neither an envelope nor a message_id")
	}
	self, peer, err := s.pair(mint.Counterpart(s.selfName).String())
	if err != nil {
		return result{}, err
	}
	id, _ := hex.DecodeString(strings.ReplaceAll(d.MessageID, "-", "")) // it is a UUID
	peer.random = slices.Concat(make([]byte, len(wire.Nonce{})), id)    // a nonce is drawn, then the ID
	return s.receiveHello(self, peer, d)
}

func (s *subject) receiveHello(self, peer party, d delivery) (result, error) {
	h, err := s.start(peer, self)
	if err != nil {
		return result{}, err
	}
	d.Envelope = h.hello
	_, _, err = s.respond(h.responder, d)
	return result{}, err
}

// begun is a handshake whose HELLO is written.
type begun struct {
	initiator *handshake.Initiator
	responder *handshake.Agent
	hello     []byte
}

func (s *subject) start(from, to party) (h begun, err error) {
	var initiator *handshake.Agent
	if initiator, h.responder, err = s.agents(from, to); err != nil {
		return h, err
	}
	if h.initiator, h.hello, err = initiator.Start(context.Background(), h.responder.Manifest); err != nil {
		return h, cannotRun("starting the handshake: %v", err)
	}
	return h, nil
}

// startHandshake addresses the peer of a manifest, which may rule that out.
func (s *subject) startHandshake(in struct {
	Addressed string          `json:"peer_aid"`
	Manifest  json.RawMessage `json:"peer_manifest"`
}) (result, error) {
	self, peer, err := s.pair(cmp.Or(in.Addressed, mint.Counterpart(s.selfName).String()))
	if err != nil {
		return result{}, err
	}
	initiator, responder, err := s.agents(self, peer)
	if err != nil {
		return result{}, err
	}
	theirs := responder.Manifest
	if in.Manifest != nil {
		if theirs, err = s.checkManifest(in.Manifest); err != nil {
			return result{}, err
		}
	}
	_, _, err = initiator.Start(context.Background(), theirs)
	return result{}, err
}

func (s *subject) receiveHelloAck(in handshakeInput, e envelopeView) (result, error) {
	self, err := s.receiver(in.receiverPolicy, e)
	if err != nil {
		return result{}, err
	}
	if self.random, err = ownNonce(in.sentNonce(), e.Payload.Echo); err != nil {
		return result{}, err
	}
	addressed, err := testKey(cmp.Or(in.Addressed, e.Sender.AID))
	if err != nil {
		return result{}, err
	}
	h, err := s.start(self, newParty(addressed))
	if err != nil {
		return result{}, err
	}
	_, _, err = h.initiator.Commit(context.Background(), in.Envelope)
	return result{}, err
}
