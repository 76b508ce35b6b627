package config_test

import (
	"crypto"
	"crypto/x509"
	"encoding/json"
	"encoding/pem"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/go-jose/go-jose/v4"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"golang.org/x/text/encoding/unicode"

	"github.com/aitp-go/aitp/aid"
	"github.com/aitp-go/aitp/internal/config"
	"github.com/aitp-go/aitp/internal/selfcert"
	"github.com/aitp-go/aitp/internal/testkit"
	"github.com/aitp-go/aitp/peer"
)

func TestTheFilesThatAConfigNames(t *testing.T) {
	key := testkit.Must(aid.Generate(aid.Ed25519))
	leaf := testkit.Must(selfcert.New(key, "localhost", time.Now())).Leaf
	armour := func(kind string, der []byte) string {
		return string(pem.EncodeToMemory(&pem.Block{Type: kind, Bytes: der}))
	}
	keySet := func(key crypto.PublicKey) string {
		return string(testkit.Must(json.Marshal(jose.JSONWebKeySet{Keys: []jose.JSONWebKey{{Key: key}}})))
	}
	cert := armour("CERTIFICATE", leaf.Raw)
	good := map[string]string{
		"cert": cert, "ca": cert, "key": armour("PRIVATE KEY", testkit.Must(x509.MarshalPKCS8PrivateKey(key.Signer()))),
		"pem": armour("PUBLIC KEY", leaf.RawSubjectPublicKeyInfo), "jwks": keySet(key.Public()),
	}
	read := func(save func(name, text string) string) (p peer.Config, err error) {
		dir := t.TempDir()
		for name, text := range good {
			require.NoError(t, os.WriteFile(filepath.Join(dir, name), []byte(save(name, text)), 0o600))
		}
		c := testkit.Must(config.Parse(dir, []byte(head+"tls: {cert: cert, key: key, ca: ca}\nissuers: {pinned: [{issuer: i, keys: pem}, {issuer: i, keys: jwks}]}")))
		err = c.ReadFiles(&p)
		return p, err
	}

	for _, save := range []func(_, text string) string{
		func(_, text string) string { return "\ufeff  " + strings.ReplaceAll(text, "\n", " \r\n\r\n  ") },
		func(_, text string) string {
			return testkit.Must(unicode.UTF16(unicode.LittleEndian, unicode.UseBOM).NewEncoder().String(text))
		},
	} {
		p, err := read(save)
		require.NoError(t, err)
		assert.Equal(t, leaf, p.Certificate.Leaf)
		assert.Equal(t, []crypto.PublicKey{key.Public(), key.Public()}, p.Issuers.Pinned["i"])
		_, err = leaf.Verify(x509.VerifyOptions{Roots: p.Roots})
		assert.NoError(t, err)
	}

	for _, bad := range []struct{ name, text, want string }{
		{"ca", cert + cert[:100], ":3: tls.ca: .*damaged or cut short"},
		{"ca", good["key"], ":3: tls.ca: block 1 .* is not a certificate"},
		{"ca", "", ":3: tls.ca: .*is not PEM"},
		{"cert", string(leaf.Raw), ":3: tls.cert: .*(is not PEM|DER)"},
		{"key", cert, ":3: tls.cert: .*its unencrypted key"},
		{"pem", good["key"], ":4: issuers.pinned: pem: block 1 is not a PUBLIC KEY"},
		{"jwks", keySet(key.Signer()), ":4: issuers.pinned: jwks: key 1 is not a public key"},
		{"jwks", "{}", "no signing key"},
	} {
		_, err := read(func(name, text string) string {
			if name == bad.name {
				return bad.text
			}
			return text
		})
		require.Error(t, err, bad.want)
		assert.Regexp(t, bad.want, err.Error())
	}
}
