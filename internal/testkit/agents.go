package testkit

import (
	"context"
	"crypto/rand"
	"net/netip"
	"time"

	"github.com/aitp-go/aitp/aid"
	"github.com/aitp-go/aitp/handshake"
	"github.com/aitp-go/aitp/identity"
	"github.com/aitp-go/aitp/manifest"
)

// An Agent is a pinned-key agent with its own gate, address and clock.
type Agent struct {
	handshake.Agent
	Gate    *handshake.Gate
	Address netip.Addr
	Clock   time.Time
	// Rules lists whom the agent trusts, and what each may have.
	Rules map[aid.AID]handshake.Allowance
}

// Agent returns an agent that trusts nobody yet.
func (s Suite) Agent(name string, changes ...func(*manifest.Claims)) *Agent {
	key := s.Key(name)
	a := &Agent{Clock: Now, Rules: map[aid.AID]handshake.Allowance{}}
	a.Address = netip.AddrFrom4([4]byte{10, name[0], name[len(name)-1], 1})
	a.Agent = handshake.Agent{
		Key: key, Manifest: s.Manifest(key, changes...), Prover: identity.Pinned{},
		Trust:  identity.Trust{Pinned: func(id aid.AID) bool { _, ok := a.Rules[id]; return ok }},
		Policy: func(peer identity.Identity) handshake.Allowance { return a.Rules[peer.AID] },
		Now:    func() time.Time { return a.Clock }, Rand: rand.Reader,
	}
	a.Restart(handshake.Limits{})
	return a
}

// Pair returns alice and bob, who trust each other.
func (s Suite) Pair() (alice, bob *Agent) {
	alice, bob = s.Agent("alice"), s.Agent("bob")
	Acquaint(alice, bob)
	return alice, bob
}

// Acquaint lets each agent have all that the other offers.
func Acquaint(a, b *Agent) {
	a.Rules[b.Key.AID()] = handshake.Allowance{Grants: a.Manifest.Claims().Offered, Delegable: true}
	b.Rules[a.Key.AID()] = handshake.Allowance{Grants: b.Manifest.Claims().Offered, Delegable: true}
}

// Restart gives the agent a gate that has seen nothing.
func (a *Agent) Restart(limits handshake.Limits) {
	a.Gate = Must(handshake.NewGate(handshake.GateConfig{Revisions: Revisions, Limits: limits}))
}

// Hello starts a handshake with peer.
func (a *Agent) Hello(peer *Agent) (*handshake.Initiator, []byte) {
	initiator, hello, err := a.Start(context.Background(), peer.Manifest)
	return Must(initiator, err), hello
}

// Receive takes a message through the gate, and answers it.
func (a *Agent) Receive(from netip.Addr, message []byte) ([]byte, handshake.Result, error) {
	ctx := context.Background()
	m, err := a.Gate.Admit(ctx, handshake.Request{Source: from, ContentType: "application/json", Body: message}, a.Clock)
	if err != nil {
		return nil, handshake.Result{}, err
	}
	return a.Respond(ctx, m)
}

// The four messages, as indexes of [Exchange].Messages.
const (
	Hello = iota
	HelloAck
	Commit
	CommitAck
)

// An Exchange is a handshake as far as it got.
type Exchange struct {
	Messages             [][]byte // as they were delivered
	Initiator, Responder handshake.Result
}

// Shake runs a handshake.
func Shake(initiator, responder *Agent) (Exchange, error) {
	return Intercept(initiator, responder, -1, nil)
}

// Intercept runs a handshake in which one message is changed on its way.
func Intercept(initiator, responder *Agent, which int, change func([]byte) []byte) (x Exchange, err error) {
	ctx := context.Background()
	send := func(message []byte) []byte {
		if len(x.Messages) == which {
			message = change(message)
		}
		x.Messages = append(x.Messages, message)
		return message
	}
	state, message, err := initiator.Start(ctx, responder.Manifest)
	if err == nil {
		message, x.Responder, err = responder.Receive(initiator.Address, send(message))
	}
	if err == nil {
		message, x.Initiator, err = state.Commit(ctx, send(message))
	}
	if err == nil {
		message, x.Responder, err = responder.Receive(initiator.Address, send(message))
	}
	if err == nil {
		x.Initiator, err = state.Finish(send(message))
	}
	return x, err
}
