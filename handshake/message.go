package handshake

import (
	"context"
	"errors"
	"slices"
	"time"

	"github.com/aitp-go/aitp"
	"github.com/aitp-go/aitp/aid"
	"github.com/aitp-go/aitp/internal/wire"
	"github.com/aitp-go/aitp/manifest"
)

var (
	errReplay = aitp.Errorf(aitp.ErrReplayDetected, "this message was received before")
	errRate   = aitp.Errorf(aitp.ErrRateLimited, "too many messages")
)

// A Message has passed the gate: it is fresh, and signed by its sender, who may
// be anyone. Hand it to [Agent.Respond].
type Message struct {
	gate     *Gate
	source   Bucket
	now      time.Time
	head     wire.Header // from the shallow scan
	envelope *wire.Envelope
	key      *aid.PublicKey
	known    *manifest.Manifest // the sender's, from an earlier handshake
}

// Revision returns the message's revision.
func (m *Message) Revision() aitp.Revision { return m.envelope.Revision }

// Type returns the message's message_type.
func (m *Message) Type() string { return m.envelope.Type }

// Sender returns who signed the message.
func (m *Message) Sender() aid.AID { return m.envelope.Sender.AID }

// Payload returns the message's payload as it was received.
func (m *Message) Payload() []byte { return m.envelope.Payload().Bytes() }

// Accept puts the message on the replay list, and charges it to the named
// budget of Limits.PerAID, unless that is "". [Agent.Respond] calls it; for a
// message of your own, call it once you trust the sender and before you act.
// Its error is a [*Refusal].
func (m *Message) Accept(ctx context.Context, budget string) error {
	g, bucket := m.gate, Bucket{Name: budget}
	if budget != "" {
		if err := m.spend(ctx, bucket, g.limits.PerAID, 1); err != nil {
			return err
		}
	}
	err := g.store.Replays.Add(ctx, m.head.ID, m.head.Time, m.now, g.limits.Window, g.limits.Replays)
	if errors.Is(err, aitp.ErrReplayDetected) { // a copy was accepted by another replica
		if budget != "" {
			_ = m.spend(ctx, bucket, g.limits.PerAID, -1) // a failed refund changes no answer
		}
		return m.replayed(ctx)
	}
	if err != nil {
		return m.refuse(StepReplay, err)
	}
	return nil
}

func (m *Message) signedID() signedID { return signedID{m.head.Sender.AID, m.head.ID, m.head.Type} }

// replayed refuses a copy that was noticed after its source was charged.
func (m *Message) replayed(ctx context.Context) error {
	_ = m.spend(ctx, m.source, m.gate.limits.PerSource, -1) // a failed refund changes no answer
	return m.refuse(StepReplay, errReplay)
}

func (m *Message) spend(ctx context.Context, b Bucket, perMinute, n int) error {
	wait, err := m.gate.store.Limiter.Spend(ctx, b, perMinute, n, m.now)
	if err != nil {
		return m.refuse(StepRate, err)
	}
	if wait > 0 {
		refusal := m.refuse(StepRate, errRate)
		refusal.RetryAfter = wait
		return refusal
	}
	return nil
}

func (m *Message) refuse(step Step, err error) *Refusal {
	revision := m.gate.revisions[max(0, slices.Index(m.gate.revisions, m.head.Revision))]
	return &Refusal{Step: step, Claimed: m.head.Sender.AID, Revision: revision, Err: err}
}
