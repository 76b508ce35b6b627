package peer

import (
	"context"
	"errors"
	"log/slog"
	"net/netip"
	"time"

	"github.com/aitp-go/aitp"
	"github.com/aitp-go/aitp/aid"
	"github.com/aitp-go/aitp/handshake"
	"github.com/aitp-go/aitp/identity"
)

// An EventKind says what happened.
type EventKind string

// The kinds of event. Later releases may add more.
const (
	Shook     EventKind = "handshake"  // a handshake was completed, in either role
	Issued    EventKind = "issue"      // a token is about to be sent
	Delegated EventKind = "delegation" // a delegation is about to be handed out
	Revoked   EventKind = "revocation"
	Refused   EventKind = "refusal" // this peer refused a message or a request
	Failed    EventKind = "failure" // this peer could not obtain a token
)

// An Event is something that an audit log or a metric may want. It holds no
// secret. A field that does not apply is zero.
type Event struct {
	Kind EventKind
	Time time.Time
	// AID is the other agent. In a refusal it is only a claim, unless Peer is
	// set.
	AID aid.AID
	// Peer is the name of the rule that the agent is known to fall under.
	Peer        string
	DelegatedBy aid.AID
	Source      netip.Addr // of a request to this peer

	TokenID string
	Grants  []string

	// Err has the code. A revocation has one only if the peer made it unasked,
	// because a hop of the token's chain was revoked.
	Err  error
	Step handshake.Step // where a handshake message was refused
	// Duration is how long a handshake took: for a responder, its last round.
	Duration time.Duration
}

// report logs an event and tells the observer, whose error it returns.
func (n *node) report(ctx context.Context, e Event) error {
	e.Time = n.Now()
	level := slog.LevelDebug
	switch e.Kind {
	case Refused, Failed:
		level = slog.LevelWarn
	case Revoked:
		level = slog.LevelInfo
	}
	if n.Logger.Enabled(ctx, level) {
		n.Logger.LogAttrs(ctx, level, "aitp "+string(e.Kind), e.attrs()...)
	}
	if n.Observe == nil {
		return nil
	}
	return unavailable(n.Observe(ctx, e))
}

// note reports an event that nothing depends on.
func (n *node) note(ctx context.Context, e Event) {
	if err := n.report(ctx, e); err != nil {
		n.Logger.ErrorContext(ctx, "an event was not recorded", "kind", e.Kind, "error", err)
	}
}

func (e Event) attrs() []slog.Attr {
	attrs := make([]slog.Attr, 0, 8)
	add := func(key, value string) {
		if value != "" {
			attrs = append(attrs, slog.String(key, value))
		}
	}
	add("code", string(aitp.CodeOf(e.Err)))
	add("step", string(e.Step))
	if e.Source.IsValid() {
		add("source", e.Source.String())
	}
	add("aid", e.AID.String())
	add("peer", e.Peer)
	add("delegated_by", e.DelegatedBy.String())
	add("jti", e.TokenID)
	if e.Err != nil {
		add("cause", cause(e.Err))
	}
	return attrs
}

// cause is an error's text without its code.
func cause(err error) string {
	if coded, ok := errors.AsType[*aitp.Error](err); ok && coded.Cause != nil {
		return coded.Cause.Error()
	}
	return err.Error()
}

// ruleName returns the name of the rule for an identity, or "".
func (n *node) ruleName(id identity.Identity) string {
	if rule := n.policy.match(id); rule != nil {
		return rule.Name
	}
	return ""
}
