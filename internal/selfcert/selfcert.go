// Package selfcert makes the self-signed TLS certificate over an agent's key,
// which peers trust by the AID that they pinned.
package selfcert

import (
	"crypto/rand"
	"crypto/tls"
	"crypto/x509"
	"crypto/x509/pkix"
	"fmt"
	"net/netip"
	"time"

	"github.com/aitp-go/aitp/aid"
)

const (
	// Peers trust the certificate for its key, so rotation ends it, not a date.
	life = 10 * 365 * 24 * time.Hour
	// Backdated is how long before its making a certificate is valid, for
	// clocks that run behind.
	Backdated = time.Hour
)

// New returns a certificate for a host, which is an address or an ASCII name.
// It serves a TLS server and a TLS client, and cannot sign other certificates.
func New(key *aid.Key, host string, now time.Time) (tls.Certificate, error) {
	template := &x509.Certificate{
		Subject:               pkix.Name{CommonName: key.AID().String()},
		NotBefore:             now.Add(-Backdated),
		NotAfter:              now.Add(life),
		KeyUsage:              x509.KeyUsageDigitalSignature,
		ExtKeyUsage:           []x509.ExtKeyUsage{x509.ExtKeyUsageServerAuth, x509.ExtKeyUsageClientAuth},
		BasicConstraintsValid: true,
	}
	if ip, err := netip.ParseAddr(host); err == nil {
		template.IPAddresses = append(template.IPAddresses, ip.AsSlice())
	} else {
		template.DNSNames = []string{host}
	}
	der, err := x509.CreateCertificate(rand.Reader, template, template, key.Public(), key)
	if err != nil {
		return tls.Certificate{}, fmt.Errorf("making a certificate: %w", err)
	}
	leaf, err := x509.ParseCertificate(der)
	return tls.Certificate{Certificate: [][]byte{der}, PrivateKey: key, Leaf: leaf}, err
}
