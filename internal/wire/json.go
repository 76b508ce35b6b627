// Package wire holds the formats that AITP's artefacts share: strict JSON and
// its canonical form, base64url, signatures, compact JWS and the envelope.
//
// Errors from this package name a member and a rule, and never quote a value.
package wire

import (
	"bytes"
	"errors"
	"fmt"
	"strings"
	"sync"

	"github.com/go-json-experiment/json/jsontext"

	"github.com/aitp-go/aitp"
)

// Limits on any JSON document, whatever its size.
const (
	MaxDepth   = 32
	MaxMembers = 256     // in one object, which is searched for each member read
	MaxValues  = 1 << 20 // each takes far more memory than its text
)

// A node is one JSON value. A document lists its nodes depth first.
type node struct {
	name      string // unescaped, if the value is an object's member
	start     int    // where the member begins, at its name
	from, to  int    // where the value lies
	next      int    // the index after the value's last descendant
	canonical bool   // the value's text is already its RFC 8785 form
	read      bool
}

type document struct {
	data     []byte
	text     string // a copy of data that strings are cut from
	nodes    []node
	entered  []int         // the objects whose every member must be read
	err      error         // the first fault found while reading members
	revision aitp.Revision // once it is known
}

var decoders = sync.Pool{New: func() any { return new(jsontext.Decoder) }}

// Parse reads one JSON object. It refuses duplicate names, bad UTF-8 and
// trailing text. The result refers to data, which must not change.
func Parse(data []byte) (Object, error) {
	dec := decoders.Get().(*jsontext.Decoder)
	defer decoders.Put(dec)
	dec.Reset(bytes.NewBuffer(data))
	if dec.PeekKind() != '{' {
		return Object{}, errors.New("not a JSON object")
	}
	const typicalNodes, bytesPerNode = 64, 24
	d := &document{data: data, text: string(data), nodes: make([]node, 0, min(typicalNodes, 2+len(data)/bytesPerNode))}
	if err := d.parse(dec, node{}); err != nil {
		return Object{}, withoutInput(err)
	}
	if strings.Trim(d.text[d.nodes[0].to:], space) != "" {
		return Object{}, errors.New("text follows the JSON object")
	}
	return d.enter(0), nil
}

const space = " \t\r\n"

// withoutInput rewords a syntax error, which would otherwise quote the input.
func withoutInput(err error) error {
	syntax, ok := errors.AsType[*jsontext.SyntacticError](err)
	switch {
	case !ok:
		return err
	case errors.Is(err, jsontext.ErrDuplicateName):
		return fmt.Errorf("duplicate member name at byte %d", syntax.ByteOffset)
	}
	return fmt.Errorf("invalid JSON or UTF-8 at byte %d", syntax.ByteOffset)
}

// parse appends the decoder's next value as n, followed by its descendants.
func (d *document) parse(dec *jsontext.Decoder, n node) error {
	index := len(d.nodes)
	if index >= MaxValues {
		return fmt.Errorf("the JSON has more than %d values", MaxValues)
	}
	d.nodes = append(d.nodes, n)
	var err error
	if kind := dec.PeekKind(); kind == '{' || kind == '[' {
		err = d.parseComposite(dec, &n, kind == '{')
	} else if n.from, n.to, err = readScalar(dec); err == nil {
		n.canonical = plain(d.text[n.from:n.to])
	}
	n.next = len(d.nodes)
	d.nodes[index] = n
	return err
}

func (d *document) parseComposite(dec *jsontext.Decoder, n *node, isObject bool) error {
	if dec.StackDepth() >= MaxDepth {
		return fmt.Errorf("JSON is nested deeper than %d", MaxDepth)
	}
	if _, err := dec.ReadToken(); err != nil {
		return err
	}
	n.from, n.canonical = int(dec.InputOffset())-1, true
	count, compact, previous := 0, 0, ""
	for kind := dec.PeekKind(); kind != '}' && kind != ']'; kind = dec.PeekKind() {
		var child node
		if count++; isObject {
			if count > MaxMembers {
				return fmt.Errorf("a JSON object has more than %d members", MaxMembers)
			}
			from, to, err := readScalar(dec)
			if err != nil {
				return err
			}
			quoted := d.text[from:to]
			child.start, child.name = from, unquote(quoted)
			// RFC 8785 sorts by UTF-16, which for ASCII is the order of bytes.
			n.canonical = n.canonical && plain(quoted) && ascii(quoted) && (count == 1 || previous < child.name)
			compact, previous = compact+len(quoted)+len(":"), child.name
		}
		index := len(d.nodes)
		if err := d.parse(dec, child); err != nil {
			return err
		}
		parsed := &d.nodes[index]
		n.canonical = n.canonical && parsed.canonical
		compact += parsed.to - parsed.from
	}
	_, err := dec.ReadToken()
	n.to = int(dec.InputOffset())
	// Anything beyond the children, their commas and two brackets is space.
	n.canonical = n.canonical && n.to-n.from == compact+max(count-1, 0)+2
	return err
}

func readScalar(dec *jsontext.Decoder) (from, to int, err error) {
	value, err := dec.ReadValue()
	to = int(dec.InputOffset())
	return to - len(value), to, err
}

// plain reports whether a valid scalar is surely canonical: a string without
// escapes, a literal, or a natural number that a float64 holds exactly.
func plain(scalar string) bool {
	switch scalar[0] {
	case '"':
		return strings.IndexByte(scalar, '\\') < 0
	case 't', 'f', 'n':
		return true
	}
	const exactDigits = 15
	for i := range len(scalar) {
		if scalar[i] < '0' || scalar[i] > '9' {
			return false
		}
	}
	return len(scalar) <= exactDigits
}

func ascii(s string) bool {
	for i := range len(s) {
		if s[i] >= 0x80 {
			return false
		}
	}
	return true
}

// unquote returns the text of a JSON string, or "" if it is not one.
func unquote(quoted string) string {
	if len(quoted) < 2 || quoted[0] != '"' {
		return ""
	}
	if strings.IndexByte(quoted, '\\') < 0 {
		return quoted[1 : len(quoted)-1]
	}
	text, err := jsontext.AppendUnquote(nil, quoted)
	if err != nil {
		return ""
	}
	return string(text)
}
