package wire

import (
	"strings"

	"github.com/aitp-go/aitp"
	"github.com/aitp-go/aitp/aid"
)

// The "typ" of each compact JWS.
const (
	TypToken      = "aitp-tct+jwt" //nolint:gosec // a media type
	TypVoucher    = "aitp-grant+jwt"
	TypDelegation = "aitp-delegation+jwt"
)

// MaxArtefact is the size of the largest token, voucher or delegation.
const MaxArtefact = 64 << 10

// DigestLength is the length of a SHA-256 digest or an Ed25519 key in base64url.
const DigestLength = 43

// A JWS is a parsed compact JWS (RFC-AITP-0001 §5.4.5), not yet verified.
type JWS struct {
	Claims    Object
	alg       string
	input     string
	signature string
}

func joseAlg(id aid.AID) string {
	if id.Algorithm() == aid.P256 {
		return "ES256"
	}
	return "EdDSA"
}

type joseHeader struct{ alg, typ string }

// usualHeaders holds the encoded headers that we write, as other
// implementations do, so that they need no parsing.
var usualHeaders = func() map[string]joseHeader {
	headers := map[string]joseHeader{}
	for _, alg := range []string{"EdDSA", "ES256"} {
		for _, typ := range []string{TypToken, TypVoucher, TypDelegation} {
			headers[Encode(joseHeader{alg, typ}.json())] = joseHeader{alg, typ}
		}
	}
	return headers
}()

func (h joseHeader) json() []byte { return Build(String("alg", h.alg), String("typ", h.typ)) }

// SignJWS writes a compact JWS of the given type.
func SignJWS(key *aid.Key, typ string, claims ...Member) (string, error) {
	header, payload := joseHeader{joseAlg(key.AID()), typ}.json(), Build(claims...)
	out := make([]byte, 0, b64.EncodedLen(len(header))+b64.EncodedLen(len(payload))+signatureLength+2)
	out = b64.AppendEncode(append(b64.AppendEncode(out, header), '.'), payload)
	signature, err := key.SignJWS(out)
	if err != nil {
		return "", err
	}
	return string(b64.AppendEncode(append(out, '.'), signature)), nil
}

// segments splits a compact JWS into three parts of non-empty base64url.
func segments(compact string) (header, claims, signature string, ok bool) {
	header, rest, _ := strings.Cut(compact, ".")
	claims, signature, _ = strings.Cut(rest, ".")
	ok = len(compact) <= MaxArtefact &&
		IsBase64(header, 1, MaxArtefact) && IsBase64(claims, 1, MaxArtefact) && IsBase64(signature, 1, MaxArtefact)
	return header, claims, signature, ok
}

// IsJWS reports whether s has the shape of a compact JWS.
func IsJWS(s string) bool {
	_, _, _, ok := segments(s)
	return ok
}

// JWS reads a compact JWS as an opaque string.
func (o Object) JWS(name string) string {
	compact := o.String(name)
	o.Check(IsJWS(compact), name, "be a compact JWS")
	return compact
}

// ParseJWS parses a compact JWS and enforces its type. Other faults get the
// code invalid.
func ParseJWS(compact, typ string, invalid aitp.Code) (JWS, error) {
	headerText, claimsText, signature, ok := segments(compact)
	if !ok {
		return JWS{}, aitp.Errorf(invalid, "not a compact JWS of at most %d bytes", MaxArtefact)
	}
	alg, err := parseHeader(headerText, typ, invalid)
	if err != nil {
		return JWS{}, err
	}
	claims, err := parseSegment(claimsText, "claims", invalid)
	input := compact[:len(headerText)+1+len(claimsText)]
	return JWS{Claims: claims, alg: alg, input: input, signature: signature}, err
}

// parseHeader enforces the type, and returns the "alg".
func parseHeader(text, typ string, invalid aitp.Code) (string, error) {
	if usual, ok := usualHeaders[text]; ok && usual.typ == typ {
		return usual.alg, nil
	}
	header, err := parseSegment(text, "header", invalid)
	if err != nil {
		return "", err
	}
	if header.Peek("typ") != typ {
		return "", aitp.Errorf(aitp.ErrTokenTypMismatch, "typ must be %s", typ)
	}
	for name := range header.Members() {
		if name != "alg" && name != "typ" {
			return "", aitp.Errorf(invalid, "the JWS header may hold only alg and typ")
		}
	}
	return header.Peek("alg"), nil
}

func parseSegment(text, what string, invalid aitp.Code) (Object, error) {
	data, ok := Decode(text)
	if !ok {
		return Object{}, aitp.Errorf(invalid, "JWS %s: not base64url", what)
	}
	o, err := Parse(data)
	if err != nil {
		return Object{}, aitp.Errorf(invalid, "JWS %s: %w", what, err)
	}
	return o, nil
}

// PinAlgorithm refuses any "alg" but the one that the signer's AID fixes.
func (j JWS) PinAlgorithm(signer aid.AID) error {
	if j.alg != joseAlg(signer) {
		return aitp.Errorf(aitp.ErrTokenAlgMismatch, "alg must be %s", joseAlg(signer))
	}
	return nil
}

// Verify reports whether key signed the bytes that were received.
func (j JWS) Verify(key *aid.PublicKey) bool {
	signature, ok := Decode(j.signature)
	return ok && j.alg == joseAlg(key.AID()) && key.VerifyJWS([]byte(j.input), signature)
}

// ParseArtefact parses a token or delegation of aitp/0.1, which is JSON where
// aitp/0.3 has a JWS. A fault gets the code invalid.
func ParseArtefact(encoded string, invalid aitp.Code) (Object, error) {
	if len(encoded) > MaxArtefact {
		return Object{}, aitp.Errorf(invalid, "larger than %d bytes", MaxArtefact)
	}
	o, err := Parse([]byte(encoded))
	if err != nil {
		return Object{}, &aitp.Error{Code: invalid, Cause: err}
	}
	return o.At(aitp.V01), nil
}

// RevisionOf tells the revision of a token, voucher or delegation by its shape.
func RevisionOf(encoded string) aitp.Revision {
	if strings.HasPrefix(encoded, "{") {
		return aitp.V01
	}
	return aitp.V03
}
