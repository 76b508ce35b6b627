package handshake

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net/netip"
	"slices"
	"strings"
	"time"

	"github.com/aitp-go/aitp"
	"github.com/aitp-go/aitp/aid"
	"github.com/aitp-go/aitp/internal/wire"
)

// Limits bound what the gate lets in. A zero field means its default. Replies,
// challenges and their answers pass no gate, and always have a window of 300 s.
type Limits struct {
	PerSource int           // messages per 60 s from one address, or one IPv6 /64; 30
	PerAID    int           // handshakes per 60 s begun by one trusted agent; 10
	Sessions  int           // handshakes in flight; 1,000
	Body      int           // bytes in one message; 65,536
	Replays   int           // message IDs remembered, two for each handshake; 131,072
	Window    time.Duration // how far a timestamp may lie from the clock; 300 s
}

func (l Limits) withDefaults() Limits {
	return Limits{
		PerSource: cmp.Or(l.PerSource, 30), PerAID: cmp.Or(l.PerAID, 10), Sessions: cmp.Or(l.Sessions, 1000),
		Body: cmp.Or(l.Body, 64<<10), Replays: cmp.Or(l.Replays, 1<<17), Window: cmp.Or(l.Window, wire.Window),
	}
}

// A Step is one of the gate's checks, in the order of RFC-AITP-0009 §3.1.
type Step string

// The steps.
const (
	StepReplay    Step = "replay"
	StepRate      Step = "rate"
	StepTime      Step = "timestamp"
	StepFormat    Step = "format" // content type, size, version and structure
	StepSignature Step = "signature"
	StepPayload   Step = "payload" // after the gate
)

// A Refusal is the error that the gate returns. It wraps the error that has
// the code.
type Refusal struct {
	Step       Step
	Claimed    aid.AID       // who the message says it is from, if it says
	Revision   aitp.Revision // the revision to answer in
	RetryAfter time.Duration // at StepRate
	Err        error
}

func (r *Refusal) Error() string { return r.Err.Error() }

func (r *Refusal) Unwrap() error { return r.Err }

// GateConfig configures a [Gate].
type GateConfig struct {
	Revisions []aitp.Revision // required
	Limits    Limits
	Store     Store // a nil part is kept in memory
}

// A Gate applies the checks that come before a message's payload. It is safe
// for concurrent use.
//
// Until a message proves to be from a trusted agent and meant for this one, it
// costs only its source's budget. So nothing that a stranger can send, forge or
// forward takes anything from a trusted agent at another address.
type Gate struct {
	revisions []aitp.Revision
	limits    Limits
	store     Store
	memory    *memory
}

// NewGate returns a gate that has seen nothing.
func NewGate(c GateConfig) (*Gate, error) { return (&Gate{memory: newMemory()}).With(c) }

// With returns a gate with another configuration, which shares g's memory.
func (g *Gate) With(c GateConfig) (*Gate, error) {
	l := c.Limits.withDefaults()
	if min(l.PerSource, l.PerAID, l.Sessions, l.Body, l.Replays) < 0 || l.Window < 0 {
		return nil, errors.New("a limit is negative")
	}
	if len(c.Revisions) == 0 {
		return nil, errors.New("the gate needs a revision")
	}
	for _, rev := range c.Revisions {
		if !rev.Supported() {
			return nil, fmt.Errorf("the revision %q is not supported", rev)
		}
	}
	return &Gate{revisions: slices.Clone(c.Revisions), limits: l, store: g.memory.complete(c.Store), memory: g.memory}, nil
}

// Limits returns the limits in force, with their defaults filled in.
func (g *Gate) Limits() Limits { return g.limits }

// Store returns the state that the gate uses, with the parts that it keeps in
// memory filled in.
func (g *Gate) Store() Store { return g.store }

// A Request is a message as its transport received it.
type Request struct {
	Source      netip.Addr
	ContentType string
	// Body is the message. Read at most one byte more than Limits.Body.
	Body []byte
}

// Admit applies steps 1 to 5 of RFC-AITP-0009 §3.1. Its error is a [*Refusal].
func (g *Gate) Admit(ctx context.Context, r Request, now time.Time) (*Message, error) {
	head := wire.Scan(r.Body[:min(len(r.Body), g.limits.Body+1)])
	m := &Message{gate: g, source: sourceBucket(r.Source), now: now, head: head}
	if err := m.checkReplay(ctx); err != nil {
		return nil, m.refuse(StepReplay, err)
	}
	if err := m.checkRate(ctx); err != nil {
		return nil, err
	}
	if err := m.checkTime(); err != nil {
		return nil, m.refuse(StepTime, err)
	}
	if err := m.checkFormat(r); err != nil {
		return nil, m.refuse(StepFormat, err)
	}
	if err := m.checkSignature(); err != nil {
		return nil, m.refuse(StepSignature, err)
	}
	if seen, _ := g.memory.signed.ContainsOrAdd(m.signedID(), struct{}{}); seen {
		return nil, m.replayed(ctx) // a copy passed step 1 alongside this one
	}
	return m, nil
}

// Throttle charges a request that is not an envelope to its source. Its error
// is a [*Refusal].
func (g *Gate) Throttle(ctx context.Context, source netip.Addr, now time.Time) error {
	return (&Message{gate: g, source: sourceBucket(source), now: now}).checkRate(ctx)
}

func (m *Message) checkReplay(ctx context.Context) error {
	if m.head.ID == "" {
		return nil
	}
	if m.gate.memory.signed.Contains(m.signedID()) {
		return errReplay
	}
	seen, err := m.gate.store.Replays.Contains(ctx, m.head.ID)
	if seen {
		return errReplay
	}
	return err
}

// checkRate spends from the source's budget. It only looks at the sender's,
// which [Message.Accept] spends once the sender is known not to be forged.
func (m *Message) checkRate(ctx context.Context) error {
	if err := m.spend(ctx, m.source, m.gate.limits.PerSource, 1); err != nil {
		return err
	}
	if m.head.Sender.AID.IsZero() || m.head.Type != wire.Hello {
		return nil
	}
	return m.spend(ctx, Bucket{Name: m.head.Sender.AID.String()}, m.gate.limits.PerAID, 0)
}

func (m *Message) checkTime() error {
	if m.head.Time.IsZero() {
		return nil // the next step refuses it
	}
	return wire.CheckTime(m.head.Time, m.now, m.gate.limits.Window)
}

func (m *Message) checkFormat(r Request) (err error) {
	mediaType, _, _ := strings.Cut(r.ContentType, ";")
	if !strings.EqualFold(strings.TrimSpace(mediaType), "application/json") {
		return aitp.Errorf(aitp.ErrInvalidEnvelope, "the content type must be application/json")
	}
	if len(r.Body) > m.gate.limits.Body {
		return aitp.Errorf(aitp.ErrInvalidEnvelope, "the message is larger than %d bytes", m.gate.limits.Body)
	}
	if m.envelope, err = wire.ParseEnvelope(r.Body, m.gate.revisions...); err != nil {
		return err
	}
	if m.envelope.Header != m.head {
		return aitp.Errorf(aitp.ErrInvalidEnvelope, "the message reads in two ways")
	}
	return nil
}

func (m *Message) checkSignature() (err error) {
	if m.known, _ = m.gate.memory.manifests.Peek(m.Sender()); m.known != nil {
		m.key = m.known.PublicKey()
	} else if m.key, err = m.Sender().PublicKey(); err != nil {
		return aitp.Errorf(aitp.ErrInvalidEnvelope, "the sender: %w", err)
	}
	return m.envelope.Verify(m.key)
}
