// Package delegation lets the holder of a token pass some of its grants to a
// third agent, which redeems them at the token's issuer (RFC-AITP-0006).
//
// The holder calls [Issue]. The delegatee reads it with [Receive]. The issuer
// calls [Verify], and gets at the scope only once the delegatee has proved its
// key.
//
// Those refuse a delegation that was passed on again. To opt in to that draft
// (RFC-AITP-0011), use [StartChain], [ExtendChain], [ReceiveChain] and
// [VerifyChain] in their place.
package delegation

import (
	"slices"
	"time"

	"github.com/aitp-go/aitp"
	"github.com/aitp-go/aitp/aid"
	"github.com/aitp-go/aitp/internal/wire"
	"github.com/aitp-go/aitp/tct"
)

// Claims describe a delegation to issue.
type Claims struct {
	To      aid.AID
	Scope   []string  // some of the source token's grants
	Expires time.Time // zero means when the source token does
}

// Issue delegates part of a token that key's owner holds. Keep the result out
// of logs.
func Issue(key *aid.Key, source *tct.Token, c Claims) (string, error) {
	c, err := c.fromToken(key.AID(), source)
	if err != nil {
		return "", err
	}
	return codecs[source.Revision()].sign(key, source, c)
}

// fromToken completes claims, and checks that self can base them on source.
func (c Claims) fromToken(self aid.AID, source *tct.Token) (Claims, error) {
	switch {
	case source.Subject() != self:
		return Claims{}, aitp.Errorf(aitp.ErrAudienceMismatch, "the token is not for %s", self)
	case source.Voucher() == "":
		return Claims{}, aitp.Errorf(aitp.ErrPolicyViolation, "%s does not allow this token to be delegated; ask its operator to let this agent delegate", source.Issuer())
	}
	return c.within(Claims{To: self, Scope: source.Grants(), Expires: source.Expires()}, source.Revision(), source.Issuer(), source.Issued())
}

// within completes claims, and checks that they narrow what audience granted.
func (c Claims) within(held Claims, rev aitp.Revision, audience aid.AID, earliest time.Time) (Claims, error) {
	if c.Expires.IsZero() {
		c.Expires = held.Expires
	}
	excess, exceeds := wire.Excess(c.Scope, held.Scope)
	switch {
	case !wire.Allows(rev, aid.Name{AID: c.To}) || c.To == held.To || c.To == audience:
		return Claims{}, aitp.Errorf(invalid, "the delegatee must be a third agent whose key %s allows", rev)
	case !wire.AreGrants(c.Scope):
		return Claims{}, aitp.Errorf(aitp.ErrDelegationScopeExceeded, "the scope needs one or more distinct grants")
	case exceeds:
		return Claims{}, aitp.Errorf(aitp.ErrDelegationScopeExceeded, "%q is not among the source's grants %q", excess, held.Scope)
	case c.Expires.Unix() > held.Expires.Unix() || !c.Expires.After(earliest):
		return Claims{}, aitp.Errorf(aitp.ErrDelegationExpired, "a delegation must expire within its source's life")
	}
	return c, nil
}

// Receive checks a delegation as its delegatee, and says what must be proved,
// and to whom, to redeem it. Only that verifier can tell what it is worth.
func Receive(encoded string, self aid.AID, now time.Time) (tct.Possession, error) {
	h, err := authenticate(encoded, Expect{Revisions: []aitp.Revision{aitp.V01, aitp.V03}})
	if err != nil {
		return tct.Possession{}, err
	}
	return h.receive(encoded, self, now)
}

func (h hop) receive(encoded string, self aid.AID, now time.Time) (tct.Possession, error) {
	switch {
	case h.delegatee.AID != self:
		return tct.Possession{}, aitp.Errorf(aitp.ErrDelegationPoPFailed, "the delegation is for %s, and this agent is %s", h.delegatee, self)
	case !h.expires.After(now):
		return tct.Possession{}, errExpired(h)
	}
	return h.possession(encoded), nil
}

// A Delegation has passed every check, and its delegatee has proved its key.
type Delegation struct {
	Revision  aitp.Revision
	Delegator aid.AID // who holds the source token
	Delegatee aid.Name
	Scope     []string
	Expires   time.Time
	Source    string // the source token's ID
	// Hops lists the hops, oldest first, if they have IDs: see [VerifyChain].
	Hops []Hop
}

// A Presented delegation is genuine, but may have been stolen.
type Presented struct {
	delegation Delegation
	possession tct.Possession
}

// Possession says what the presenter must prove.
func (p Presented) Possession() tct.Possession { return p.possession }

// Prove returns the delegation if the presenter holds the delegatee's key
// (RFC-AITP-0006 §4, step 9).
func (p Presented) Prove(proof tct.Proof, now time.Time) (Delegation, error) {
	if err := p.possession.Verify(proof, now); aitp.CodeOf(err) == aitp.ErrUnavailable {
		return Delegation{}, err
	} else if err != nil {
		return Delegation{}, &aitp.Error{Code: aitp.ErrDelegationPoPFailed, Cause: err}
	}
	d := p.delegation
	d.Scope, d.Hops = slices.Clone(d.Scope), slices.Clone(d.Hops)
	return d, nil
}
