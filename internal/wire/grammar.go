package wire

import (
	"encoding/base64"
	"errors"
	"net/netip"
	"net/url"
	"slices"
	"strings"
	"unicode/utf8"

	"github.com/aitp-go/aitp"
	"github.com/aitp-go/aitp/aid"
)

var (
	b64 = base64.RawURLEncoding.Strict()

	errNoCanonicalForm = errors.New("the JSON has no canonical form")
)

// Encode returns data in unpadded base64url.
func Encode(data []byte) string {
	var room [128]byte // for all but long values, which spares an allocation
	return string(b64.AppendEncode(room[:0], data))
}

// Decode reads unpadded base64url. Each value has one spelling: padding, line
// breaks and stray bits are refused.
func Decode(text string) ([]byte, bool) {
	data, err := b64.DecodeString(text)
	return data, err == nil && b64.EncodedLen(len(data)) == len(text)
}

// IsBase64 reports whether text has between shortest and longest characters,
// all from the base64url alphabet.
func IsBase64(text string, shortest, longest int) bool {
	for i := range len(text) {
		if !base64Alphabet[text[i]] {
			return false
		}
	}
	return shortest <= len(text) && len(text) <= longest
}

var base64Alphabet = func() (set [256]bool) {
	for _, c := range []byte("ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz0123456789-_") {
		set[c] = true
	}
	return set
}()

// Base64 reads base64url text of a fixed length, without decoding it.
func (o Object) Base64(name string, length int) string {
	text := o.String(name)
	o.Check(IsBase64(text, length, length), name, "be base64url of the right length")
	return text
}

// Text reads a string that is not empty.
func (o Object) Text(name string) string {
	text := o.String(name)
	o.Check(text != "", name, "not be empty")
	return text
}

// Allows reports whether a revision has names like this one. aitp/0.1 has only
// untagged Ed25519.
func Allows(rev aitp.Revision, name aid.Name) bool {
	return !name.AID.IsZero() && (rev != aitp.V01 || !name.Tagged && name.AID.Algorithm() == aid.Ed25519)
}

// Name reads an AID.
func (o Object) Name(name string, rev aitp.Revision) aid.Name {
	parsed, err := aid.ParseName(o.String(name))
	o.Check(err == nil && Allows(rev, parsed), name, "be an AID that this revision allows")
	return parsed
}

// Set reads an array of distinct strings, each of which is valid.
func (o Object) Set(name string, valid func(string) bool, rule string) []string {
	list := o.Strings(name)
	o.Check(!slices.ContainsFunc(list, func(s string) bool { return !valid(s) }), name, rule)
	o.Check(distinct(list), name, "not repeat a value")
	return list
}

func distinct(list []string) bool {
	const short = 8 // quicker to compare in pairs than to sort
	if len(list) <= short {
		for i, s := range list {
			if slices.Contains(list[:i], s) {
				return false
			}
		}
		return true
	}
	return len(slices.Compact(slices.Sorted(slices.Values(list)))) == len(list)
}

// Capabilities reads a set of capabilities, which may be empty.
func (o Object) Capabilities(name string) []string {
	return o.Set(name, IsCapability, "hold only capabilities without white space")
}

// Grants reads a set of one or more capabilities.
func (o Object) Grants(name string) []string {
	list := o.Capabilities(name)
	o.Check(len(list) > 0, name, "not be empty")
	return list
}

// AreGrants reports whether [Object.Grants] would accept list.
func AreGrants(list []string) bool {
	return len(list) > 0 && distinct(list) && !slices.ContainsFunc(list, func(s string) bool { return !IsCapability(s) })
}

// IsCapability reports whether s is text without white space, as the aitp/0.3
// token schema lists it.
func IsCapability(s string) bool {
	return s != "" && utf8.ValidString(s) && !strings.ContainsFunc(s, func(r rune) bool {
		switch r {
		case '\t', '\n', '\v', '\f', '\r', ' ', 0xa0, 0x1680, 0x2028, 0x2029, 0x202f, 0x205f, 0x3000, 0xfeff:
			return true
		}
		return 0x2000 <= r && r <= 0x200a
	})
}

// IsURI reports whether s is an absolute URI.
func IsURI(s string) bool {
	u, err := url.Parse(s)
	return err == nil && u.IsAbs() && !strings.ContainsFunc(s, func(r rune) bool { return r <= ' ' || r > '~' })
}

// URI reads an absolute URI, and keeps its spelling.
func (o Object) URI(name string) string {
	text := o.String(name)
	o.Check(IsURI(text), name, "be an absolute URI")
	return text
}

// IsEndpoint reports whether s is an https URL, or an http one on loopback.
func IsEndpoint(s string) bool {
	u, err := url.Parse(s)
	return err == nil && IsURI(s) &&
		(strings.HasPrefix(s, "https://") || strings.HasPrefix(s, "http://") && IsLoopback(u.Hostname()))
}

// IsLoopback reports whether a host name or address can only mean this machine.
func IsLoopback(host string) bool {
	addr, err := netip.ParseAddr(host)
	return strings.EqualFold(host, "localhost") || err == nil && addr.Unmap().IsLoopback()
}
