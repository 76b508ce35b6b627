package relay

import (
	"fmt"
	"net/http"
	"strings"
)

// Reserved reports whether a header's name is in the X-Aitp family.
func Reserved(name string) bool {
	return HasPrefix(strings.TrimPrefix(name, http.TrailerPrefix), "x-aitp-")
}

// Strip removes the X-Aitp family.
func Strip(h http.Header) {
	for name := range h {
		if Reserved(name) {
			delete(h, name)
		}
	}
}

// HasPrefix compares a header's name with a lower-case prefix as CGI and its
// heirs do: in any letter case, and with any punctuation for a hyphen.
func HasPrefix(name, prefix string) bool {
	if len(name) < len(prefix) {
		return false
	}
	for i := range len(prefix) {
		c := name[i]
		switch {
		case 'A' <= c && c <= 'Z':
			c += 'a' - 'A'
		case (c < 'a' || c > 'z') && (c < '0' || c > '9'):
			c = '-'
		}
		if c != prefix[i] {
			return false
		}
	}
	return true
}

// Escape percent-encodes the bytes of text that are unsafe.
func Escape(text string, unsafe func(byte) bool) string {
	for i := range len(text) {
		if !unsafe(text[i]) {
			continue
		}
		escaped := []byte(text[:i])
		for _, c := range []byte(text[i:]) {
			if unsafe(c) {
				escaped = fmt.Appendf(escaped, "%%%02X", c)
			} else {
				escaped = append(escaped, c)
			}
		}
		return string(escaped)
	}
	return text
}
