//go:build pkcs11

package keys

import (
	"crypto"
	"crypto/ecdsa"
	"crypto/ed25519"
	"crypto/elliptic"
	"encoding/asn1"
	"errors"
	"fmt"
	"io"
	"math/big"
	"sync/atomic"

	"github.com/miekg/pkcs11"
)

// From PKCS#11 3.0, which the binding predates.
const (
	keyTypeEdwards = 0x40   // CKK_EC_EDWARDS
	mechanismEdDSA = 0x1057 // CKM_EDDSA
)

const p256OID = "\x06\x08\x2a\x86\x48\xce\x3d\x03\x01\x07" // 1.2.840.10045.3.1.7 in DER

// A tokenSigner is an Ed25519 or P-256 key in an HSM.
type tokenSigner struct {
	uri    tokenURI
	module *module
	public crypto.PublicKey
	pin    func() string // a closure, so that it never prints
	// pinRefused stops further logins, since a few wrong ones lock the token.
	pinRefused atomic.Bool
}

func (o *opener) openPKCS11(ref string) (crypto.Signer, error) {
	uri, err := parseTokenURI(ref)
	if err != nil {
		return nil, err
	}
	s := &tokenSigner{uri: uri, module: moduleAt(uri.module)}
	source := o.pin
	if uri.pinSource != "" {
		source = &passphrase{dir: o.dir, file: uri.pinSource}
	}
	err = source.use(false, func(pin string) (err error) {
		s.pin = func() string { return pin }
		s.public, err = inTime(s.module.opening, s.readPublic)
		return err
	})
	if err != nil {
		return nil, fmt.Errorf("PKCS#11: %w", err)
	}
	return s, nil
}

func (s *tokenSigner) readPublic() (public crypto.PublicKey, err error) {
	err = s.module.do(s, func(ctx *pkcs11.Ctx, open session) error {
		object, err := findKey(ctx, open.handle, s.uri, pkcs11.CKO_PUBLIC_KEY)
		if err != nil {
			return err
		}
		values, err := ctx.GetAttributeValue(open.handle, object, []*pkcs11.Attribute{
			{Type: pkcs11.CKA_KEY_TYPE}, {Type: pkcs11.CKA_EC_PARAMS}, {Type: pkcs11.CKA_EC_POINT},
		})
		if err != nil {
			return fmt.Errorf("the key is neither Ed25519 nor P-256: %w", err)
		}
		edwards := string(values[0].Value) == string(pkcs11.NewAttribute(pkcs11.CKA_KEY_TYPE, keyTypeEdwards).Value)
		public, err = parsePoint(edwards, values[1].Value, values[2].Value)
		return err
	})
	return public, err
}

// parsePoint reads CKA_EC_POINT, which some modules wrap in an OCTET STRING.
func parsePoint(edwards bool, curve, point []byte) (crypto.PublicKey, error) {
	const uncompressedSize = 65
	if size := len(point); (size == 2+ed25519.PublicKeySize || size == 2+uncompressedSize) && point[0] == asn1.TagOctetString {
		point = point[2:]
	}
	switch {
	case edwards && len(point) == ed25519.PublicKeySize:
		return ed25519.PublicKey(point), nil
	case string(curve) == p256OID:
		return ecdsa.ParseUncompressedPublicKey(elliptic.P256(), point)
	}
	return nil, errors.New("the key is neither Ed25519 nor P-256")
}

func (s *tokenSigner) Public() crypto.PublicKey { return s.public }

func (s *tokenSigner) Sign(_ io.Reader, input []byte, opts crypto.SignerOpts) (signature []byte, err error) {
	mechanism := uint(pkcs11.CKM_ECDSA)
	_, edwards := s.public.(ed25519.PublicKey)
	if edwards {
		if mechanism = mechanismEdDSA; opts.HashFunc() != 0 {
			return nil, errors.New("PKCS#11: Ed25519 signs only whole messages")
		}
	}
	err = s.module.do(s, func(ctx *pkcs11.Ctx, open session) (err error) {
		if err = ctx.SignInit(open.handle, []*pkcs11.Mechanism{pkcs11.NewMechanism(mechanism, nil)}, open.key); err == nil {
			signature, err = ctx.Sign(open.handle, input)
		}
		return err
	})
	if err != nil {
		return nil, fmt.Errorf("PKCS#11: %w", err)
	}
	if edwards {
		return signature, nil
	}
	half := len(signature) / 2
	return asn1.Marshal(struct{ R, S *big.Int }{new(big.Int).SetBytes(signature[:half]), new(big.Int).SetBytes(signature[half:])})
}
