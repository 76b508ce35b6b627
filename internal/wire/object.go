package wire

import (
	"fmt"
	"iter"
	"math"
	"strconv"
	"time"

	"github.com/gowebpki/jcs"

	"github.com/aitp-go/aitp"
)

// An Object reads the members of a JSON object by their exact names.
//
// A parser reads every member that it knows, then calls [Object.Finish], which
// reports the first fault or any member left unread. A failed read returns a
// zero value, so the reads need no checks between them.
type Object struct {
	doc   *document
	index int // -1 if the object was missing
}

func (d *document) enter(index int) Object {
	d.entered = append(d.entered, index)
	return Object{d, index}
}

// children yields the indexes of the members or elements of a value.
func (d *document) children(parent int) iter.Seq[int] {
	return func(yield func(int) bool) {
		if parent < 0 {
			return
		}
		for i := parent + 1; i < int(d.nodes[parent].next) && yield(i); {
			i = int(d.nodes[i].next)
		}
	}
}

func (d *document) value(index int) string { return d.text[d.nodes[index].from:d.nodes[index].to] }

func (o Object) find(name string) int {
	for i := range o.doc.children(o.index) {
		if o.doc.name(i) == name {
			return i
		}
	}
	return -1
}

// Has reports whether the member is present, with any value.
func (o Object) Has(name string) bool { return o.find(name) >= 0 }

// Kind returns the first byte of the member's value, or 0 if it is absent.
func (o Object) Kind(name string) byte {
	if i := o.find(name); i >= 0 {
		return o.doc.value(i)[0]
	}
	return 0
}

// Peek returns a member that is a string, and otherwise "" without a fault.
func (o Object) Peek(name string) string {
	if i := o.find(name); i >= 0 {
		return unquote(o.doc.value(i))
	}
	return ""
}

// Check records that the member breaks a rule, unless ok. The rule completes
// the sentence "<name> must ...".
func (o Object) Check(ok bool, name, rule string) {
	if !ok && o.doc.err == nil {
		o.doc.err = fmt.Errorf("%s must %s", name, rule)
	}
}

// take marks a member read and returns its index, or -1 after a fault.
func (o Object) take(name string, opener byte, rule string) int {
	i := o.find(name)
	if i < 0 {
		o.Check(false, name, "be present")
		return -1
	}
	o.doc.nodes[i].read = true
	if opener != 0 && o.doc.value(i)[0] != opener {
		o.Check(false, name, rule)
		return -1
	}
	return i
}

// String reads a string.
func (o Object) String(name string) string {
	if i := o.take(name, '"', "be a string"); i >= 0 {
		return unquote(o.doc.value(i))
	}
	return ""
}

// Time reads whole Unix seconds, which must be at least earliest.
func (o Object) Time(name string, earliest int64) time.Time {
	i := o.take(name, 0, "")
	if i < 0 {
		return time.Time{}
	}
	seconds, ok := natural(o.doc.value(i))
	o.Check(ok && seconds >= earliest, name, "be a time in whole Unix seconds")
	return time.Unix(seconds, 0)
}

// natural reads a whole number by its value, as JSON Schema and RFC 8785 do,
// so 1.0 is 1. It refuses one that a float64 cannot tell from its neighbour.
func natural(number string) (int64, bool) {
	f, err := strconv.ParseFloat(number, 64)
	if err != nil || f < 0 || f >= 1<<53 || f != math.Trunc(f) {
		return 0, false
	}
	return int64(f), true
}

// Strings reads an array of strings. The result is nil only after a fault.
func (o Object) Strings(name string) []string {
	const rule = "be an array of strings"
	array := o.take(name, '[', rule)
	if array < 0 {
		return nil
	}
	list := make([]string, 0, int(o.doc.nodes[array].next)-array-1)
	for i := range o.doc.children(array) {
		o.Check(o.doc.value(i)[0] == '"', name, rule)
		list = append(list, unquote(o.doc.value(i)))
	}
	return list
}

// Object reads a nested object, whose members must all be read too.
func (o Object) Object(name string) Object {
	return o.doc.enter(o.take(name, '{', "be an object"))
}

// Objects reads an array of objects, as [Object.Object] reads one.
func (o Object) Objects(name string) []Object {
	const rule = "be an array of objects"
	var list []Object
	for i := range o.doc.children(o.take(name, '[', rule)) {
		if o.doc.value(i)[0] != '{' {
			o.Check(false, name, rule)
			return nil
		}
		list = append(list, o.doc.enter(i))
	}
	return list
}

// Open reads a nested object that may hold any members.
func (o Object) Open(name string) Object { return Object{o.doc, o.take(name, '{', "be an object")} }

// Extensions reads an optional object that may hold any members. If it is
// absent, the result has none.
func (o Object) Extensions(name string) Object {
	if !o.Has(name) {
		return Object{o.doc, -1}
	}
	return o.Open(name)
}

// Members yields each member's name and its value as received.
func (o Object) Members() iter.Seq2[string, []byte] {
	return func(yield func(string, []byte) bool) {
		for i := range o.doc.children(o.index) {
			if !yield(o.doc.name(i), Object{o.doc, i}.Bytes()) {
				return
			}
		}
	}
}

// Err returns the first fault so far, for formats that allow unknown members.
func (o Object) Err() error { return o.doc.err }

// At says which revision o's document is in, for [Object.Finish].
func (o Object) At(rev aitp.Revision) Object {
	o.doc.revision = rev
	return o
}

// Finish ends a series of reads. A fault gets the code invalid; if there is
// none, an unread member gets [aitp.ErrUnknownField]. aitp/0.1 lacks that code,
// so there it is the cause of an invalid.
func (o Object) Finish(invalid aitp.Code) error {
	d := o.doc
	err, entered := d.err, d.entered
	d.err, d.entered = nil, d.entered[:0]
	if err != nil {
		return &aitp.Error{Code: invalid, Cause: err}
	}
	for _, object := range entered {
		for i := range d.children(object) {
			if d.nodes[i].read {
				continue
			}
			err = aitp.Errorf(aitp.ErrUnknownField, "unknown member %.20q", d.name(i))
			if d.revision == aitp.V01 {
				return &aitp.Error{Code: invalid, Cause: err}
			}
			return err
		}
	}
	return nil
}

// Bytes returns the object as it was received.
func (o Object) Bytes() []byte {
	if o.index < 0 {
		return nil
	}
	n := o.doc.nodes[o.index]
	return o.doc.data[n.from:n.to:n.to]
}

// Canonical returns the RFC 8785 form of the object as it was received.
func (o Object) Canonical() ([]byte, error) { return o.canonical("", -1) }

// Unsigned returns the RFC 8785 form of the object less its "signature".
func (o Object) Unsigned() ([]byte, error) { return o.canonical("", o.find("signature")) }

// canonical returns prefix, then the canonical form less one member.
func (o Object) canonical(prefix string, omit int) ([]byte, error) {
	out := append(append(make([]byte, 0, len(prefix)+len(o.Bytes())), prefix...), '{')
	for i := range o.doc.children(o.index) {
		if i == omit {
			continue
		}
		if len(out) > len(prefix)+1 {
			out = append(out, ',')
		}
		out = append(out, o.doc.text[o.doc.nodes[i].start:o.doc.nodes[i].to]...)
	}
	out = append(out, '}')
	if o.index >= 0 && o.doc.nodes[o.index].canonical {
		return out, nil
	}
	canonical, err := Canonicalize(out[len(prefix):])
	return append(out[:len(prefix)], canonical...), err
}

// Canonicalize returns the RFC 8785 form of a JSON value that [Parse] has
// accepted, or that we wrote.
func Canonicalize(value []byte) ([]byte, error) {
	out, err := jcs.Transform(value)
	if err != nil {
		// The library's error would quote the input.
		return nil, errNoCanonicalForm
	}
	return out, nil
}
