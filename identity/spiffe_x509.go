package identity

import (
	"bytes"
	"context"
	"crypto/x509"
	"encoding/asn1"
	"encoding/base64"
	"errors"
	"slices"
	"time"

	"github.com/spiffe/go-spiffe/v2/spiffeid"
	"github.com/spiffe/go-spiffe/v2/svid/x509svid"

	"github.com/aitp-go/aitp"
	"github.com/aitp-go/aitp/aid"
	"github.com/aitp-go/aitp/internal/wire"
	"github.com/aitp-go/aitp/manifest"
)

const (
	x509SVIDDomain  = "aitp-spiffe-x509-v1"
	maxCertificates = 8 // the leaf and its intermediates
)

// X509SVID proves a SPIFFE identity by the key of an X509-SVID, which must be
// Ed25519 or P-256. It works with the SVIDs of a stock SPIRE. It needs aitp/0.3.
type X509SVID struct {
	ID spiffeid.ID
	// Source is asked in each handshake, so rotation needs no restart. Both an
	// [x509svid.SVID] and the Workload API's X509Source are one.
	Source x509svid.Source
}

// Hint implements [Prover].
func (x X509SVID) Hint(aid.AID) manifest.Hint { return spiffeHint(x.ID) }

// Prove implements [Prover].
func (x X509SVID) Prove(_ context.Context, _ *aid.Key, b Binding) (Proof, error) {
	if x.Source == nil {
		return Proof{}, errors.New("the identity has no Source")
	}
	svid, err := x.Source.GetX509SVID()
	switch {
	case err != nil:
		return Proof{}, aitp.Errorf(aitp.ErrUnavailable, "getting the X509-SVID: %w", err)
	case svid == nil || svid.ID != x.ID:
		return Proof{}, aitp.Errorf(aitp.ErrUnavailable, "the source holds no X509-SVID for %q", x.ID)
	}
	leafKey, err := aid.NewKey(svid.PrivateKey)
	if err != nil {
		return Proof{}, failed("the X509-SVID's key: %w", err)
	}
	input, err := b.input(x509SVIDDomain)
	if err != nil {
		return Proof{}, err
	}
	signature, err := wire.Sign(leafKey, input)
	p := Proof{Hint: spiffeHint(x.ID), Value: string(signature), SVIDType: x509SVID}
	for _, certificate := range svid.Certificates {
		p.Certificates = append(p.Certificates, base64.StdEncoding.EncodeToString(certificate.Raw))
	}
	return p, err
}

// verifyX509SVID is RFC-AITP-0002 §6.4.
func (t Trust) verifyX509SVID(p Proof, id spiffeid.ID, b Binding, now time.Time) error {
	bundle, err := t.X509Bundles.GetX509BundleForTrustDomain(id.TrustDomain())
	if err != nil || bundle == nil || bundle.Empty() {
		return failed("no X.509 authority is trusted for %s", id.TrustDomain())
	}
	chain, err := parseCertificates(p.Certificates)
	if err != nil {
		return err
	}
	chain = append(chain[:1], certified(chain[1:], bundle.X509Authorities())...)
	// This also refuses a leaf that may sign certificates or has two URIs.
	if _, _, err := x509svid.Verify(chain, bundle, x509svid.WithTime(now)); err != nil {
		return failed("the X509-SVID does not verify: %.300q", err.Error())
	}
	key, err := checkLeaf(chain[0], p.Subject)
	if err != nil {
		return err
	}
	input, err := b.input(x509SVIDDomain)
	if err != nil {
		return err
	}
	if !wire.Signature(p.Value).Verify(key, input) {
		return failed("the X509-SVID's key did not sign this message to %s", b.Receiver)
	}
	return nil
}

func parseCertificates(x5c []string) ([]*x509.Certificate, error) {
	if len(x5c) == 0 || len(x5c) > maxCertificates {
		return nil, failed("x5c must hold 1 to %d certificates", maxCertificates)
	}
	chain := make([]*x509.Certificate, len(x5c))
	for i, text := range x5c {
		der, err := base64.StdEncoding.Strict().DecodeString(text)
		if err == nil {
			chain[i], err = x509.ParseCertificate(der)
		}
		// The decoder skips line breaks, so the length matters.
		if err != nil || base64.StdEncoding.EncodedLen(len(der)) != len(text) {
			return nil, failed("x5c[%d] is not a DER certificate in padded base64", i)
		}
	}
	return chain, nil
}

// certified returns the intermediates that descend from an authority, each
// through those after it (§6.1). crypto/x509 works up from the leaf, so it would
// use a stranger's keys: up to 100 times, and however large they are.
func certified(intermediates, authorities []*x509.Certificate) []*x509.Certificate {
	trusted := slices.Clone(authorities)
	for _, c := range slices.Backward(intermediates) {
		if slices.ContainsFunc(trusted, func(parent *x509.Certificate) bool {
			return bytes.Equal(c.RawIssuer, parent.RawSubject) && c.CheckSignatureFrom(parent) == nil
		}) {
			trusted = append(trusted, c)
		}
	}
	return trusted[len(authorities):]
}

// checkLeaf is what steps 2 to 4 ask beyond go-spiffe. It returns the leaf's key.
func checkLeaf(leaf *x509.Certificate, subject string) (*aid.PublicKey, error) {
	if !slices.Equal(uriNames(leaf), []string{subject}) {
		return nil, failed("the X509-SVID is not of the proof's subject")
	}
	if leaf.KeyUsage&x509.KeyUsageDigitalSignature == 0 {
		return nil, failed("the X509-SVID's key usage lacks digitalSignature")
	}
	id, err := aid.FromPublic(leaf.PublicKey)
	if err != nil {
		return nil, failed("the X509-SVID's key must be Ed25519 or P-256")
	}
	key, err := id.PublicKey()
	if err != nil {
		return nil, failed("the X509-SVID's key is not a point on its curve")
	}
	return key, nil
}

// uriNames returns a certificate's URI names byte for byte. Its URIs field has
// their schemes folded to lower case.
func uriNames(certificate *x509.Certificate) (uris []string) {
	const uriTag = 6 // RFC 5280 §4.2.1.6
	for _, extension := range certificate.Extensions {
		if !extension.Id.Equal(asn1.ObjectIdentifier{2, 5, 29, 17}) {
			continue
		}
		var names []asn1.RawValue
		if _, err := asn1.Unmarshal(extension.Value, &names); err != nil {
			return nil
		}
		for _, name := range names {
			if name.Class == asn1.ClassContextSpecific && name.Tag == uriTag {
				uris = append(uris, string(name.Bytes))
			}
		}
	}
	return uris
}
