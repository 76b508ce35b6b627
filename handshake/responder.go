package handshake

import (
	"context"

	"github.com/aitp-go/aitp"
	"github.com/aitp-go/aitp/internal/wire"
)

// Respond answers a HELLO or a COMMIT that the gate has admitted. After HELLO
// the result holds only the peer. It may hold the peer after an error too: the
// failure is then that peer's own, and no stranger's in its name.
func (a *Agent) Respond(ctx context.Context, m *Message) ([]byte, Result, error) {
	if err := a.check(); err != nil {
		return nil, Result{}, err
	}
	switch e := m.envelope; {
	case e.Revision != a.revision():
		return nil, Result{}, aitp.Errorf(aitp.ErrUnknownVersion, "version must be %s", a.revision())
	case e.Type == wire.Hello:
		return a.answerHello(ctx, m)
	case e.Type == wire.Commit:
		return a.answerCommit(ctx, m)
	default:
		return nil, Result{}, aitp.Errorf(aitp.ErrInvalidEnvelope, "expected %s or %s, and got %s", wire.Hello, wire.Commit, e.Type)
	}
}

// answerHello is RFC-AITP-0004 §5.1.
func (a *Agent) answerHello(ctx context.Context, m *Message) ([]byte, Result, error) {
	in, err := readIntroduction(m.envelope)
	if err != nil {
		return nil, Result{}, err
	}
	s, theirs, err := a.verifyIntroduction(ctx, m.envelope.Header, in, m.known)
	if err != nil {
		return nil, Result{}, err
	}
	allowance, err := a.allow(s.peer, s.requested)
	if err != nil {
		return nil, Result{}, err
	}
	if err := m.Accept(ctx, s.peer.AID.String()); err != nil {
		return nil, Result{}, err
	}
	m.gate.memory.manifests.Add(theirs.AID(), theirs)
	s.requested = allowance.Grants
	result := Result{Peer: s.peer}
	ack, nonce, err := a.introduce(ctx, wire.HelloAck, theirs, wire.String("pop_nonce_echo", s.peerNonce.Encode()))
	if err != nil {
		return nil, result, err
	}
	now := a.Now()
	entry := Entry{Key: a.sessionKey(m, nonce), Value: s.encode(), Expires: now.Add(sessionLifetime)}
	if err := m.gate.store.Sessions.Put(ctx, entry, now, m.gate.limits.Sessions); err != nil {
		return nil, result, err
	}
	return ack, result, nil
}

// answerCommit is RFC-AITP-0004 §5.3.
func (a *Agent) answerCommit(ctx context.Context, m *Message) ([]byte, Result, error) {
	c, err := readCommitment(m.envelope)
	if err != nil {
		return nil, Result{}, err
	}
	s, err := a.takeSession(ctx, m, c.echo)
	if err != nil {
		return nil, Result{}, err
	}
	result := Result{Peer: s.peer}
	if err := m.Accept(ctx, ""); err != nil {
		return nil, result, err
	}
	if result.Received, err = a.verifyCommitment(c, s, m.key); err != nil {
		return nil, result, err
	}
	ack, issued, err := a.commit(wire.CommitAck, s)
	result.Issued = issued
	return ack, result, err
}

// takeSession finds a handshake in flight from the signed message alone, and
// ends it: a failed COMMIT cannot be tried again.
func (a *Agent) takeSession(ctx context.Context, m *Message, echo wire.Nonce) (session, error) {
	stored, err := m.gate.store.Sessions.Take(ctx, a.sessionKey(m, echo), a.Now())
	switch {
	case err != nil:
		return session{}, err
	case stored == nil:
		return session{}, errEcho
	}
	return decodeSession(stored)
}

// sessionKey ties a session to both agents and to its revision, so that only
// the peer that began it can end it.
func (a *Agent) sessionKey(m *Message, nonce wire.Nonce) string {
	return string(a.revision()) + " " + a.Key.AID().Identifier() + " " + m.Sender().Identifier() + " " + nonce.Encode()
}
