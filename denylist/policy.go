package denylist

import (
	"cmp"
	"time"

	"github.com/aitp-go/aitp"
	"github.com/aitp-go/aitp/aid"
	"github.com/aitp-go/aitp/internal/wire"
)

// A Mode says what becomes of a token when its issuer's list cannot be had.
type Mode string

// The modes of RFC-AITP-0008 §3.1.
const (
	FailClosed Mode = "fail_closed" // the token counts as revoked
	SoftFail   Mode = "soft_fail"   // it keeps only its safe grants
	FailOpen   Mode = "fail_open"   // it keeps all of them, though it may be revoked
)

// DefaultMaxAge is how long a list is believed, unless a [Policy] says otherwise.
const DefaultMaxAge = 5 * time.Minute

// A Policy decides about tokens from their issuers' lists. The zero value
// fails closed.
type Policy struct {
	Mode   Mode
	MaxAge time.Duration // zero means DefaultMaxAge
	Safe   []string      // the grants that SoftFail keeps
}

// A Query asks about one verified token.
type Query struct {
	Issuer aid.AID
	ID     string
	Grants []string
}

// A Decision lets a token be used.
type Decision struct {
	Grants []string // what is left of the token's grants
	// Degraded means that no usable list was at hand. The RFC requires that
	// this be logged.
	Degraded bool
}

// Usable reports whether list is issuer's, unexpired and young enough. One
// dated in the future is not, or it would never grow stale.
func (p Policy) Usable(list *List, issuer aid.AID, now time.Time) bool {
	if list == nil || list.issuer != issuer || !list.claims.Expires.After(now) {
		return false
	}
	age := now.Sub(list.claims.Published)
	return -wire.Window <= age && age <= cmp.Or(p.MaxAge, DefaultMaxAge)
}

// Decide fails with [aitp.ErrTCTRevoked] if the token may not be used. Pass a
// nil list if there is none, or if it failed verification: neither counts as
// an empty list.
func (p Policy) Decide(list *List, q Query, now time.Time) (Decision, error) {
	usable := p.Usable(list, q.Issuer, now)
	switch {
	case usable && list.Contains(q.ID):
		return Decision{}, aitp.Errorf(aitp.ErrTCTRevoked, "%s has revoked %s", q.Issuer, q.ID)
	case usable:
		return Decision{Grants: q.Grants}, nil
	case p.Mode == FailOpen:
		return Decision{Grants: q.Grants, Degraded: true}, nil
	case p.Mode == SoftFail:
		return Decision{Grants: wire.Intersect(q.Grants, p.Safe), Degraded: true}, nil
	}
	return Decision{}, aitp.Errorf(aitp.ErrTCTRevoked, "no fresh revocation list of %s is at hand", q.Issuer)
}
