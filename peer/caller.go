package peer

import (
	"context"
	"errors"
	"time"

	"github.com/aitp-go/aitp"
	"github.com/aitp-go/aitp/aid"
	"github.com/aitp-go/aitp/denylist"
	"github.com/aitp-go/aitp/internal/wire"
	"github.com/aitp-go/aitp/tct"
)

// A Caller is an agent whose request has been authenticated.
type Caller struct {
	AID aid.AID
	// Peer is the name of the rule that lets the caller in: its own, or its
	// delegator's.
	Peer string
	// Issuer and Subject are what an identity provider said of the caller.
	// They are empty for a pinned key, and for a delegatee.
	Issuer, Subject string
	// DelegatedBy is the agent whose grants the caller is using, if not its own.
	DelegatedBy aid.AID
	// Via lists the agents that passed those grants on in between, in order, if
	// they came by a chain.
	Via []aid.AID
	// Grants are those of its token that the rules still allow.
	Grants  []string
	TokenID string
	Expires time.Time

	at         *Peer
	claim      tct.Possession
	token      *tct.Token // nil until the claim is proved
	challenged bool
}

type callerKey struct{}

// FromContext returns the caller of a request that passed [Peer.Require].
func FromContext(ctx context.Context) (Caller, bool) {
	caller, ok := ctx.Value(callerKey{}).(*Caller)
	if !ok {
		return Caller{}, false
	}
	return *caller, true
}

// Recheck reports whether the caller in ctx would still be let in with these
// grants. Call it now and then during a long response, and before acting on a
// request that has waited.
func (p *Peer) Recheck(ctx context.Context, grants ...string) error {
	caller, ok := FromContext(ctx)
	if !ok || caller.at != p {
		return errNoToken
	}
	return p.current.Load().authorize(ctx, &caller, grants)
}

var errNotInToken = errors.New("the rules allow it, but the token does not hold it")

// authorize is RFC-AITP-0005 §10.5 item 6, under the current rules. It fills in
// the caller.
func (n *node) authorize(ctx context.Context, c *Caller, grants []string) error {
	record, err := n.live(ctx, c.claim)
	if record != nil {
		c.describe(record)
	}
	if err != nil {
		return err
	}
	rule, err := n.ruleFor(record)
	if err != nil {
		return err
	}
	if err := n.checkChain(ctx, record); err != nil {
		return err
	}
	c.Peer, c.Grants = rule.Name, wire.Intersect(record.Grants, rule.Grant, c.token.Grants())
	for _, grant := range grants {
		if err := c.checkGrant(grant, rule); err != nil {
			return err
		}
	}
	if len(c.Grants) == 0 {
		return aitp.Errorf(aitp.ErrPolicyViolation, "the rules allow none of the token's grants")
	}
	return nil
}

func (c *Caller) describe(r *denylist.Record) {
	c.AID, c.Peer, c.TokenID, c.Expires = r.Subject, r.Peer, r.ID, r.Expires
	if r.Source == "" {
		c.Issuer, c.Subject = r.Principal.Issuer, r.Principal.Subject
	} else {
		c.DelegatedBy = r.Principal.AID
	}
	c.Via = nil
	for _, hop := range r.Hops[min(1, len(r.Hops)):] {
		c.Via = append(c.Via, hop.Issuer)
	}
}

func (c *Caller) checkGrant(grant string, rule *Rule) error {
	held, needsChallenge := tct.Permits(c.Grants, grant)
	allowed, ruleNeedsChallenge := tct.Permits(rule.Grant, grant)
	switch {
	case !held && allowed && c.DelegatedBy.IsZero():
		return aitp.Errorf(aitp.ErrPolicyViolation, "%s: %w", grant, errNotInToken)
	case !held:
		return aitp.Errorf(aitp.ErrPolicyViolation, "%s is not granted", grant)
	case (needsChallenge || ruleNeedsChallenge) && !c.challenged:
		return errNeedsChallenge
	}
	return nil
}

// ruleFor returns the rule that a token rests on, if that still backs it.
func (n *node) ruleFor(r *denylist.Record) (*Rule, error) {
	rule := n.policy.match(r.Principal)
	switch {
	case rule == nil:
		return nil, aitp.Errorf(aitp.ErrPolicyViolation, "no rule trusts %s any more", r.Principal.AID)
	case r.Source != "" && !rule.Delegate:
		return nil, aitp.Errorf(aitp.ErrPolicyViolation, "rule %q does not allow delegation", rule.Name)
	}
	return rule, nil
}
