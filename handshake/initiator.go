package handshake

import (
	"context"
	"errors"
	"time"

	"github.com/aitp-go/aitp"
	"github.com/aitp-go/aitp/internal/wire"
	"github.com/aitp-go/aitp/manifest"
)

type state int

const (
	finished state = iota // or failed: a failure discards the handshake
	sentHello
	sentCommit
)

var errOutOfTurn = errors.New("the handshake is not waiting for this message")

// An Initiator is one handshake that this agent started. It is not safe for
// concurrent use.
type Initiator struct {
	agent   *Agent
	state   state
	peer    *manifest.Manifest
	nonce   wire.Nonce
	started time.Time
	session session
	result  Result
}

// Start begins a handshake with the agent of this manifest, and no other. It
// returns the HELLO to send.
func (a *Agent) Start(ctx context.Context, peer *manifest.Manifest) (*Initiator, []byte, error) {
	if err := a.check(); err != nil {
		return nil, nil, err
	}
	if theirs := peer.Claims().Revision; theirs != a.revision() {
		return nil, nil, aitp.Errorf(aitp.ErrManifestVersionUnknown, "the peer speaks %s, and this agent %s", theirs, a.revision())
	}
	if err := peer.Fresh(a.Now()); err != nil {
		return nil, nil, err
	}
	if err := peer.Admits(a.Manifest.Claims().Hint, a.Key.AID()); err != nil {
		return nil, nil, err
	}
	hello, nonce, err := a.introduce(ctx, wire.Hello, peer, wire.Member{})
	if err != nil {
		return nil, nil, err
	}
	return &Initiator{agent: a, state: sentHello, peer: peer, nonce: nonce, started: a.Now()}, hello, nil
}

// Commit checks HELLO_ACK (RFC-AITP-0004 §5.2), and returns the COMMIT to send.
// The result lacks the peer's token.
func (i *Initiator) Commit(ctx context.Context, helloAck []byte) ([]byte, Result, error) {
	e, err := i.receive(helloAck, sentHello, wire.HelloAck)
	if err != nil {
		return nil, Result{}, err
	}
	in, err := readIntroduction(e)
	if err != nil {
		return nil, Result{}, err
	}
	s, newest, err := i.agent.verifyIntroduction(ctx, e.Header, in, i.peer)
	if err != nil {
		return nil, Result{}, err
	}
	if in.echo != i.nonce {
		return nil, Result{}, errEcho
	}
	commit, issued, err := i.agent.commit(wire.Commit, s)
	if err != nil {
		return nil, Result{}, err
	}
	i.state, i.peer, i.session, i.result = sentCommit, newest, s, Result{Peer: s.peer, Issued: issued}
	return commit, i.result, nil
}

// Finish checks COMMIT_ACK (RFC-AITP-0004 §5.4), which ends the handshake.
func (i *Initiator) Finish(commitAck []byte) (Result, error) {
	e, err := i.receive(commitAck, sentCommit, wire.CommitAck)
	if err != nil {
		return Result{}, err
	}
	c, err := readCommitment(e)
	if err != nil {
		return Result{}, err
	}
	if c.echo != i.nonce {
		return Result{}, errEcho
	}
	if i.result.Received, err = i.agent.verifyCommitment(c, i.session, i.peer.PublicKey()); err != nil {
		return Result{}, err
	}
	return i.result, nil
}

// Peer returns the peer's manifest: after HELLO_ACK, the one that came in it.
func (i *Initiator) Peer() *manifest.Manifest { return i.peer }

// receive opens the next message. Each state takes one message, and its nonce
// is new, so no replay list is needed.
func (i *Initiator) receive(message []byte, waiting state, typ string) (*wire.Envelope, error) {
	was := i.state
	if i.state = finished; was != waiting {
		return nil, errOutOfTurn
	}
	if len(message) > maxReply {
		return nil, aitp.Errorf(aitp.ErrInvalidEnvelope, "the reply is larger than %d bytes", maxReply)
	}
	now := i.agent.Now()
	e, err := wire.OpenEnvelope(message, i.agent.revision(), typ, i.peer.PublicKey(), now)
	if err == nil && now.Sub(i.started) > wire.Window { // RFC-AITP-0004 §7
		return nil, aitp.Errorf(aitp.ErrNonceMismatch, "the handshake began more than %v ago", wire.Window)
	}
	return e, err
}

// maxReply leaves room for the largest manifest and a proof beside it.
const maxReply = 2 * manifest.MaxSize
