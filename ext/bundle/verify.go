package bundle

import (
	"errors"
	"slices"
	"time"

	"github.com/aitp-go/aitp"
	"github.com/aitp-go/aitp/aid"
	"github.com/aitp-go/aitp/manifest"
	"github.com/aitp-go/aitp/tct"
)

// Expect is what a member brings to a bundle.
type Expect struct {
	Self aid.AID
	Now  time.Time // required
	// Resolve returns the verified manifest of a coordinator that the member
	// trusts, and fails for any other: anyone can sign a bundle. It is required.
	Resolve func(coordinator aid.AID) (*manifest.Manifest, error)
}

// Verify is RFC-AITP-0010 §5. Compare [Bundle.Session] with the session that
// you are in.
func Verify(document []byte, e Expect) (*Bundle, error) {
	if e.Now.IsZero() || e.Resolve == nil {
		return nil, errors.New("verifying a bundle needs Expect.Now and Expect.Resolve")
	}
	p, err := parse(document)
	if err != nil {
		return nil, err
	}
	if err := checkExpiry(p.expires, e.Now); err != nil {
		return nil, err
	}
	if err := p.checkWindow(); err != nil {
		return nil, err
	}
	coordinator, err := p.resolve(e)
	if err != nil {
		return nil, err
	}
	if !p.signature.VerifyObject(coordinator.PublicKey(), p.body) {
		return nil, aitp.Errorf(aitp.ErrBundleInvalidSignature, "the bundle is not signed by %s", p.coordinator)
	}
	tokens, err := p.verifyTokens(coordinator, e.Now)
	if err != nil {
		return nil, err
	}
	if !slices.ContainsFunc(tokens, func(t *tct.Token) bool { return t.Subject() == e.Self }) {
		return nil, aitp.Errorf(aitp.ErrBundleNotMember, "%s is not in the bundle", e.Self)
	}
	return &Bundle{session: p.session, coordinator: p.coordinator, self: e.Self, expires: p.expires, tokens: tokens}, nil
}

// checkExpiry is step 2.
func checkExpiry(expires, now time.Time) error {
	if !expires.After(now) {
		return aitp.Errorf(aitp.ErrBundleExpired, "the bundle expired at %s", expires.UTC().Format(time.RFC3339))
	}
	return nil
}

// checkWindow is steps 3 and 4. A token without an expiry is left to step 7.
func (p parsed) checkWindow() error {
	if len(p.participants) == 0 {
		return errEmpty
	}
	first := slices.MinFunc(p.participants, func(a, b participant) int { return a.expires.Compare(b.expires) })
	if !first.expires.IsZero() && !first.expires.Equal(p.expires) {
		return aitp.Errorf(aitp.ErrBundleExpiryWindowInvariant, "the bundle must expire when its first token does")
	}
	return nil
}

// resolve is step 5.
func (p parsed) resolve(e Expect) (*manifest.Manifest, error) {
	m, err := e.Resolve(p.coordinator)
	switch {
	case err != nil:
	case m == nil || m.AID() != p.coordinator:
		err = errors.New("it is another agent's")
	default:
		err = m.Fresh(e.Now)
	}
	if err != nil {
		return nil, aitp.Errorf(aitp.ErrKeyResolutionFailed, "the manifest of %s: %w", p.coordinator, err)
	}
	return m, nil
}

// verifyTokens is step 7.
func (p parsed) verifyTokens(coordinator *manifest.Manifest, now time.Time) ([]*tct.Token, error) {
	tokens := make([]*tct.Token, len(p.participants))
	for i, member := range p.participants {
		t, err := tct.Verify(member.token, tct.Expect{
			Revision: aitp.V03, Issuer: coordinator.PublicKey(), Holder: member.id, Now: now, ManifestExpires: coordinator.Claims().Expires,
		})
		if err != nil {
			return nil, aitp.Errorf(member.code(err, p.coordinator), "the token of %s: %w", member.id, err)
		}
		tokens[i] = t
	}
	return tokens, checkDistinct(tokens)
}

// code says what a bundle calls the failure of this member's token.
func (m participant) code(err error, coordinator aid.AID) aitp.Code {
	switch {
	case !m.issuer.AID.IsZero() && m.issuer.AID != coordinator:
		return aitp.ErrBundleCoordinatorIssuerMismatch
	case errors.Is(err, aitp.ErrAudienceMismatch) && m.audience.AID != m.id:
		return aitp.ErrBundleAudienceMismatch
	}
	return aitp.ErrBundleParticipantTCTInvalid
}
