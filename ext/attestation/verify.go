package attestation

import (
	"errors"
	"slices"
	"time"

	"github.com/aitp-go/aitp"
	"github.com/aitp-go/aitp/aid"
	"github.com/aitp-go/aitp/internal/wire"
	"github.com/aitp-go/aitp/manifest"
)

// Expect is what a relying party brings to an attestation. Key, Now and the
// functions are required. The functions are called only after the signature has been verified.
type Expect struct {
	Key string // the kind of statement to read
	Now time.Time
	// Trusted reports whether your own records show that this key was trusted
	// at that time. Anyone can make a key, and the time is the issuer's word.
	Trusted func(issuer aid.AID, issued time.Time) bool
	// Revoked looks the attestation up in its issuer's revocation list.
	Revoked func(issuer aid.AID, id string) (bool, error)

	// Manifest is the issuer's, which the attestation must not outlive. If the
	// issuer publishes none, say so with NoManifest instead.
	Manifest   *manifest.Manifest
	NoManifest bool
}

// parsed is a token whose signature has been verified.
type parsed struct {
	Attestation
	version           string
	subject, audience aid.AID
	grants            []string
	thumbprint        string
}

// Verify is the verification of RFC-AITP-0005 §5.3.
func Verify(encoded string, e Expect) (Attestation, error) {
	if e.Key == "" || e.Now.IsZero() || e.Trusted == nil || e.Revoked == nil {
		return Attestation{}, errors.New("verifying an attestation needs Expect.Key, Expect.Now, Expect.Trusted and Expect.Revoked")
	}
	p, err := authenticate(encoded, e.Key)
	if err != nil {
		return Attestation{}, err
	}
	if err := p.checkShape(); err != nil {
		return Attestation{}, err
	}
	if err := p.checkLifetime(e); err != nil {
		return Attestation{}, err
	}
	if err := p.checkStands(e); err != nil {
		return Attestation{}, err
	}
	return p.Attestation, nil
}

// authenticate is §7.2 steps 1 to 4. It reads the statement under key.
func authenticate(encoded, key string) (parsed, error) {
	jws, err := wire.ParseJWS(encoded, wire.TypToken, invalid)
	if err != nil {
		return parsed{}, err
	}
	o := jws.Claims
	p := parsed{
		version: o.String("ver"), subject: o.Name("sub", aitp.V03).AID, audience: o.Name("aud", aitp.V03).AID,
		grants: o.Grants("grants"), thumbprint: o.Object("cnf").Base64("jkt", wire.DigestLength),
	}
	p.Issuer = o.Name("iss", aitp.V03).AID
	p.Claims = Claims{ID: o.ID("jti"), Issued: o.Time("iat", 0), Expires: o.Time("exp", 1), Key: key}
	for name, value := range o.Extensions("ext").Members() {
		if name == key {
			p.Statement = value
		}
	}
	if err := o.Finish(invalid); err != nil {
		return parsed{}, err
	}
	if err := jws.PinAlgorithm(p.Issuer); err != nil {
		return parsed{}, err
	}
	if public, err := p.Issuer.PublicKey(); err != nil || !jws.Verify(public) {
		return parsed{}, aitp.Errorf(invalid, "the attestation is not signed by %s", p.Issuer)
	}
	return p, nil
}

// checkShape is step 5, as §5.3 reads it.
func (p parsed) checkShape() error {
	switch {
	case p.version != string(aitp.V03):
		return aitp.Errorf(aitp.ErrUnknownVersion, "the attestation's ver must be %s", aitp.V03)
	case p.subject != p.Issuer || p.audience != p.Issuer || p.thumbprint != p.Issuer.Thumbprint():
		return aitp.Errorf(invalid, "an attestation's sub, aud and cnf must all be its issuer")
	case !slices.Equal(p.grants, []string{marker}):
		return aitp.Errorf(invalid, "an attestation's only grant must be %s", marker)
	case p.Statement == nil:
		return aitp.Errorf(invalid, "the attestation has no statement under %q", p.Key)
	}
	return nil
}

func (p parsed) checkLifetime(e Expect) error {
	switch m := e.Manifest; {
	case !p.Expires.After(e.Now):
		return aitp.Errorf(aitp.ErrTCTExpired, "the attestation expired at %s", p.Expires.UTC().Format(time.RFC3339))
	case m == nil && !e.NoManifest:
		return aitp.Errorf(invalid, "the manifest of %s is not at hand, and its bound was not waived", p.Issuer)
	case m != nil && m.AID() != p.Issuer:
		return aitp.Errorf(invalid, "the attestation is from %s, which is not the expected issuer", p.Issuer)
	case m != nil && p.Expires.After(m.Claims().Expires):
		return aitp.Errorf(aitp.ErrTCTExpiresAfterManifest, "the attestation outlives its issuer's manifest")
	case !e.Trusted(p.Issuer, p.Issued):
		return aitp.Errorf(invalid, "nothing shows that %s was trusted when it signed", p.Issuer)
	}
	return nil
}

// checkStands is step 6.
func (p parsed) checkStands(e Expect) error {
	revoked, err := e.Revoked(p.Issuer, p.ID)
	if err == nil && revoked {
		return aitp.Errorf(aitp.ErrTCTRevoked, "%s has revoked %s", p.Issuer, p.ID)
	}
	return err
}
