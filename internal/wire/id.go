package wire

import (
	"crypto/sha256"
	"encoding/hex"
	"io"

	"github.com/aitp-go/aitp"
)

// A Nonce is exactly 16 bytes. With any other length, a proof of possession
// could be made to sign something else.
type Nonce [16]byte

// NonceLength is the length of a [Nonce] on the wire.
const NonceLength = 22

// NewNonce draws a nonce from random.
func NewNonce(random io.Reader) (Nonce, error) {
	var n Nonce
	if _, err := io.ReadFull(random, n[:]); err != nil {
		return Nonce{}, aitp.Errorf(aitp.ErrUnavailable, "no randomness: %w", err)
	}
	return n, nil
}

// ParseNonce decodes a nonce.
func ParseNonce(text string) (Nonce, bool) {
	data, ok := Decode(text)
	if !ok || len(data) != len(Nonce{}) {
		return Nonce{}, false
	}
	return Nonce(data), true
}

// Nonce reads a nonce.
func (o Object) Nonce(name string) Nonce {
	n, ok := ParseNonce(o.String(name))
	o.Check(ok, name, "be 16 bytes in base64url")
	return n
}

// Encode returns the nonce's wire form.
func (n Nonce) Encode() string { return Encode(n[:]) }

// NewID draws a UUID v4 from random.
func NewID(random io.Reader) (string, error) {
	bits, err := NewNonce(random)
	return uuid(bits), err
}

// DeriveID returns the UUID that RFC-AITP-0005 §2.2 derives from input.
func DeriveID(tag string, input []byte) string {
	sum := sha256.Sum256(append([]byte(tag+"\x00"), input...))
	return uuid([16]byte(sum[:16]))
}

func uuid(bits [16]byte) string {
	bits[6], bits[8] = bits[6]&0x0f|0x40, bits[8]&0x3f|0x80
	h := hex.EncodeToString(bits[:])
	return h[:8] + "-" + h[8:12] + "-" + h[12:16] + "-" + h[16:20] + "-" + h[20:]
}

// IsUUID reports whether s is a lower-case UUID of any version.
func IsUUID(s string) bool {
	const layout = "xxxxxxxx-xxxx-xxxx-xxxx-xxxxxxxxxxxx"
	if len(s) != len(layout) {
		return false
	}
	for i := range len(s) {
		c := s[i]
		isHex := '0' <= c && c <= '9' || 'a' <= c && c <= 'f'
		if layout[i] == 'x' && !isHex || layout[i] == '-' && c != '-' {
			return false
		}
	}
	return true
}

// IsID reports whether s is a lower-case UUID v4.
func IsID(s string) bool {
	return IsUUID(s) && s[14] == '4' && (s[19] == '8' || s[19] == '9' || s[19] == 'a' || s[19] == 'b')
}

// ID reads a message's or a token's ID.
func (o Object) ID(name string) string {
	id := o.String(name)
	o.Check(IsID(id), name, "be a lower-case UUID v4")
	return id
}
