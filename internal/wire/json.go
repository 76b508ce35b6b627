// Package wire holds the formats that AITP's artefacts share: strict JSON and
// its canonical form, base64url, signatures, compact JWS and the envelope.
//
// Errors from this package name a member and a rule, and never quote a value.
package wire

import (
	"bytes"
	"errors"
	"fmt"
	"math"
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
	// maxExtremes counts numbers with an exponent beyond ±99. Converting one such
	// as 5e-324 can cost half as much as verifying a signature.
	maxExtremes = 8
)

// An offset is a place in a document's text, or in its list of nodes.
type offset = int32

// A node is one JSON value. A document lists its nodes depth first. A node is
// small and holds no pointer, since the list is most of what parsing allocates.
type node struct {
	start, colon offset // where a member's quoted name lies
	from, to     offset // where the value lies
	next         offset // the index after the value's last descendant
	escaped      bool   // the name has an escape
	canonical    bool   // the value's text is already its RFC 8785 form
	read         bool
}

type document struct {
	data     []byte
	text     string // a copy of data that strings are cut from
	nodes    []node
	extremes int           // numbers so far that count toward maxExtremes
	entered  []int         // the objects whose every member must be read
	err      error         // the first fault found while reading members
	revision aitp.Revision // once it is known
	room     [4]int        // for entered, which is rarely longer
}

// name returns the name of the member at an index.
func (d *document) name(index int) string {
	n := &d.nodes[index]
	if n.escaped {
		return unquote(d.text[n.start:n.colon])
	}
	return d.text[n.start+1 : n.colon-1]
}

var decoders = sync.Pool{New: func() any { return new(jsontext.Decoder) }}

// Parse reads one JSON object. It refuses duplicate names, bad UTF-8 and
// trailing text. The result refers to data, which must not change.
func Parse(data []byte) (Object, error) {
	if len(data) > math.MaxInt32 {
		return Object{}, errors.New("the JSON is larger than 2 GiB")
	}
	dec := decoders.Get().(*jsontext.Decoder)
	defer decoders.Put(dec)
	dec.Reset(bytes.NewBuffer(data))
	if dec.PeekKind() != '{' {
		return Object{}, errors.New("not a JSON object")
	}
	const typicalNodes, bytesPerNode = 48, 24
	d := &document{data: data, text: string(data), nodes: make([]node, 0, min(typicalNodes, 2+len(data)/bytesPerNode))}
	if err := d.parse(dec, node{}); err != nil {
		return Object{}, withoutInput(err)
	}
	if strings.Trim(d.text[d.nodes[0].to:], space) != "" {
		return Object{}, errors.New("text follows the JSON object")
	}
	d.entered = d.room[:0]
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
		if n.canonical = plain(d.text[n.from:n.to]); !n.canonical {
			err = d.countExtreme(d.text[n.from:n.to])
		}
	}
	n.next = offset(len(d.nodes)) //nolint:gosec // at most MaxValues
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
	n.from, n.canonical = position(dec)-1, true
	var count, compact offset
	previous := ""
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
			name := d.text[from+1 : to-1]
			child.start, child.colon, child.escaped = from, to, strings.IndexByte(name, '\\') >= 0
			// RFC 8785 sorts by UTF-16, which for ASCII is the order of bytes.
			n.canonical = n.canonical && !child.escaped && ascii(name) && (count == 1 || previous < name)
			compact, previous = compact+to-from+1, name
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
	n.to = position(dec)
	// Anything beyond the children, their commas and two brackets is space.
	n.canonical = n.canonical && n.to-n.from == compact+max(count-1, 0)+2
	return err
}

func readScalar(dec *jsontext.Decoder) (from, to offset, err error) {
	value, err := dec.ReadValue()
	to = position(dec)
	return to - offset(len(value)), to, err //nolint:gosec // Parse has checked the length
}

func position(dec *jsontext.Decoder) offset {
	return offset(dec.InputOffset()) //nolint:gosec // Parse has checked the length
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

// countExtreme applies maxExtremes to a valid string or number.
func (d *document) countExtreme(scalar string) error {
	if scalar[0] == '"' {
		return nil
	}
	if i := strings.IndexAny(scalar, "eE"); i >= 0 && len(strings.TrimLeft(scalar[i+1:], "+-0")) > 2 {
		d.extremes++
	}
	if d.extremes > maxExtremes {
		return fmt.Errorf("the JSON has more than %d numbers with an exponent beyond ±99", maxExtremes)
	}
	return nil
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
