package config

import (
	"bytes"
	"crypto"
	"crypto/tls"
	"crypto/x509"
	"encoding/json"
	"encoding/pem"
	"errors"
	"fmt"
	"io/fs"

	"github.com/go-jose/go-jose/v4"

	"github.com/aitp-go/aitp/internal/textfile"
	"github.com/aitp-go/aitp/peer"
)

// ReadFiles adds the certificate, the roots, the issuers' pinned keys and
// SPIFFE's files to p.
func (c *Config) ReadFiles(p *peer.Config) (err error) {
	if c.TLS.Cert != "" {
		if p.Certificate, err = readCertificate(c.Path(c.TLS.Cert), c.Path(c.TLS.Key)); err != nil {
			return c.Fault("tls.cert", err)
		}
	}
	if c.TLS.CA != "" {
		if p.Roots, err = readRoots(c.Path(c.TLS.CA)); err != nil {
			return c.Fault("tls.ca", err)
		}
	}
	p.Issuers.Pinned = map[string][]crypto.PublicKey{}
	for i, pinned := range c.Issuers.Pinned {
		keys, err := readPublicKeys(c.Path(pinned.Keys))
		if err != nil {
			return c.Fault(fmt.Sprint("issuers.pinned.", i), fmt.Errorf("%s: %w", pinned.Keys, err))
		}
		p.Issuers.Pinned[pinned.Issuer] = append(p.Issuers.Pinned[pinned.Issuer], keys...)
	}
	return c.readSPIFFE(p)
}

// readPEM returns a file's text without the indents and blank lines that
// pasting adds. A damaged block is an error, where [pem.Decode] would skip it.
func readPEM(path string) (text []byte, blocks []*pem.Block, err error) {
	raw, err := textfile.Read(path)
	if _, unreadable := errors.AsType[*fs.PathError](err); unreadable {
		return nil, nil, err
	}
	if err != nil {
		return nil, nil, fmt.Errorf("%w; if it is DER or PKCS#12, export it as PEM", err)
	}
	for line := range bytes.Lines(raw) {
		if trimmed := Trim(string(line)); trimmed != "" {
			text = append(append(text, trimmed...), '\n')
		}
	}
	for block, rest := pem.Decode(text); block != nil; block, rest = pem.Decode(rest) {
		blocks = append(blocks, block)
	}
	if len(blocks) == 0 || len(blocks) != bytes.Count(text, []byte("-----BEGIN")) {
		return nil, nil, fmt.Errorf("%s is not PEM, or a block in it is damaged or cut short; export it again as PEM", path)
	}
	return text, blocks, nil
}

func readCertificate(certPath, keyPath string) (*tls.Certificate, error) {
	chain, _, err := readPEM(certPath)
	if err != nil {
		return nil, err
	}
	key, _, err := readPEM(keyPath)
	if err != nil {
		return nil, err
	}
	certificate, err := tls.X509KeyPair(chain, key)
	if err != nil {
		return nil, fmt.Errorf("%s and %s must be a certificate and its unencrypted key: %w", certPath, keyPath, err)
	}
	return &certificate, nil
}

func readRoots(path string) (*x509.CertPool, error) {
	_, blocks, err := readPEM(path)
	if err != nil {
		return nil, err
	}
	roots := x509.NewCertPool()
	for i, block := range blocks {
		root, err := x509.ParseCertificate(block.Bytes)
		if err != nil {
			return nil, fmt.Errorf("block %d of %s is not a certificate: %w", i+1, path, err)
		}
		roots.AddCert(root)
	}
	return roots, nil
}

// readPublicKeys reads a JWKS, or PEM public keys.
func readPublicKeys(path string) (keys []crypto.PublicKey, err error) {
	text, err := textfile.Read(path)
	if err != nil {
		return nil, err
	}
	if bytes.HasPrefix(bytes.TrimSpace(text), []byte("{")) {
		return parseKeySet(text)
	}
	_, blocks, err := readPEM(path)
	for i, block := range blocks {
		key, err := x509.ParsePKIXPublicKey(block.Bytes)
		if err != nil {
			return nil, fmt.Errorf("block %d is not a PUBLIC KEY", i+1)
		}
		keys = append(keys, key)
	}
	return keys, err
}

func parseKeySet(text []byte) (keys []crypto.PublicKey, err error) {
	var set jose.JSONWebKeySet
	if err := json.Unmarshal(text, &set); err != nil {
		return nil, fmt.Errorf("it is not a JWKS: %w", err)
	}
	for i, key := range set.Keys {
		if !key.IsPublic() {
			return nil, fmt.Errorf("key %d is not a public key; pin only what the issuer publishes", i+1)
		}
		if key.Use != "enc" {
			keys = append(keys, key.Key)
		}
	}
	if len(keys) == 0 {
		return nil, errors.New(`it has no signing key under "keys"`)
	}
	return keys, nil
}
