package keys

import (
	"bytes"
	"crypto/tls"
	"crypto/x509"
	"encoding/pem"
	"fmt"
	"net/netip"
	"net/url"
	"strings"
	"time"

	"golang.org/x/net/idna"

	"github.com/aitp-go/aitp/aid"
	"github.com/aitp-go/aitp/internal/selfcert"
	"github.com/aitp-go/aitp/internal/textfile"
)

// SelfSigned returns a certificate over key for the host of peerURL. It serves
// a TLS server and a TLS client, and cannot sign other certificates.
func SelfSigned(key *aid.Key, peerURL string, now time.Time) (tls.Certificate, error) {
	host, err := hostOf(peerURL)
	if err != nil {
		return tls.Certificate{}, err
	}
	return selfcert.New(key, host, now)
}

// hostOf returns a URL's host as a certificate spells it.
func hostOf(peerURL string) (string, error) {
	u, err := url.Parse(peerURL)
	if err != nil || u.Hostname() == "" {
		return "", fmt.Errorf("the URL %q has no host; write it as https://HOST", peerURL)
	}
	if ip, err := netip.ParseAddr(u.Hostname()); err == nil {
		return ip.WithZone("").String(), nil
	}
	return idna.ToASCII(strings.ToLower(strings.TrimSuffix(u.Hostname(), ".")))
}

// certify gives set a certificate over its current key: tls.crt if that fits,
// or else a new one, which replaces it.
func (r *Ring) certify(set *Set) (err error) {
	path := r.path(certificateFile)
	host, err := hostOf(r.config.URL)
	if err != nil {
		return err
	}
	now := r.config.Now()
	old := readCertificate(path)
	selfSigned := old != nil && bytes.Equal(old.RawIssuer, old.RawSubject)
	if selfSigned && fits(old, set.Current, host, now) {
		set.Certificate = tls.Certificate{Certificate: [][]byte{old.Raw}, PrivateKey: set.Current, Leaf: old}
		return nil
	}
	if set.Certificate, err = SelfSigned(set.Current, r.config.URL, now); err != nil {
		return err
	}
	if !selfSigned && exists(path) {
		set.warn("%s is not a self-signed certificate, so it is neither used nor replaced; delete it, or name it under tls: in the config", path)
	} else if err := r.disk.replace(path, pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: set.Certificate.Leaf.Raw})); err != nil {
		set.warn("%s does not match the current key and URL, and cannot be replaced: %v", path, err)
	}
	return nil
}

func fits(cert *x509.Certificate, key *aid.Key, host string, now time.Time) bool {
	id, err := aid.FromPublic(cert.PublicKey)
	return err == nil && id == key.AID() && cert.VerifyHostname(host) == nil && now.After(cert.NotBefore) && now.Before(cert.NotAfter)
}

// readCertificate returns nil unless path holds a certificate and nothing else.
func readCertificate(path string) *x509.Certificate {
	text, _ := textfile.Read(path) // no text, no block
	block, rest := pem.Decode(text)
	if block == nil || len(bytes.TrimSpace(rest)) > 0 {
		return nil
	}
	cert, _ := x509.ParseCertificate(block.Bytes)
	return cert
}
