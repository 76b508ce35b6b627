package wire

import (
	"crypto/sha256"
	"strings"

	"github.com/aitp-go/aitp"
	"github.com/aitp-go/aitp/aid"
)

// A Signature is a signature field of the JCS profile (RFC-AITP-0001 §5.4.3):
// base64url, after an algorithm tag that Ed25519 may leave out.
type Signature string

const signatureLength = 86

// Sign signs the SHA-256 digest of input.
func Sign(key *aid.Key, input []byte) (Signature, error) {
	signature, err := key.SignDigest(sha256.Sum256(input))
	if err != nil {
		return "", err
	}
	if alg := key.AID().Algorithm(); alg != aid.Ed25519 {
		return Signature(string(alg) + "." + Encode(signature)), nil
	}
	return Signature(Encode(signature)), nil
}

// SignObject writes an object with a "signature" over its other members.
func SignObject(key *aid.Key, members ...Member) ([]byte, error) {
	signature, err := Sign(key, Build(members...))
	if err != nil {
		return nil, err
	}
	return Build(append(members, signature.As("signature"))...), nil
}

// As makes the signature a member.
func (s Signature) As(name string) Member { return String(name, string(s)) }

func (s Signature) split() (aid.Algorithm, string) {
	if tag, text, tagged := strings.Cut(string(s), "."); tagged {
		return aid.Algorithm(tag), text
	}
	return aid.Ed25519, string(s)
}

// Verify reports whether key signed the SHA-256 digest of input, and the tag
// names key's algorithm.
func (s Signature) Verify(key *aid.PublicKey, input []byte) bool {
	alg, text := s.split()
	signature, ok := Decode(text)
	return ok && alg == key.AID().Algorithm() && key.VerifyDigest(sha256.Sum256(input), signature)
}

// VerifyObject reports whether key signed o, as [SignObject] does.
func (s Signature) VerifyObject(key *aid.PublicKey, o Object) bool {
	input, err := o.Unsigned()
	return err == nil && s.Verify(key, input)
}

// Signature reads a signature. aitp/0.1 allows only Ed25519 (RFC-AITP-0009 §4).
func (o Object) Signature(name string, rev aitp.Revision) Signature {
	s := Signature(o.String(name))
	alg, text := s.split()
	known := alg == aid.Ed25519 || alg == aid.P256 && rev != aitp.V01
	o.Check(known && IsBase64(text, signatureLength, signatureLength), name, "be a signature that this revision allows")
	return s
}
