// Package handshake is the four-message mutual handshake (RFC-AITP-0004) as
// state machines over bytes, and the gate that guards it (RFC-AITP-0009 §3.1).
// Package peer runs them over HTTP; use this package for another transport.
//
//	initiator                            responder
//	Agent.Start        -- HELLO ------>  Gate.Admit, Agent.Respond
//	Initiator.Commit   <- HELLO_ACK ---
//	                   -- COMMIT ----->  Gate.Admit, Agent.Respond
//	Initiator.Finish   <- COMMIT_ACK --
package handshake

import (
	"cmp"
	"context"
	"errors"
	"io"
	"time"

	"github.com/aitp-go/aitp"
	"github.com/aitp-go/aitp/aid"
	"github.com/aitp-go/aitp/identity"
	"github.com/aitp-go/aitp/internal/wire"
	"github.com/aitp-go/aitp/manifest"
	"github.com/aitp-go/aitp/tct"
)

// DefaultTokenLifetime is the lifetime that RFC-AITP-0004 §4.3 recommends.
const DefaultTokenLifetime = time.Hour

// An Agent is one side of any number of handshakes, in either role, in the
// revision of its manifest. Every field is required unless it says otherwise.
type Agent struct {
	Key      *aid.Key
	Manifest *manifest.Manifest // the agent's own
	Prover   identity.Prover
	Trust    identity.Trust
	// Policy says what a verified peer may have. It is asked again in each
	// round, so a change takes effect at once.
	Policy func(identity.Identity) Allowance
	// Request chooses what to ask of a peer. Nil asks for all that it offers.
	Request func(peer *manifest.Manifest) []string
	// TokenLifetime is how long issued tokens last, at most. Zero means
	// DefaultTokenLifetime.
	TokenLifetime time.Duration

	Now  func() time.Time
	Rand io.Reader // must be cryptographically secure
}

// An Allowance is the most that a peer may be granted. The zero value is
// nothing, which fails the handshake.
type Allowance struct {
	Grants    []string
	Delegable bool
}

// A Result is what a handshake has established so far.
type Result struct {
	Peer identity.Identity
	// Issued is the token for the peer. Record it before sending the message
	// that carries it.
	Issued *tct.Token
	// Received is the peer's token for this agent.
	Received *tct.Token
}

func (a *Agent) check() error {
	if a.Key == nil || a.Manifest == nil || a.Prover == nil || a.Policy == nil || a.Now == nil || a.Rand == nil {
		return errors.New("an Agent needs Key, Manifest, Prover, Policy, Now and Rand")
	}
	if a.Manifest.AID() != a.Key.AID() {
		return errors.New("the Agent's Manifest is not of its Key")
	}
	return nil
}

func (a *Agent) revision() aitp.Revision { return a.Manifest.Claims().Revision }

// header starts a message, with the agent's AID spelled as its manifest does.
func (a *Agent) header(typ string) (wire.Header, error) {
	h, err := wire.NewHeader(a.revision(), typ, a.Key, a.Now(), a.Rand)
	h.Sender = a.Manifest.Name()
	return h, err
}

// introduce writes HELLO or HELLO_ACK. It draws the nonce first.
func (a *Agent) introduce(ctx context.Context, typ string, peer *manifest.Manifest, echo wire.Member) ([]byte, wire.Nonce, error) {
	nonce, err := wire.NewNonce(a.Rand)
	if err != nil {
		return nil, nonce, err
	}
	h, err := a.header(typ)
	if err != nil {
		return nil, nonce, err
	}
	proof, err := a.Prover.Prove(ctx, a.Key, binding(h, peer.Name(), nonce))
	if err != nil {
		return nil, nonce, err
	}
	requested := peer.Claims().Offered
	if a.Request != nil {
		requested = a.Request(peer)
	}
	message, err := h.Seal(a.Key,
		wire.Raw("identity", proof.JSON()), wire.Raw("manifest", a.Manifest.Inline()),
		wire.Strings("requested_grants", requested), wire.String("pop_nonce", nonce.Encode()), echo)
	return message, nonce, err
}

func binding(h wire.Header, receiver aid.Name, nonce wire.Nonce) identity.Binding {
	return identity.Binding{Revision: h.Revision, Sender: h.Sender, Receiver: receiver, MessageID: h.ID, Time: h.Time, Nonce: nonce}
}

// allow is the grant intersection of RFC-AITP-0004 §4.1.
func (a *Agent) allow(peer identity.Identity, requested []string) (Allowance, error) {
	allowance := a.Policy(peer)
	allowance.Grants = wire.Intersect(requested, allowance.Grants, a.Manifest.Claims().Offered)
	if len(allowance.Grants) == 0 {
		return Allowance{}, aitp.Errorf(aitp.ErrPolicyViolation, "%s asked for nothing that it may have", peer.AID)
	}
	return allowance, nil
}

// commit issues the peer's token, and writes COMMIT or COMMIT_ACK around it.
func (a *Agent) commit(typ string, s session) ([]byte, *tct.Token, error) {
	token, err := a.issue(s)
	if err != nil {
		return nil, nil, err
	}
	pop, err := wire.Sign(a.Key, s.peerNonce[:])
	if err != nil {
		return nil, nil, err
	}
	h, err := a.header(typ)
	if err != nil {
		return nil, nil, err
	}
	payload := append(codecs[h.Revision].writeToken(token), pop.As("pop_signature"), wire.String("pop_nonce_echo", s.peerNonce.Encode()))
	message, err := h.Seal(a.Key, payload...)
	return message, token, err
}

// issue is RFC-AITP-0004 §4.
func (a *Agent) issue(s session) (*tct.Token, error) {
	allowance, err := a.allow(s.peer, s.requested)
	if err != nil {
		return nil, err
	}
	id, err := wire.NewID(a.Rand)
	if err != nil {
		return nil, err
	}
	now, lifetime := a.Now(), cmp.Or(a.TokenLifetime, DefaultTokenLifetime)
	left := s.ownExpires.Sub(now)
	if left < min(lifetime, shortestToken) {
		return nil, aitp.Errorf(aitp.ErrUnavailable, "this agent's manifest is about to expire, so a token would be useless")
	}
	return tct.Issue(a.Key, tct.Claims{
		Revision: a.revision(), ID: id, Subject: s.peerName, Grants: allowance.Grants,
		Issued: now, Expires: now.Add(min(lifetime, left)), Delegable: allowance.Delegable,
	})
}

// shortestToken is the least life that a token is issued with, unless the
// agent's TokenLifetime is shorter still.
const shortestToken = time.Minute
