package aid

import (
	"bytes"
	"errors"
	"strings"

	"github.com/mr-tron/base58"
)

const (
	didPrefix = "did:key:"
	base58btc = "z"
	maxDID    = 64 // base58 decodes in quadratic time

	// Multicodec prefixes, as varints.
	edCodec   = "\xed\x01"
	p256Codec = "\x80\x24"
)

// DID returns the same key as a did:key, which [Parse] reads back. It returns
// "" for the zero AID.
func (id AID) DID() string {
	if id.IsZero() {
		return ""
	}
	codec := edCodec
	if id.Algorithm() == P256 {
		codec = p256Codec
	}
	return didPrefix + base58btc + base58.Encode(append([]byte(codec), id.key[:id.size]...))
}

func parseDID(s string) (AID, error) {
	if text, ok := strings.CutPrefix(s, didPrefix+base58btc); ok && len(s) <= maxDID {
		raw, err := base58.Decode(text)
		if err != nil {
			return AID{}, errors.New("the did:key is not base58")
		}
		if key, ok := bytes.CutPrefix(raw, []byte(edCodec)); ok && len(key) == edSize {
			return fromBytes(key), nil
		}
		if key, ok := bytes.CutPrefix(raw, []byte(p256Codec)); ok && len(key) == p256Size {
			return fromBytes(key), nil
		}
	}
	return AID{}, errors.New("the did:key holds neither an Ed25519 nor a P-256 key")
}
