// Package bundle implements session trust bundles (RFC-AITP-0010, a draft): a
// coordinator's signed list of the agents that it has shaken hands with.
//
// The coordinator calls [Sign] with the tokens that it issued. A member calls
// [Verify], then [Bundle.Members] each time that it needs the roster. A bundle
// shows membership on the coordinator's word; it grants members nothing at
// each other.
package bundle

import (
	"slices"
	"time"

	"github.com/aitp-go/aitp"
	"github.com/aitp-go/aitp/aid"
	"github.com/aitp-go/aitp/denylist"
	"github.com/aitp-go/aitp/internal/wire"
	"github.com/aitp-go/aitp/tct"
)

// Limits on a bundle.
const (
	MaxMembers = 1000
	MaxSize    = 2 << 20 // bytes
)

const invalid = aitp.ErrSessionBundleInvalid

// Claims describe a bundle to sign.
type Claims struct {
	Session string // a new lower-case UUID v4
	Issued  time.Time
	// Tokens holds the aitp/0.3 token that the coordinator issued to each
	// member. The bundle expires with the first of them.
	Tokens []*tct.Token
}

// Sign writes the coordinator's bundle (RFC-AITP-0010 §4.2). It shows every
// member's token to all the others.
func Sign(key *aid.Key, c Claims) ([]byte, error) {
	if err := c.check(key.AID()); err != nil {
		return nil, err
	}
	first := slices.MinFunc(c.Tokens, func(a, b *tct.Token) int { return a.Expires().Compare(b.Expires()) })
	if !first.Expires().After(c.Issued) {
		return nil, aitp.Errorf(aitp.ErrBundleExpired, "the token of %s has expired", first.Subject())
	}
	body, err := wire.SignObject(key,
		wire.String("version", string(aitp.V03)), wire.String("session_id", c.Session), wire.String("coordinator", key.AID().String()),
		wire.Time("issued_at", c.Issued), wire.Time("expires_at", first.Expires()),
		wire.Raw("participants", wire.Array(c.Tokens, func(out []byte, t *tct.Token) []byte {
			return append(out, wire.Build(wire.String("aid", peek(t.Encoded()).audience.String()), wire.String("tct", t.Encoded()))...)
		})))
	if err != nil {
		return nil, err
	}
	document := wire.Build(wire.Raw("session_bundle", body))
	if len(document) > MaxSize {
		return nil, errTooLarge
	}
	return document, nil
}

var (
	errTooLarge = aitp.Errorf(invalid, "a bundle has at most %d members and %d bytes", MaxMembers, MaxSize)
	errEmpty    = aitp.Errorf(aitp.ErrBundleEmptyParticipants, "a bundle needs a member")
)

func (c Claims) check(coordinator aid.AID) error {
	switch {
	case !wire.IsID(c.Session) || c.Issued.Unix() < 0:
		return aitp.Errorf(invalid, "a bundle needs a lower-case UUID v4 as its session, and a time of issue")
	case len(c.Tokens) == 0:
		return errEmpty
	case len(c.Tokens) > MaxMembers:
		return errTooLarge
	}
	for _, t := range c.Tokens {
		switch {
		case t.Revision() != aitp.V03:
			return aitp.Errorf(aitp.ErrBundleVersionMismatch, "the token of %s is not %s", t.Subject(), aitp.V03)
		case t.Issuer() != coordinator:
			return aitp.Errorf(aitp.ErrBundleCoordinatorIssuerMismatch, "the token of %s is from %s", t.Subject(), t.Issuer())
		}
	}
	return checkDistinct(c.Tokens)
}

// checkDistinct keeps a second token from hiding the revocation of the first.
func checkDistinct(tokens []*tct.Token) error {
	seen := make(map[aid.AID]bool, len(tokens))
	for _, t := range tokens {
		if seen[t.Subject()] {
			return aitp.Errorf(invalid, "%s is listed twice", t.Subject())
		}
		seen[t.Subject()] = true
	}
	return nil
}

// A Bundle has been verified by one of its members.
type Bundle struct {
	session           string
	coordinator, self aid.AID
	expires           time.Time
	tokens            []*tct.Token
}

// Session returns the session's ID. A bundle is good for no other session.
func (b *Bundle) Session() string { return b.session }

// Coordinator returns who signed the bundle.
func (b *Bundle) Coordinator() aid.AID { return b.coordinator }

// Expires returns the first moment at which the bundle is no longer valid.
func (b *Bundle) Expires() time.Time { return b.expires }

// A Member is an agent that the coordinator still vouches for.
type Member struct {
	AID    aid.AID
	Grants []string // what the coordinator granted it
	// Degraded means that no usable revocation list was at hand, and the policy
	// does not fail closed.
	Degraded bool
}

// Members returns the roster, less those whose tokens are on the coordinator's
// revocation list (RFC-AITP-0010 §7). Pass a nil list if there is none. It fails
// with [aitp.ErrTCTRevoked] if the member that verified the bundle is dropped.
func (b *Bundle) Members(list *denylist.List, policy denylist.Policy, now time.Time) ([]Member, error) {
	if err := checkExpiry(b.expires, now); err != nil {
		return nil, err
	}
	members := make([]Member, 0, len(b.tokens))
	for _, t := range b.tokens {
		d, err := policy.Decide(list, denylist.Query{Issuer: b.coordinator, ID: t.ID(), Grants: t.Grants()}, now)
		if err == nil {
			members = append(members, Member{AID: t.Subject(), Grants: d.Grants, Degraded: d.Degraded})
		} else if t.Subject() == b.self {
			return nil, err
		}
	}
	return members, nil
}
