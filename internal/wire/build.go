package wire

import (
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/go-json-experiment/json/jsontext"
)

// A Member is one member of an object being written. Its name is ASCII.
type Member struct {
	name string
	text string // a string's value, if json is nil
	json []byte
}

// String is a member that holds a string.
func String(name, value string) Member { return Member{name: name, text: value} }

// Optional is a member that holds a string, and is left out if that is empty.
func Optional(name, value string) Member { return String(name, value).If(value != "") }

// Raw is a member that holds a value already in canonical form.
func Raw(name string, value []byte) Member { return Member{name: name, json: value} }

// Time is a member that holds Unix seconds.
func Time(name string, t time.Time) Member { return Raw(name, strconv.AppendInt(nil, t.Unix(), 10)) }

// Strings is a member that holds an array of strings.
func Strings(name string, values []string) Member { return Raw(name, Array(values, quote)) }

// If leaves the member out unless present.
func (m Member) If(present bool) Member {
	if !present {
		return Member{}
	}
	return m
}

// Array writes an array, with appendItem writing each item.
func Array[T any](items []T, appendItem func([]byte, T) []byte) []byte {
	out := append(make([]byte, 0, 64), '[')
	for i, item := range items {
		if i > 0 {
			out = append(out, ',')
		}
		out = appendItem(out, item)
	}
	return append(out, ']')
}

// Build writes an object in RFC 8785 form. It reorders members.
func Build(members ...Member) []byte { return build("", members) }

// build writes prefix, then the object.
func build(prefix string, members []Member) []byte {
	slices.SortFunc(members, func(a, b Member) int { return strings.Compare(a.name, b.name) })
	size := len(prefix) + len("{}")
	for _, m := range members {
		size += len(`"":"",`) + len(m.name) + len(m.text) + len(m.json)
	}
	out := append(append(make([]byte, 0, size), prefix...), '{')
	for _, m := range members {
		if m.name == "" {
			continue
		}
		if len(out) > len(prefix)+1 {
			out = append(out, ',')
		}
		if out = append(quote(out, m.name), ':'); m.json != nil {
			out = append(out, m.json...)
		} else {
			out = quote(out, m.text)
		}
	}
	return append(out, '}')
}

// quote appends the RFC 8785 form of s.
func quote(out []byte, s string) []byte {
	out, _ = jsontext.AppendQuote(out, s) // bad UTF-8 is written as U+FFFD
	return out
}

// Quote returns s as a JSON string in RFC 8785 form.
func Quote(s string) []byte { return quote(nil, s) }
