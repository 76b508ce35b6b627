package testkit

import (
	"crypto/ecdsa"
	"crypto/ed25519"
	"crypto/rand"
	"crypto/x509"
	"encoding/hex"
	"encoding/json"
	"math/big"
	"net/url"
	"os"
	"testing"
	"time"

	"github.com/spiffe/go-spiffe/v2/bundle/spiffebundle"
	"github.com/spiffe/go-spiffe/v2/spiffeid"
	"github.com/spiffe/go-spiffe/v2/svid/x509svid"
	"github.com/stretchr/testify/require"

	"github.com/aitp-go/aitp/aid"
	"github.com/aitp-go/aitp/internal/testenv"
)

// KnownAnswer decodes the aitp/0.3 vector with this ID from a public file
// of vectors, or with no ID the whole file.
func KnownAnswer[T any](tb testing.TB, file, id string) (v T) {
	tb.Helper()
	data := Must(os.ReadFile(testenv.Conformance(tb, "0.3", "known-answer", file)))
	if id == "" {
		require.NoError(tb, json.Unmarshal(data, &v))
		return v
	}
	for _, vector := range Decode(data)["vectors"].([]any) {
		if vector.(Object)["id"] == id {
			require.NoError(tb, json.Unmarshal(Canonical(vector), &v))
			return v
		}
	}
	tb.Fatalf("%s has no vector %s", file, id)
	return v
}

// KnownKey returns the public test data's Ed25519 key with a number such as 001.
func KnownKey(tb testing.TB, number string) *aid.Key {
	tb.Helper()
	pair := KnownAnswer[Object](tb, "keypairs.json", "kat-keypair-"+number)
	return Must(aid.NewKey(ed25519.NewKeyFromSeed(Must(hex.DecodeString(pair["seed_hex"].(string))))))
}

// A Domain is a SPIFFE trust domain with one authority, whose key ID is "k1".
type Domain struct {
	Bundle *spiffebundle.Bundle
	Key    *ecdsa.PrivateKey
	root   *x509.Certificate
}

// NewDomain returns a trust domain whose certificates last a day around now.
func NewDomain(name string, now time.Time) *Domain {
	d := &Domain{Bundle: spiffebundle.New(spiffeid.RequireTrustDomainFromString(name)), Key: V03P256.Key(name).Signer().(*ecdsa.PrivateKey)}
	template := &x509.Certificate{
		SerialNumber: big.NewInt(1), NotBefore: now.Add(-24 * time.Hour), NotAfter: now.Add(24 * time.Hour),
		IsCA: true, BasicConstraintsValid: true, KeyUsage: x509.KeyUsageCertSign,
	}
	template.Subject.CommonName = name
	d.root = Must(x509.ParseCertificate(Must(x509.CreateCertificate(rand.Reader, template, template, d.Key.Public(), d.Key))))
	d.Bundle.AddX509Authority(d.root)
	return Must(d, d.Bundle.AddJWTAuthority("k1", d.Key.Public()))
}

// SVID issues an X509-SVID for key, after any changes.
func (d *Domain) SVID(id string, key *aid.Key, changes ...func(*x509.Certificate)) *x509svid.SVID {
	template := &x509.Certificate{
		SerialNumber: big.NewInt(2), NotBefore: d.root.NotBefore, NotAfter: d.root.NotAfter,
		KeyUsage: x509.KeyUsageDigitalSignature, BasicConstraintsValid: true, URIs: []*url.URL{Must(url.Parse(id))},
	}
	for _, change := range changes {
		change(template)
	}
	leaf := Must(x509.ParseCertificate(Must(x509.CreateCertificate(rand.Reader, template, d.root, key.Public(), d.Key))))
	return &x509svid.SVID{ID: spiffeid.RequireFromString(id), Certificates: []*x509.Certificate{leaf}, PrivateKey: key.Signer()}
}
