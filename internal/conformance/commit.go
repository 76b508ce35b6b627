package conformance

import (
	"cmp"
	"context"
	"crypto/rand"
	"encoding/json"
	"slices"

	"github.com/aitp-go/aitp/handshake"
	"github.com/aitp-go/aitp/internal/wire"
)

// earlierRound is what a fixture says of the messages before the one it tests.
type earlierRound struct {
	Sent           string   `json:"sent_pop_nonce"`
	SentInHello    string   `json:"self_pop_nonce_sent_in_hello"`
	SentInHelloAck string   `json:"self_pop_nonce_sent_in_hello_ack"`
	Offered        []string `json:"issuer_offered_capabilities"`
	Manifest       summary  `json:"issuer_manifest"`
}

func (r earlierRound) sentNonce() string { return cmp.Or(r.Sent, r.SentInHello, r.SentInHelloAck) }

// receiveCommit receives a COMMIT or a COMMIT_ACK.
func (s *subject) receiveCommit(in earlierRound, d delivery) (result, error) {
	e := peek[envelopeView](d.Envelope)
	self, peer, err := s.pair(e.Sender.AID)
	if err != nil {
		return result{}, err
	}
	if self.random, err = ownNonce(in.sentNonce(), e.Payload.Echo); err != nil {
		return result{}, err
	}
	peer.offer(e.Payload.token().Grants)
	peer.offer(in.Manifest.Offered)
	peer.offer(in.Offered)
	peer.expires = cmp.Or(in.Manifest.Expires.Time, peer.expires)
	receive := s.asInitiator
	if e.Type == wire.Commit {
		receive = s.asResponder
	}
	r, err := receive(self, peer, d)
	if err != nil {
		return result{}, err
	}
	return result{Grants: r.Received.Grants()}, nil
}

func (s *subject) asResponder(self, peer party, commit delivery) (handshake.Result, error) {
	h, err := s.roundOne(peer, self)
	if err != nil {
		return handshake.Result{}, err
	}
	_, r, err := s.respond(h.responder, commit)
	return r, err
}

func (s *subject) asInitiator(self, peer party, commitAck delivery) (handshake.Result, error) {
	h, err := s.roundOne(self, peer)
	if err != nil {
		return handshake.Result{}, err
	}
	return h.initiator.Finish(commitAck.Envelope)
}

// roundOne leaves the responder awaiting COMMIT, and the initiator COMMIT_ACK.
func (s *subject) roundOne(from, to party) (begun, error) {
	h, err := s.start(from, to)
	if err != nil {
		return h, err
	}
	ack, _, err := s.respond(h.responder, delivery{Envelope: h.hello})
	if err == nil {
		_, _, err = h.initiator.Commit(context.Background(), ack)
	}
	if err != nil {
		return h, cannotRun("the first round of the handshake: %v", err)
	}
	return h, nil
}

// A commitSide is one peer's view of round two, without its envelope.
type commitSide struct {
	earlierRound
	Self    string          `json:"self_aid"`
	Type    string          `json:"received_envelope_message_type"`
	Payload members         `json:"received_payload"`
	Token   json.RawMessage `json:"inbound_tct"` // at aitp/0.1, all that is given of the payload
}

// receiveCommits reports every grant that either side received.
func (s *subject) receiveCommits(a, b commitSide) (result, error) {
	var grants []string
	for _, sides := range [][2]commitSide{{a, b}, {b, a}} {
		receiver, sender := sides[0], sides[1]
		envelope, err := s.sealCommit(receiver, sender.Self)
		if err != nil {
			return result{}, cannotRun("sealing a commit: %v", err)
		}
		s.selfName = receiver.Self
		r, err := s.receiveCommit(receiver.earlierRound, delivery{Envelope: envelope})
		if err != nil {
			return result{}, err
		}
		grants = append(grants, r.Grants...)
	}
	return result{Grants: slices.Compact(slices.Sorted(slices.Values(grants)))}, nil
}

func (s *subject) sealCommit(side commitSide, sender string) ([]byte, error) {
	key, err := testKey(sender)
	if err != nil {
		return nil, err
	}
	var payload []wire.Member
	for name, value := range side.Payload {
		canonical, err := wire.Canonicalize(value)
		if err != nil {
			return nil, err
		}
		payload = append(payload, wire.Raw(name, canonical))
	}
	if side.Payload == nil {
		var nonce wire.Nonce
		token, tokenErr := wire.Canonicalize([]byte(encoded(side.Token, "tct")))
		pop, popErr := wire.Sign(key, nonce[:])
		if err := cmp.Or(tokenErr, popErr); err != nil {
			return nil, err
		}
		payload = []wire.Member{wire.Raw("tct_for_peer", token), pop.As("pop_signature"), wire.String("pop_nonce_echo", nonce.Encode())}
	}
	return wire.Seal(s.revision, side.Type, key, s.now, rand.Reader, payload...)
}
