// Package mint fills in the __NAME__ placeholders of conformance fixtures, as
// the specification's PLACEHOLDERS.md defines them.
//
// It builds each signing input from the specification, and shares none with the
// packages under test: a mistake in one of theirs cannot cancel itself out.
package mint

import (
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"maps"
	"regexp"
	"slices"
	"strings"
)

var placeholder = regexp.MustCompile(`^__[A-Z][A-Z0-9_]+__$`)

// A site is where a placeholder stands.
type site struct {
	input    object // the whole document
	envelope object // the envelope around the placeholder, if any
	outer    object // the object around owner
	owner    object // the object that holds the placeholder
	member   string // and its name there
	claims   any    // its "_claims" companion, if any
}

// A recipe makes the value of one placeholder.
type recipe func(site) (any, error)

var recipes = merge(signatureRecipes, jwsRecipes, identityRecipes, spiffeRecipes)

func merge(tables ...map[string]recipe) map[string]recipe {
	all := map[string]recipe{}
	for _, table := range tables {
		maps.Copy(all, table)
	}
	return all
}

// Fill returns a JSON object with every placeholder replaced, and without the
// "_claims" companions that describe its tokens. issued lists the nonces that
// the verifier has handed out in this fixture so far.
func Fill(document []byte, issued []string) ([]byte, error) {
	input, err := parse(document)
	if err != nil {
		return nil, err
	}
	if _, err := fillConstants(input, issued); err != nil {
		return nil, err
	}
	if err := (site{input: input}).fillObject(input); err != nil {
		return nil, err
	}
	return json.Marshal(input)
}

// fillObject works from the inside out, since each signature covers what is
// nested in its object.
func (s site) fillObject(o object) error {
	s.outer, s.owner = s.owner, o
	if isEnvelope(o) {
		s.envelope = o
	}
	names := slices.SortedFunc(maps.Keys(o), func(a, b string) int { return cmp.Or(rank(o, a)-rank(o, b), strings.Compare(a, b)) })
	for _, name := range names {
		var err error
		s.member, s.claims = name, o[name+"_claims"]
		if o[name], err = s.fill(o[name]); err != nil {
			return err
		}
		delete(o, name+"_claims")
	}
	return nil
}

// rank orders an object's members so that each comes after those it depends on.
func rank(o object, name string) int {
	_, isObject := o[name].(object)
	switch {
	case strings.HasSuffix(name, "_claims"):
		return 0
	case name == "signature":
		return 4
	case name == "chain_hash", isObject && isEnvelope(o[name].(object)):
		return 3
	case isObject:
		return 1
	}
	return 2
}

func isEnvelope(o object) bool { return o["message_id"] != nil || o["sender"] != nil }

func (s site) fill(value any) (any, error) {
	switch v := value.(type) {
	case object:
		return v, s.fillObject(v)
	case []any:
		return v, s.fillArray(v)
	case string:
		if placeholder.MatchString(v) {
			return s.mint(v)
		}
	}
	return value, nil
}

// fillArray pairs each item with the same item of the array's companion.
func (s site) fillArray(items []any) (err error) {
	companions, _ := s.claims.([]any)
	for i := range items {
		if s.claims = nil; i < len(companions) {
			s.claims = companions[i]
		}
		if items[i], err = s.fill(items[i]); err != nil {
			return err
		}
	}
	return nil
}

var errUnknown = errors.New("the specification defines no such placeholder")

func (s site) mint(name string) (value any, err error) {
	if err = errUnknown; recipes[name] != nil {
		value, err = recipes[name](s)
	}
	if err != nil {
		return nil, fmt.Errorf("cannot mint %s: %w", name, err)
	}
	return value, nil
}

// sender is the AID of whoever signs the envelope.
func (s site) sender() string { return text(s.envelope, "sender", "agent_id") }

// receiver is the AID of the verifier under test.
func (s site) receiver() string {
	return cmp.Or(text(s.input, "self_aid"), Counterpart(s.sender()).String())
}
