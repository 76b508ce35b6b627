package conformance

import (
	"bytes"
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"maps"
	"slices"

	"github.com/go-json-experiment/json/jsontext"

	"github.com/aitp-go/aitp"
)

var errNoFixture = errors.New("not a fixture")

// members is a JSON object whose values are left as they are.
type members = map[string]json.RawMessage

// A fixture is one scenario, as the specification's conformance README has it.
type fixture struct {
	ID           string          `json:"id"`
	RFC          string          `json:"rfc"`
	Status       string          `json:"status"`
	Feature      string          `json:"feature"`
	RequiredV01  bool            `json:"required_for_v0_1"`
	RequiredCore bool            `json:"required_for_core"`
	Input        json.RawMessage `json:"input"`
	Expected     json.RawMessage `json:"expected"`

	steps []step
}

// A step is one operation, and what should come of it.
type step struct {
	label            string // names the step in a report, if there are several
	operation        string
	params, expected []byte
}

func parseFixture(data []byte) (*fixture, error) {
	if err := jsontext.NewDecoder(bytes.NewReader(data)).SkipValue(); err != nil || !json.Valid(data) {
		return nil, errors.New("the file is not JSON, or repeats a member's name")
	}
	var top members
	if json.Unmarshal(data, &top) != nil || top["input"] == nil && top["expected"] == nil {
		return nil, errNoFixture
	}
	f := new(fixture)
	if err := json.Unmarshal(data, f); err != nil {
		return nil, err
	}
	switch {
	case f.Status == "reserved":
		return nil, errNoFixture
	case f.ID == "" || f.RFC == "" || !slices.Contains([]string{"core", "draft", "extension"}, f.Status):
		return nil, errors.New("a fixture needs an id, an rfc, and a status of core, draft, extension or reserved")
	case (f.Status == "core") != (f.Feature == ""):
		return nil, errors.New("a fixture names a feature unless its status is core")
	}
	return f, f.splitSteps()
}

// splitSteps lays each step of a sequence over the input that all share. A
// fixture without a sequence is its own one step.
func (f *fixture) splitSteps() error {
	var shared members
	if json.Unmarshal(f.Input, &shared) != nil || shared == nil {
		return errors.New("input must be an object")
	}
	sequence := []members{{}}
	if listed := shared["sequence"]; listed != nil {
		if sequence = nil; json.Unmarshal(listed, &sequence) != nil || len(sequence) == 0 {
			return errors.New("sequence must be an array of one or more objects")
		}
		delete(shared, "sequence")
	}
	for i, own := range sequence {
		params := maps.Clone(shared)
		maps.Copy(params, own)
		if params["expected"] == nil && i == len(sequence)-1 {
			params["expected"] = f.Expected
		}
		s, err := newStep(params)
		if len(sequence) > 1 {
			s.label = fmt.Sprintf("step %d: ", i+1)
		}
		if err != nil {
			return fmt.Errorf("%s%w", s.label, err)
		}
		f.steps = append(f.steps, s)
	}
	return nil
}

func newStep(params members) (s step, err error) {
	if json.Unmarshal(params["operation"], &s.operation) != nil || s.operation == "" {
		return s, errors.New("operation must be a name")
	}
	if s.expected = params["expected"]; !bytes.HasPrefix(s.expected, []byte("{")) {
		return s, errors.New("expected must be an object")
	}
	delete(params, "operation")
	delete(params, "expected")
	s.params, err = json.Marshal(params)
	return s, err
}

// revision is the one that must pass the fixture. That may not be the one in
// its artefacts, when it tests that another is refused.
func (f *fixture) revision() aitp.Revision {
	switch {
	case f.RequiredCore:
		return aitp.V03
	case f.RequiredV01:
		return aitp.V01
	}
	return cmp.Or(revisionIn(f.Input), aitp.V03)
}

// revisionIn returns the newest revision that an input names, if any.
func revisionIn(input []byte) aitp.Revision {
	mentions := func(s string) bool { return bytes.Contains(input, []byte(`"`+s+`"`)) }
	switch {
	case mentions(string(aitp.V03)):
		return aitp.V03
	case mentions(string(aitp.V01)), mentions("grant_proof"): // its delegations have no version
		return aitp.V01
	}
	return ""
}

// newSubject opts in to the fixture's feature, and to no other.
func (f *fixture) newSubject() (*subject, error) {
	s := newSubject(referenceClock, f.Feature)
	s.revision = f.revision()
	if f.Feature != "" && (s.revision != aitp.V03 || !slices.Contains(features, f.Feature)) {
		return nil, cannotRun("%s has no feature %q here", s.revision, f.Feature)
	}
	return s, nil
}
