package aid

import (
	"crypto"
	"crypto/ecdsa"
	"crypto/ed25519"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/sha256"
	"encoding/asn1"
	"errors"
	"fmt"
	"io"
	"math/big"

	voi "github.com/oasisprotocol/curve25519-voi/primitives/ed25519"

	"github.com/aitp-go/aitp"
)

// A Key signs for an AID. It is a [crypto.Signer], and it prints as its AID.
type Key struct {
	public *PublicKey
	// The private key lives in closures, where no formatting verb reaches it.
	signer func() crypto.Signer
	sign   func(input []byte) ([]byte, error) // a message for Ed25519, a digest for P-256
}

// Generate makes a new key in memory. To store it, marshal [Key.Signer].
func Generate(alg Algorithm) (*Key, error) {
	var signer crypto.Signer
	var err error
	switch alg {
	case Ed25519:
		_, signer, err = ed25519.GenerateKey(rand.Reader)
	case P256:
		signer, err = ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
	default:
		err = fmt.Errorf("unknown algorithm %q: use %s or %s", alg, Ed25519, P256)
	}
	if err != nil {
		return nil, err
	}
	return wrap(signer)
}

// NewKey wraps an Ed25519 or P-256 signer, which may keep its key elsewhere,
// as an HSM does. Each signature from such a signer is verified before use,
// and its failures are [aitp.ErrUnavailable].
func NewKey(signer crypto.Signer) (*Key, error) {
	switch s := signer.(type) {
	case nil:
		return nil, errors.New("no key")
	case *Key:
		if s == nil {
			return nil, errors.New("no key")
		}
		return s, nil
	case ed25519.PrivateKey:
		if len(s) != ed25519.PrivateKeySize {
			return nil, fmt.Errorf("an Ed25519 private key has %d bytes, not %d", ed25519.PrivateKeySize, len(s))
		}
		return wrapChecked(s)
	case *ecdsa.PrivateKey:
		return wrapChecked(s)
	}
	return wrap(signer)
}

// wrapChecked tries a key in memory once, since its signatures are not
// verified later.
func wrapChecked(signer crypto.Signer) (*Key, error) {
	key, err := wrap(signer)
	if err != nil {
		return nil, err
	}
	var digest [sha256.Size]byte
	if signature, err := key.SignDigest(digest); err != nil || !key.public.VerifyDigest(digest, signature) {
		return nil, errors.New("the private key does not match its public key")
	}
	return key, nil
}

func wrap(signer crypto.Signer) (*Key, error) {
	id, err := FromPublic(signer.Public())
	if err != nil {
		return nil, err
	}
	public, err := id.PublicKey()
	if err != nil {
		return nil, err
	}
	return &Key{public: public, signer: func() crypto.Signer { return signer }, sign: signFunc(signer, public)}, nil
}

func signFunc(signer crypto.Signer, public *PublicKey) func([]byte) ([]byte, error) {
	switch s := signer.(type) {
	case ed25519.PrivateKey:
		fast := voi.NewKeyFromSeed(s.Seed())
		return func(message []byte) ([]byte, error) { return voi.Sign(fast, message), nil }
	case *ecdsa.PrivateKey:
		// No randomness selects RFC 6979, which the pinned vectors require.
		return func(digest []byte) ([]byte, error) { return lowS(s.Sign(nil, digest, crypto.SHA256)) }
	}
	return func(input []byte) (signature []byte, err error) {
		var valid bool
		if public.ed != nil {
			signature, err = signer.Sign(rand.Reader, input, crypto.Hash(0))
			valid = public.VerifyJWS(input, signature)
		} else {
			signature, err = lowS(signer.Sign(rand.Reader, input, crypto.SHA256))
			valid = public.VerifyDigest([sha256.Size]byte(input), signature)
		}
		if err == nil && !valid {
			err = errors.New("its signature does not match its public key")
		}
		if err != nil {
			return nil, aitp.Errorf(aitp.ErrUnavailable, "the signer failed: %w", err)
		}
		return signature, nil
	}
}

// lowS turns a DER signature into R and S of fixed length, with S ≤ n/2.
func lowS(der []byte, err error) ([]byte, error) {
	if err != nil {
		return nil, err
	}
	var sig struct{ R, S *big.Int }
	inRange := func(n *big.Int) bool { return n.Sign() > 0 && n.Cmp(p256Order) < 0 }
	if rest, err := asn1.Unmarshal(der, &sig); err != nil || len(rest) > 0 || !inRange(sig.R) || !inRange(sig.S) {
		return nil, errors.New("its signature is not ECDSA in DER")
	}
	if sig.S.Cmp(p256HalfOrder) > 0 {
		sig.S.Sub(p256Order, sig.S)
	}
	out := make([]byte, signatureSize)
	sig.R.FillBytes(out[:scalarSize])
	sig.S.FillBytes(out[scalarSize:])
	return out, nil
}

// AID returns the key's identifier.
func (k *Key) AID() AID { return k.public.id }

// PublicKey returns the key that verifies k's signatures.
func (k *Key) PublicKey() *PublicKey { return k.public }

// Signer returns the signer that k wraps.
func (k *Key) Signer() crypto.Signer { return k.signer() }

// String returns the key's AID.
func (k *Key) String() string { return k.AID().String() }

// Public implements [crypto.Signer].
func (k *Key) Public() crypto.PublicKey { return k.signer().Public() }

// Sign implements [crypto.Signer].
func (k *Key) Sign(random io.Reader, digest []byte, opts crypto.SignerOpts) ([]byte, error) {
	return k.signer().Sign(random, digest, opts)
}

// SignDigest signs a SHA-256 digest as RFC-AITP-0001 §5.4.6 says: as the
// message for Ed25519, and without hashing it again for P-256.
func (k *Key) SignDigest(digest [sha256.Size]byte) ([]byte, error) { return k.sign(digest[:]) }

// SignJWS signs the input of a JWS with EdDSA or ES256.
func (k *Key) SignJWS(input []byte) ([]byte, error) {
	if k.public.ed != nil {
		return k.sign(input)
	}
	return k.SignDigest(sha256.Sum256(input))
}
