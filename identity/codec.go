package identity

import (
	"encoding/binary"
	"strconv"

	"github.com/aitp-go/aitp"
	"github.com/aitp-go/aitp/internal/wire"
	"github.com/aitp-go/aitp/manifest"
)

// A descriptor reads the members that belong to one identity type.
type descriptor func(o wire.Object, p *Proof, rev aitp.Revision)

// codec is what differs between revisions.
type codec struct {
	descriptors map[manifest.IdentityType]descriptor
	appendTime  func(input []byte, seconds int64) []byte
}

var codecs = map[aitp.Revision]codec{
	aitp.V01: {
		descriptors: map[manifest.IdentityType]descriptor{manifest.OIDC: decodeOIDC, manifest.PinnedKey: decodePinnedV01},
		appendTime: func(input []byte, seconds int64) []byte {
			return binary.BigEndian.AppendUint64(input, uint64(seconds)) // the wire has no negative times
		},
	},
	aitp.V03: {
		descriptors: map[manifest.IdentityType]descriptor{
			manifest.OIDC: decodeOIDC, manifest.PinnedKey: decodePinned, manifest.SPIFFE: decodeSPIFFE,
		},
		appendTime: func(input []byte, seconds int64) []byte { return strconv.AppendInt(input, seconds, 10) },
	},
}

// input is what a key signs to bind itself to one message (RFC-AITP-0002 §3.1).
func (b Binding) input(domain string) ([]byte, error) {
	codec, ok := codecs[b.Revision]
	if !ok {
		return nil, aitp.Errorf(aitp.ErrUnknownVersion, "unknown revision %q", b.Revision)
	}
	input := make([]byte, 0, 256)
	for _, field := range []string{domain, b.Sender.String(), b.Receiver.String(), b.MessageID} {
		input = append(append(input, field...), 0)
	}
	return append(append(codec.appendTime(input, b.Time.Unix()), 0), b.Nonce[:]...), nil
}

func decodeOIDC(o wire.Object, p *Proof, _ aitp.Revision) {
	p.Issuer = o.URI("issuer")
	forbid(o, "public_key", "svid_type", "x5c")
}

func decodePinned(o wire.Object, p *Proof, rev aitp.Revision) {
	p.PublicKey = o.String("public_key")
	o.Check(wire.IsBase64(p.PublicKey, wire.DigestLength, wire.DigestLength+1), "public_key", "be a key in base64url")
	o.Signature("proof", rev)
	forbid(o, "issuer", "svid_type", "x5c")
}

// decodePinnedV01 allows an issuer, which means nothing.
func decodePinnedV01(o wire.Object, p *Proof, _ aitp.Revision) {
	p.PublicKey = o.Base64("public_key", wire.DigestLength)
	if o.Has("issuer") {
		o.URI("issuer")
	}
}

func decodeSPIFFE(o wire.Object, p *Proof, _ aitp.Revision) {
	switch p.SVIDType = o.String("svid_type"); p.SVIDType {
	case x509SVID:
		p.Certificates = o.Strings("x5c")
		o.Check(len(p.Certificates) > 0, "x5c", "not be empty")
	case jwtSVID:
		forbid(o, "x5c")
	default:
		o.Check(false, "svid_type", "be jwt-svid or x509-svid")
	}
	forbid(o, "issuer", "public_key")
}

func forbid(o wire.Object, names ...string) {
	for _, name := range names {
		o.Check(!o.Has(name), name, "be absent from this kind of identity")
	}
}
