// Package tct issues and verifies Trust Context Tokens (RFC-AITP-0005): grants
// that one agent gives another, bound to the receiver's key.
//
// The issuer calls [Issue]. The holder checks what it was given with [Verify].
// When the token comes back, the issuer checks it with a [Verifier], and gets
// at its grants only once the presenter has proved its key: see [Possession].
package tct

import (
	"log/slog"
	"slices"
	"strings"
	"time"

	"github.com/aitp-go/aitp"
	"github.com/aitp-go/aitp/aid"
	"github.com/aitp-go/aitp/internal/wire"
)

// challengeSuffix marks a grant that may be used only with the answer to a
// challenge, whatever the channel proves (RFC-AITP-0005 §6).
const challengeSuffix = "#pop_required"

// attestationGrant marks a self-attestation, which grants nothing.
const attestationGrant = "aitp.attestation"

// Claims describe a token to issue.
type Claims struct {
	Revision        aitp.Revision
	ID              string // a lower-case UUID v4
	Subject         aid.Name
	Grants          []string
	Issued, Expires time.Time
	// Delegable adds a voucher. At aitp/0.1 every token is its own voucher, so
	// the issuer must refuse the delegation when it is redeemed instead.
	Delegable bool
}

// A Token was issued here or has been verified. It prints as its ID.
type Token struct {
	claims  Claims
	issuer  aid.Name
	encoded *string // behind pointers, where no formatting verb reaches them
	voucher *string
}

// Issue signs a token. The caller decides its grants, and keeps its expiry
// within the issuer's manifest.
func Issue(key *aid.Key, c Claims) (*Token, error) {
	issuer := aid.Name{AID: key.AID()}
	codec, ok := codecs[c.Revision]
	switch {
	case !ok || !wire.Allows(c.Revision, issuer) || !wire.Allows(c.Revision, c.Subject):
		return nil, aitp.Errorf(aitp.ErrUnknownVersion, "revision %q cannot carry a token from %s to %q", c.Revision, issuer, c.Subject)
	case !wire.AreGrants(c.Grants):
		return nil, aitp.Errorf(aitp.ErrPolicyViolation, "a token needs one or more distinct grants without white space")
	case !wire.IsID(c.ID) || c.Issued.Unix() < 0 || c.Expires.Unix() <= c.Issued.Unix():
		return nil, aitp.Errorf(aitp.ErrTCTSignatureInvalid, "a token needs a lower-case UUID v4, and an expiry after its issue")
	}
	c.Grants, c.Issued, c.Expires = slices.Clone(c.Grants), time.Unix(c.Issued.Unix(), 0), time.Unix(c.Expires.Unix(), 0)
	t := &Token{claims: c, issuer: issuer}
	if err := t.checkGrantContext(); err != nil {
		return nil, err
	}
	encoded, voucher, err := codec.sign(key, c)
	if err != nil {
		return nil, err
	}
	t.encoded, t.voucher = &encoded, &voucher
	return t, nil
}

// Revision returns the token's revision.
func (t *Token) Revision() aitp.Revision { return t.claims.Revision }

// ID returns the token's ID, by which it is revoked. It is no secret.
func (t *Token) ID() string { return t.claims.ID }

// Issuer returns who signed the token.
func (t *Token) Issuer() aid.AID { return t.issuer.AID }

// IssuerName returns the issuer's AID as the token spells it.
func (t *Token) IssuerName() aid.Name { return t.issuer }

// Subject returns whose key the token is bound to.
func (t *Token) Subject() aid.AID { return t.claims.Subject.AID }

// Grants returns a copy of the token's grants. [Permits] says what they allow.
func (t *Token) Grants() []string {
	const usual = 8 // a fixed size lets the copy stay on the stack of a caller that only reads it
	return append(make([]string, 0, usual), t.claims.Grants...)
}

// Issued returns when the token was issued.
func (t *Token) Issued() time.Time { return t.claims.Issued }

// Expires returns the first moment at which the token is no longer valid.
func (t *Token) Expires() time.Time { return t.claims.Expires }

// Encoded returns the token as the x-aitp-tct header holds it. Keep it out of
// logs.
func (t *Token) Encoded() string { return *t.encoded }

// Voucher returns what a delegation of this token must carry: the grant
// voucher, or at aitp/0.1 the grant proof. It is "" if the issuer withheld it.
func (t *Token) Voucher() string { return *t.voucher }

func (t *Token) String() string { return "token " + t.claims.ID }

// LogValue implements [slog.LogValuer].
func (t *Token) LogValue() slog.Value { return slog.StringValue(t.claims.ID) }

// Permits reports whether grants allow the use of a capability, and whether
// that use needs a challenge because either is marked with "#pop_required".
func Permits(grants []string, capability string) (allowed, needsChallenge bool) {
	capability, needsChallenge = strings.CutSuffix(capability, challengeSuffix)
	for _, grant := range grants {
		if name, marked := strings.CutSuffix(grant, challengeSuffix); name == capability {
			allowed, needsChallenge = true, needsChallenge || marked
		}
	}
	return allowed, needsChallenge
}
