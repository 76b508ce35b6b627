package identity

import (
	"time"

	"github.com/spiffe/go-spiffe/v2/spiffeid"

	"github.com/aitp-go/aitp"
	"github.com/aitp-go/aitp/manifest"
)

// The values of svid_type.
const (
	x509SVID = "x509-svid"
	jwtSVID  = "jwt-svid"
)

// Limits of the SPIFFE-ID standard §2.3, which go-spiffe leaves to its caller.
const (
	maxSPIFFEID    = 2048
	maxTrustDomain = 255
)

func spiffeHint(id spiffeid.ID) manifest.Hint {
	return manifest.Hint{Type: manifest.SPIFFE, Subject: id.String()}
}

// verifySPIFFE is RFC-AITP-0002 §6.5.
func (t Trust) verifySPIFFE(p Proof, b Binding, now time.Time) (Identity, error) {
	if t.X509Bundles == nil && t.JWTBundles == nil {
		return Identity{}, aitp.Errorf(aitp.ErrIncompatibleIdentityType, "no SPIFFE trust domain is configured")
	}
	id, err := parseWorkload(p.Subject)
	if err != nil {
		return Identity{}, err
	}
	switch {
	case p.SVIDType == x509SVID && t.X509Bundles != nil:
		err = t.verifyX509SVID(p, id, b, now)
	case p.SVIDType == jwtSVID && t.JWTBundles != nil:
		err = t.verifyJWTSVID(p, id, b, now)
	default:
		err = failed("no bundle is configured for this form of SVID")
	}
	if err != nil {
		return Identity{}, err
	}
	return Identity{AID: b.Sender.AID, Type: manifest.SPIFFE, Subject: p.Subject}, nil
}

// parseWorkload reads a workload's SPIFFE ID in its canonical form (§6.1).
func parseWorkload(subject string) (spiffeid.ID, error) {
	id, err := spiffeid.FromString(subject)
	switch {
	case err != nil:
		return spiffeid.ID{}, failed("subject is not a SPIFFE ID: %w", err)
	case id.Path() == "":
		return spiffeid.ID{}, failed("subject names a trust domain, not a workload")
	case len(subject) > maxSPIFFEID || len(id.TrustDomain().Name()) > maxTrustDomain:
		return spiffeid.ID{}, failed("a SPIFFE ID has at most %d bytes, and its trust domain %d", maxSPIFFEID, maxTrustDomain)
	}
	return id, nil
}
