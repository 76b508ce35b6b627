// Package aid implements agent identifiers and their keys (RFC-AITP-0001 §5.3,
// §5.4).
//
// An [AID] is a public key. Make your own with [Generate] or [NewKey], and read
// another agent's with [Parse].
package aid

import (
	"crypto"
	"crypto/ecdsa"
	"crypto/ed25519"
	"crypto/elliptic"
	"encoding/base64"
	"errors"
	"fmt"
	"strings"
)

// An Algorithm is a signature algorithm. The AID fixes it; it is never
// negotiated.
type Algorithm string

// The algorithms. P256 needs aitp/0.3.
const (
	Ed25519 Algorithm = "ed25519"
	P256    Algorithm = "p256"
)

const (
	prefix   = "aid:pubkey:"
	edSize   = 32
	p256Size = 33 // a compressed SEC 1 point
)

var b64 = base64.RawURLEncoding.Strict()

// An AID identifies an agent. Two are == when they hold the same key, however
// they were spelled. The zero AID identifies nobody.
type AID struct {
	size uint8 // edSize or p256Size, which also tells the algorithm
	key  [p256Size]byte
}

func fromBytes(key []byte) AID {
	var id AID
	id.size = uint8(copy(id.key[:], key)) //nolint:gosec // at most p256Size
	return id
}

// Parse reads an AID in any of its spellings, or a did:key, and checks that
// the key is a point on its curve that only its owner can sign for.
func Parse(s string) (AID, error) {
	id, err := parseAny(s)
	if err == nil {
		_, err = id.PublicKey()
	}
	if err == nil && id.weak() {
		err = errWeakKey
	}
	if err != nil {
		return AID{}, err
	}
	return id, nil
}

func parseAny(s string) (AID, error) {
	if strings.HasPrefix(s, didPrefix) {
		return parseDID(s)
	}
	name, err := ParseName(s)
	return name.AID, err
}

// FromPublic returns the AID of an [ed25519.PublicKey] or a P-256
// [ecdsa.PublicKey]. It refuses a key that anyone can sign for, since TLS and
// X.509 do not.
func FromPublic(public crypto.PublicKey) (AID, error) {
	switch key := public.(type) {
	case ed25519.PublicKey:
		if len(key) == edSize {
			if fromBytes(key).weak() {
				return AID{}, errWeakKey
			}
			return fromBytes(key), nil
		}
	case *ecdsa.PublicKey:
		if point, err := key.Bytes(); err == nil && key.Curve == elliptic.P256() {
			point[0] = 2 | point[len(point)-1]&1
			return fromBytes(point[:p256Size]), nil
		}
	}
	return AID{}, fmt.Errorf("an AID needs an Ed25519 or P-256 key, and this %T is neither", public)
}

// IsZero reports whether id is the zero AID.
func (id AID) IsZero() bool { return id.size == 0 }

// Algorithm returns the algorithm of id's key, or "" for the zero AID.
func (id AID) Algorithm() Algorithm {
	switch id.size {
	case edSize:
		return Ed25519
	case p256Size:
		return P256
	}
	return ""
}

// Identifier returns the key in base64url: the last part of the AID.
func (id AID) Identifier() string { return encode(id.key[:id.size]) }

// encode allocates only its result, for up to 48 bytes.
func encode(data []byte) string { return string(b64.AppendEncode(make([]byte, 0, 64), data)) }

// String returns the usual spelling. For Ed25519 that is the untagged one,
// which every revision accepts.
func (id AID) String() string { return Name{AID: id}.String() }

// MarshalText implements [encoding.TextMarshaler].
func (id AID) MarshalText() ([]byte, error) { return []byte(id.String()), nil }

// UnmarshalText reads what [Parse] reads, and empty text as the zero AID.
func (id *AID) UnmarshalText(text []byte) (err error) {
	if len(text) == 0 {
		*id = AID{}
		return nil
	}
	*id, err = Parse(string(text))
	return err
}

// A Name is an AID as it is spelled on the wire. Signatures cover the
// spelling, so a reply repeats it; trust decisions compare the AID alone.
type Name struct {
	AID    AID
	Tagged bool // an Ed25519 key written with its optional "ed25519:" tag
}

// ParseName reads the wire form of an AID. It checks only the grammar;
// [AID.PublicKey] decodes the point.
func ParseName(s string) (Name, error) {
	text, ok := strings.CutPrefix(s, prefix)
	if !ok {
		return Name{}, errors.New(`an AID starts with "` + prefix + `"`)
	}
	var name Name
	size := edSize
	if tag, rest, tagged := strings.Cut(text, ":"); tagged {
		switch text = rest; Algorithm(tag) {
		case Ed25519:
			name.Tagged = true
		case P256:
			size = p256Size
		default:
			return Name{}, errors.New("an AID's algorithm is ed25519 or p256")
		}
	}
	if want := b64.EncodedLen(size); len(text) != want {
		return Name{}, fmt.Errorf("the AID's key has %d characters, and needs %d", len(text), want)
	}
	var key [p256Size]byte
	// The decoder skips line breaks, so the count matters.
	if n, err := b64.Decode(key[:], []byte(text)); err != nil || n != size {
		return Name{}, errors.New("the AID's key is not base64url")
	}
	name.AID = fromBytes(key[:size])
	return name, nil
}

// String returns the name as it was written, or "" for the zero Name.
func (n Name) String() string {
	id := n.AID
	if id.IsZero() {
		return ""
	}
	text := append(make([]byte, 0, 64), prefix...)
	if n.Tagged || id.Algorithm() == P256 {
		text = append(append(text, id.Algorithm()...), ':')
	}
	return string(b64.AppendEncode(text, id.key[:id.size]))
}
