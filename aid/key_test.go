package aid_test

import (
	"bytes"
	"crypto"
	"crypto/ecdsa"
	"crypto/ed25519"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/sha256"
	"encoding/asn1"
	"encoding/json"
	"fmt"
	"io"
	"log/slog"
	"math/big"
	"slices"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/aitp-go/aitp"
	"github.com/aitp-go/aitp/aid"
	"github.com/aitp-go/aitp/internal/testkit"
)

func TestGenerate(t *testing.T) {
	for _, alg := range []aid.Algorithm{aid.Ed25519, aid.P256} {
		key := testkit.Must(aid.Generate(alg))
		assert.Equal(t, alg, key.AID().Algorithm())
		assert.NotEqual(t, key.AID(), testkit.Must(aid.Generate(alg)).AID())
		assert.Equal(t, key.AID(), testkit.Must(aid.NewKey(key.Signer())).AID())
		assert.Same(t, key, testkit.Must(aid.NewKey(key)))
	}
	_, err := aid.Generate("rsa")
	assert.ErrorContains(t, err, `unknown algorithm "rsa"`)
}

func TestNewKeyRefuses(t *testing.T) {
	ed := func(name string) ed25519.PrivateKey { return testkit.V03.Key(name).Signer().(ed25519.PrivateKey) }
	ec := func(name string) *ecdsa.PrivateKey { return testkit.V03P256.Key(name).Signer().(*ecdsa.PrivateKey) }
	mismatched := new(*ec("alice"))
	mismatched.PublicKey = ec("bob").PublicKey
	for name, c := range map[string]struct {
		signer crypto.Signer
		cause  string
	}{
		"nil":                    {nil, "no key"},
		"a nil Key":              {(*aid.Key)(nil), "no key"},
		"a bare seed":            {ed("alice")[:32], "64 bytes"},
		"P-384":                  {testkit.Must(ecdsa.GenerateKey(elliptic.P384(), rand.Reader)), "Ed25519 or P-256"},
		"Ed25519 halves of two":  {slices.Concat(ed("alice")[:32], ed("bob")[32:]), "does not match"},
		"P-256 with another key": {mismatched, "does not match"},
	} {
		t.Run(name, func(t *testing.T) {
			_, err := aid.NewKey(c.signer)
			assert.ErrorContains(t, err, c.cause)
		})
	}
}

func TestSignaturesAreTheStandardLibrarys(t *testing.T) {
	for n := range 50 {
		message := []byte(testkit.ID(n))
		digest := sha256.Sum256(message)

		ed := testkit.V03.Key(string(message))
		assert.Equal(t, ed25519.Sign(ed.Signer().(ed25519.PrivateKey), message), testkit.Must(ed.SignJWS(message)))
		assert.Equal(t, ed25519.Sign(ed.Signer().(ed25519.PrivateKey), digest[:]), testkit.Must(ed.SignDigest(digest)))

		ec := testkit.V03P256.Key(string(message))
		signature := testkit.Must(ec.SignDigest(digest))
		assert.True(t, referenceP256(ec.Public().(*ecdsa.PublicKey), digest, signature))
		assert.Equal(t, signature, testkit.Must(ec.SignJWS(message)), "deterministic, and hashed once")
	}
}

// external hides a key's type, as an HSM does, and may spoil its signatures.
type external struct {
	crypto.Signer
	spoil func([]byte) ([]byte, error)
}

func (e external) Sign(random io.Reader, digest []byte, opts crypto.SignerOpts) ([]byte, error) {
	signature, err := e.Signer.Sign(random, digest, opts)
	if err != nil || e.spoil == nil {
		return signature, err
	}
	return e.spoil(signature)
}

func TestExternalSigner(t *testing.T) {
	testkit.Each(t, func(t *testing.T, s testkit.Suite) {
		key := testkit.Must(aid.NewKey(external{Signer: s.Key("alice").Signer()}))
		assert.Equal(t, s.AID("alice"), key.AID())
		for n := range 40 { // half of P-256's signatures come back with a high S
			input := []byte(testkit.ID(n))
			digest := sha256.Sum256(input)
			require.True(t, key.PublicKey().VerifyJWS(input, testkit.Must(key.SignJWS(input))))
			require.True(t, key.PublicKey().VerifyDigest(digest, testkit.Must(key.SignDigest(digest))))
		}
	})
}

func TestExternalSignerFaults(t *testing.T) {
	der := func(r, s *big.Int) func([]byte) ([]byte, error) {
		return func([]byte) ([]byte, error) { return asn1.Marshal(struct{ R, S *big.Int }{r, s}) }
	}
	testkit.Each(t, func(t *testing.T, s testkit.Suite) {
		for name, spoil := range map[string]func([]byte) ([]byte, error){
			"fails":           func([]byte) ([]byte, error) { return nil, io.ErrClosedPipe },
			"returns nothing": func([]byte) ([]byte, error) { return nil, nil },
			"flips a bit":     func(b []byte) ([]byte, error) { b[10] ^= 1; return b, nil },
			"adds a byte":     func(b []byte) ([]byte, error) { return append(b, 0), nil },
			"negative R":      der(big.NewInt(-1), big.NewInt(1)),
			"huge S":          der(big.NewInt(1), new(big.Int).Lsh(big.NewInt(1), 300)),
		} {
			key := testkit.Must(aid.NewKey(external{s.Key("alice").Signer(), spoil}))
			signature, err := key.SignDigest([sha256.Size]byte{1})
			assert.ErrorIs(t, err, aitp.ErrUnavailable, name)
			assert.Nil(t, signature, name)
		}
	})
}

func TestNoVerbPrintsAPrivateKey(t *testing.T) {
	testkit.Each(t, func(t *testing.T, s testkit.Suite) {
		key, secret := s.Key("alice"), sha256.Sum256([]byte("alice"))
		var shown bytes.Buffer
		for _, value := range []any{key, *key, []*aid.Key{key}, struct{ hidden *aid.Key }{key}, struct{ hidden aid.Key }{*key}} {
			shown.WriteString(testkit.Printed(value))
			shown.Write(testkit.Must(json.Marshal(value)))
			slog.New(slog.NewTextHandler(&shown, nil)).Info("", "key", value)
		}
		number := new(big.Int).SetBytes(secret[:])
		for _, form := range []string{
			string(secret[:]), number.Text(16), number.String(), fmt.Sprint(number.Bits()[0]), strings.Trim(fmt.Sprint(secret), "[]"),
		} {
			assert.NotContains(t, shown.String(), form)
		}
		assert.Equal(t, key.AID().String(), fmt.Sprint(key))
	})
}
