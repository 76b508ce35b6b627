package differential

import (
	"crypto/elliptic"
	"math/big"
	"slices"
	"strings"

	"github.com/aitp-go/aitp/aid"
	"github.com/aitp-go/aitp/internal/testkit"
)

func onText(edit func(string) string) func(*draft) { return func(d *draft) { d.spoil = edit } }

// onBytes edits a signature, and keeps its tag.
func onBytes(edit func(d *draft, signature []byte)) func(*draft) {
	return func(d *draft) {
		d.spoil = func(signature string) string {
			cut := strings.IndexByte(signature, '.') + 1
			raw := testkit.Must(testkit.B64.DecodeString(signature[cut:]))
			edit(d, raw)
			return signature[:cut] + testkit.B64.EncodeToString(raw)
		}
	}
}

func retag(tag string) func(*draft) {
	return onText(func(s string) string { return tag + strings.TrimPrefix(s, "p256.") })
}

// spoilers are the changes to a signature.
var spoilers = map[string]func(*draft){
	"another key": func(d *draft) { d.signer = pick(d.dice, strangers...) },
	"flipped bit": onBytes(func(d *draft, raw []byte) { raw[d.IntN(len(raw))] ^= 1 << d.IntN(8) }),
	"zeros":       onBytes(func(_ *draft, raw []byte) { clear(raw) }),
	"other S":     onBytes(otherS),
	"empty":       onText(func(string) string { return "" }),
	"padded":      onText(func(s string) string { return s + "==" }),
	"cut short":   onText(func(s string) string { return s[:len(s)-2] }),
	"stray bits":  onText(func(s string) string { return s[:len(s)-1] + string(s[len(s)-1]+1) }),
	"no tag":      retag(""), "ed25519 tag": retag("ed25519."), "p256 tag": retag("p256."), "unknown tag": retag("rsa."),
}

// otherS writes the second S that satisfies the curve's equation, which
// RFC-AITP-0001 §5.4.7 forbids.
func otherS(d *draft, signature []byte) {
	s := signature[32:]
	if d.signer.AID().Algorithm() == aid.P256 {
		new(big.Int).Sub(elliptic.P256().Params().N, new(big.Int).SetBytes(s)).FillBytes(s)
		return
	}
	order, _ := new(big.Int).SetString("1000000000000000000000000000000014def9dea2f79cd65812631a5cf5d3ed", 16) // RFC 8032 §5.1
	slices.Reverse(s)
	order.Add(order, new(big.Int).SetBytes(s)).FillBytes(s)
	slices.Reverse(s)
}
