package aid

import (
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/sha256"
	"errors"
	"math/big"
	"slices"

	"github.com/oasisprotocol/curve25519-voi/curve"
	voi "github.com/oasisprotocol/curve25519-voi/primitives/ed25519"
)

const (
	signatureSize = 64
	scalarSize    = 32
)

var (
	// strictEd25519 is RFC-AITP-0001 §5.4.7: the cofactorless equation, a key
	// that is canonical and not of small order, and a canonical R and S.
	strictEd25519 = &voi.Options{Verify: &voi.VerifyOptions{CofactorlessVerify: true, AllowSmallOrderR: true}}

	p256Order     = elliptic.P256().Params().N
	p256HalfOrder = new(big.Int).Rsh(p256Order, 1)

	errNotAKey = errors.New("the AID's key is not a point on its curve")
	errWeakKey = errors.New("the Ed25519 key is of small order or not canonical")

	smallOrder = func() (encodings [len(curve.EIGHT_TORSION)]curve.CompressedEdwardsY) {
		for i, point := range curve.EIGHT_TORSION {
			encodings[i].SetEdwardsPoint(point)
		}
		return encodings
	}()
)

// weak reports whether id is an Ed25519 key that no signature is accepted from.
func (id AID) weak() bool {
	y := curve.CompressedEdwardsY(id.key[:edSize])
	return id.Algorithm() == Ed25519 && (!y.IsCanonicalVartime() || slices.Contains(smallOrder[:], y))
}

// A PublicKey is an AID's key, decoded once to verify many signatures.
type PublicKey struct {
	id AID
	ed *voi.ExpandedPublicKey
	ec *ecdsa.PublicKey
}

// PublicKey decodes id's key.
func (id AID) PublicKey() (*PublicKey, error) {
	key, err := &PublicKey{id: id}, errNotAKey
	switch id.Algorithm() {
	case Ed25519:
		if y := curve.CompressedEdwardsY(id.key[:edSize]); y.IsCanonicalVartime() {
			key.ed, err = voi.NewExpandedPublicKey(y[:])
		}
	case P256:
		if point := id.uncompressed(); point != nil {
			key.ec, err = ecdsa.ParseUncompressedPublicKey(elliptic.P256(), point)
		}
	}
	if err != nil {
		return nil, errNotAKey
	}
	return key, nil
}

// uncompressed returns 0x04, x and y of a P-256 key, or nil if it is no point.
func (id AID) uncompressed() []byte {
	x, y := elliptic.UnmarshalCompressed(elliptic.P256(), id.key[:])
	if x == nil {
		return nil
	}
	point := make([]byte, 1+2*scalarSize)
	point[0] = 4
	x.FillBytes(point[1 : 1+scalarSize])
	y.FillBytes(point[1+scalarSize:])
	return point
}

// Thumbprint returns the RFC 7638 thumbprint of id's key, which is a token's
// cnf.jkt. It returns "" if id holds no key.
func (id AID) Thumbprint() string {
	jwk := make([]byte, 0, 128)
	if id.Algorithm() == Ed25519 {
		jwk = b64.AppendEncode(append(jwk, `{"crv":"Ed25519","kty":"OKP","x":"`...), id.key[:edSize])
	} else if point := id.uncompressed(); point != nil {
		jwk = b64.AppendEncode(append(jwk, `{"crv":"P-256","kty":"EC","x":"`...), point[1:1+scalarSize])
		jwk = b64.AppendEncode(append(jwk, `","y":"`...), point[1+scalarSize:])
	} else {
		return ""
	}
	sum := sha256.Sum256(append(jwk, `"}`...))
	return encode(sum[:])
}

// AID returns the key's identifier.
func (k *PublicKey) AID() AID { return k.id }

// VerifyDigest checks a signature made by [Key.SignDigest].
func (k *PublicKey) VerifyDigest(digest [sha256.Size]byte, signature []byte) bool {
	if k.ed != nil {
		return voi.VerifyExpandedWithOptions(k.ed, digest[:], signature, strictEd25519)
	}
	if k.ec == nil || len(signature) != signatureSize {
		return false
	}
	r, s := new(big.Int).SetBytes(signature[:scalarSize]), new(big.Int).SetBytes(signature[scalarSize:])
	return s.Cmp(p256HalfOrder) <= 0 && ecdsa.Verify(k.ec, digest[:], r, s)
}

// VerifyJWS checks a signature made by [Key.SignJWS].
func (k *PublicKey) VerifyJWS(input, signature []byte) bool {
	if k.ed != nil {
		return voi.VerifyExpandedWithOptions(k.ed, input, signature, strictEd25519)
	}
	return k.VerifyDigest(sha256.Sum256(input), signature)
}
