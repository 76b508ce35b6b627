package mint

import (
	"crypto/rand"
	"crypto/x509"
	"crypto/x509/pkix"
	"encoding/base64"
	"net/url"
	"sync"
	"time"

	"github.com/go-jose/go-jose/v4"
)

const (
	trustDomain    = "prod.example.com"
	jwtAuthorityID = "aitp-test-spiffe-jwt-1"
)

// The specification leaves the keys of the test authorities to the runner.
var (
	jwtAuthority  = p256Key(repeated(0x06))
	x509Authority = p256Key(repeated(0x07))
)

// spiffeRecipes make SVIDs, and the bundle that they verify under.
var spiffeRecipes = map[string]recipe{
	"__TEST_SPIFFE_JWT_AUTHORITY_JWK__": func(site) (any, error) {
		return jose.JSONWebKey{Key: jwtAuthority.Public(), KeyID: jwtAuthorityID, Use: "jwt-svid"}, nil
	},
	"__TEST_SPIFFE_X509_CA_JWK__": func(site) (any, error) {
		ca, err := authority()
		return jose.JSONWebKey{Key: x509Authority.Public(), Use: "x509-svid", Certificates: []*x509.Certificate{ca}}, err
	},

	"__VALID_JWT_SVID__":                    jwtSVID(nil),
	"__JWT_SVID_STAGING_SUBJECT_PROD_KEY__": jwtSVID(nil), // the defect is the fixture's subject
	"__JWT_SVID_WRONG_NONCE__":              jwtSVID(object{"nonce": encode([]byte("aitp-spiffe-jwt9"))}),
	"__JWT_SVID_EXPIRED__":                  jwtSVID(object{"iat": seconds(-360), "exp": seconds(-60)}),
	"__JWT_SVID_AUD_DIFFERENT_PEER__":       jwtSVID(object{"aud": []string{AgentD.String()}}),

	"__X509_SVID_LEAF__":              leaf(),
	"__X509_SVID_LEAF_TWO_URI_SANS__": leaf(&url.URL{Scheme: "spiffe", Host: trustDomain, Path: "/ns/payments/sa/other"}),
	"__VALID_X509_SVID_PROOF__":       func(s site) (any, error) { return s.binding().sign(AgentC, "aitp-spiffe-x509-v1") },
}

func jwtSVID(changes object) recipe {
	return func(s site) (any, error) {
		return s.signJWT(jws{typ: "JWT", kid: jwtAuthorityID}, jwtAuthority, object{"aud": []string{s.receiver()}, "exp": seconds(300)}, changes)
	}
}

var authority = sync.OnceValues(func() (*x509.Certificate, error) {
	const day = 24 * 60 * 60
	ca := &x509.Certificate{
		Subject: pkix.Name{CommonName: trustDomain}, URIs: []*url.URL{{Scheme: "spiffe", Host: trustDomain}},
		NotBefore: time.Unix(Now-day, 0), NotAfter: time.Unix(Now+day, 0),
		BasicConstraintsValid: true, IsCA: true, KeyUsage: x509.KeyUsageCertSign,
	}
	der, err := x509.CreateCertificate(rand.Reader, ca, ca, x509Authority.Public(), x509Authority)
	if err != nil {
		return nil, err
	}
	return x509.ParseCertificate(der)
})

// leaf certifies agent C's key for the descriptor's subject, and any more names.
func leaf(more ...*url.URL) recipe {
	return func(s site) (any, error) {
		subject, err := url.Parse(text(s.owner, "subject"))
		if err != nil {
			return nil, err
		}
		ca, err := authority()
		if err != nil {
			return nil, err
		}
		der, err := x509.CreateCertificate(rand.Reader, &x509.Certificate{
			URIs: append([]*url.URL{subject}, more...), NotBefore: time.Unix(Now-60, 0), NotAfter: time.Unix(Now+3600, 0),
			BasicConstraintsValid: true, KeyUsage: x509.KeyUsageDigitalSignature,
		}, ca, AgentC.Public(), x509Authority)
		return base64.StdEncoding.EncodeToString(der), err
	}
}
