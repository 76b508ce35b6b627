package tct

import (
	"errors"
	"slices"
	"time"

	"github.com/aitp-go/aitp"
	"github.com/aitp-go/aitp/aid"
	"github.com/aitp-go/aitp/internal/wire"
)

const invalid = aitp.ErrTCTSignatureInvalid

// Expect is what a holder knows of a token before it looks inside.
type Expect struct {
	Revision aitp.Revision
	Issuer   *aid.PublicKey
	Holder   aid.AID
	Now      time.Time // required
	// ManifestExpires is when the issuer's manifest expires, which the token
	// must not outlive. Leave it zero only if the manifest is not at hand.
	ManifestExpires time.Time
	// Voucher is the voucher that came with the token, if any. It is kept as
	// it is, for its issuer to verify.
	Voucher string
}

// Verify checks a token as its holder (RFC-AITP-0005 §7.2 and §10.4). Check
// revocation afterwards, with package denylist.
func Verify(encoded string, e Expect) (*Token, error) {
	if e.Now.IsZero() {
		return nil, errors.New("verifying a token needs Expect.Now")
	}
	p, err := authenticate(encoded, []*aid.PublicKey{e.Issuer}, e.Revision)
	if err != nil {
		return nil, err
	}
	t := p.token
	if p.audience != e.Holder || t.Subject() != e.Holder {
		return nil, aitp.Errorf(aitp.ErrAudienceMismatch, "the token is not for %s", e.Holder)
	}
	if err := p.checkClaims(e.Now); err != nil {
		return nil, err
	}
	if !e.ManifestExpires.IsZero() && t.Expires().After(e.ManifestExpires) {
		return nil, aitp.Errorf(aitp.ErrTCTExpiresAfterManifest, "the token outlives its issuer's manifest")
	}
	if t.Voucher() == "" {
		t.voucher = &e.Voucher
	}
	return t, nil
}

// authenticate is §7.2 up to the version: structure, type, algorithm and
// signature.
func authenticate(encoded string, keys []*aid.PublicKey, revisions ...aitp.Revision) (parsed, error) {
	rev := wire.RevisionOf(encoded)
	p, err := codecs[rev].parse(encoded)
	if err != nil {
		return parsed{}, err
	}
	issuer := p.token.Issuer()
	i := slices.IndexFunc(keys, func(key *aid.PublicKey) bool { return key != nil && key.AID() == issuer })
	switch {
	case i < 0:
		return parsed{}, aitp.Errorf(invalid, "the token is from %s, which is not the expected issuer", issuer)
	case !p.signedBy(keys[i]):
		return parsed{}, aitp.Errorf(invalid, "the token is not signed by %s", issuer)
	case p.version != string(rev) || !slices.Contains(revisions, rev):
		return parsed{}, aitp.Errorf(aitp.ErrUnknownVersion, "the token's version must be one of %v", revisions)
	}
	return p, nil
}

// checkClaims is the rest of §7.2 step 5.
func (p parsed) checkClaims(now time.Time) error {
	if err := p.token.checkExpiry(now); err != nil {
		return err
	}
	if !p.bound {
		return aitp.Errorf(aitp.ErrAudienceMismatch, "the token's cnf is not its subject's key")
	}
	return p.token.checkGrantContext()
}

func (t *Token) checkExpiry(now time.Time) error {
	if !t.Expires().After(now) {
		return aitp.Errorf(aitp.ErrTCTExpired, "token %s expired at %s", t.ID(), t.Expires().UTC().Format(time.RFC3339))
	}
	return nil
}

// checkGrantContext refuses a self-attestation where a grant is expected (§5.3).
func (t *Token) checkGrantContext() error {
	if t.Issuer() == t.Subject() || slices.Contains(t.claims.Grants, attestationGrant) {
		return aitp.Errorf(invalid, "a self-issued token or an attestation grants nothing")
	}
	return nil
}
