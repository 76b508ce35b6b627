package inspect

import (
	"encoding/json"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/aitp-go/aitp/aid"
	"github.com/aitp-go/aitp/internal/wire"
)

const (
	maxValue  = 200 // characters shown of one value
	maxListed = 20  // items shown of a long list
)

var (
	hidden = []string{
		"signature", "pop_signature", "proof", "x5c", "challenge", "nonce", "nonce_echo", "pop_nonce", "pop_nonce_echo",
		"tct", "tct_for_peer", "current_tct", "grant_voucher", "voucher", "grant_proof", "chain", "delegation", "manifest",
	}
	times = []string{"iat", "exp", "timestamp", "issued_at", "published_at", "expires_at", "revoked_at"}
)

// describe adds an object's members as fields, nested ones under dotted names.
func (r *Report) describe(prefix string, data []byte) {
	o, err := wire.Parse(data)
	if err != nil {
		return // the checks say why
	}
	for name, value := range o.Members() {
		var items []json.RawMessage
		switch seconds, notWhole := strconv.ParseInt(string(value), 10, 64); {
		case slices.Contains(hidden, name):
		case slices.Contains(times, name) && notWhole == nil:
			r.add(prefix+name, formatTime(time.Unix(seconds, 0)))
		case value[0] == '{':
			r.describe(prefix+name+".", value)
		case value[0] == '[' && json.Unmarshal(value, &items) == nil:
			r.describeList(prefix+name, items)
		default:
			r.add(prefix+name, text(value))
		}
	}
}

func (r *Report) describeList(name string, items []json.RawMessage) {
	var words []string
	for i, item := range items[:min(len(items), maxListed)] {
		if item[0] == '{' {
			r.describe(fmt.Sprintf("%s[%d].", name, i), item)
		} else {
			words = append(words, text(item))
		}
	}
	if len(items) > maxListed {
		words = append(words, fmt.Sprintf("(%d in all)", len(items)))
	}
	if len(items) == 0 {
		words = []string{"(none)"}
	}
	if words != nil {
		r.add(name, strings.Join(words, " "))
	}
}

func (r *Report) add(name, value string) {
	r.Fields = append(r.Fields, Field{fmt.Sprintf("%.*s", maxValue, name), value})
}

func text(value []byte) string {
	var s string
	if json.Unmarshal(value, &s) != nil {
		s = string(value)
	}
	if shown := fmt.Sprintf("%.*s", maxValue, s); shown != s {
		return shown + "..."
	}
	return s
}

// claimed returns the AID under the first of these names that holds one. It is
// the artefact's own word, which the verifier then tests.
func claimed(o wire.Object, names ...string) aid.AID {
	for _, name := range names {
		if parsed, err := aid.ParseName(o.Peek(name)); err == nil {
			return parsed.AID
		}
	}
	return aid.AID{}
}

// keyOf returns id's key. If id has none, it returns a key that signed nothing,
// so that the verifier runs and names the fault.
func keyOf(id aid.AID) *aid.PublicKey {
	if key, err := id.PublicKey(); err == nil {
		return key
	}
	stranger, _ := aid.Generate(aid.Ed25519) // crypto/rand does not fail
	return stranger.PublicKey()
}

func expiry(o wire.Object) time.Time {
	if o.Has("exp") {
		return o.Time("exp", 0)
	}
	return o.Time("expires_at", 0)
}
