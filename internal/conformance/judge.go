package conformance

import (
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"maps"
	"net/http"
	"slices"
	"strconv"
	"strings"

	"github.com/aitp-go/aitp"
)

// An outcome is success, or how a refusal shows on the wire.
type outcome struct {
	Outcome string    `json:"outcome"`
	Code    aitp.Code `json:"error_code"`
	Status  int       `json:"http_status"`
}

func outcomeOf(refusal error) outcome {
	switch code := aitp.CodeOf(refusal); {
	case refusal == nil:
		return outcome{Outcome: "success"}
	case code == aitp.ErrRateLimited:
		return outcome{Outcome: "failure", Status: http.StatusTooManyRequests}
	case code != "":
		return outcome{Outcome: "failure", Code: code}
	}
	return outcome{Outcome: "error"} // no verdict, so nothing can expect it
}

func (o outcome) String() string {
	if o.Status != 0 {
		return strings.TrimSpace("HTTP " + strconv.Itoa(o.Status) + " " + string(o.Code))
	}
	return cmp.Or(string(o.Code), o.Outcome)
}

// judge returns nil if an operation did what a fixture's expected block says.
func judge(expected []byte, r result, refusal error) error {
	var want outcome
	var values members
	if err := errors.Join(json.Unmarshal(expected, &want), json.Unmarshal(expected, &values)); err != nil {
		return fmt.Errorf("expected: %w", err)
	}
	if want.Outcome != "success" && want.Outcome != "failure" {
		return errors.New("expected.outcome must be success or failure")
	}
	got, anyRefusal := outcomeOf(refusal), outcome{Outcome: "failure"}
	switch {
	case got == want, want == anyRefusal && got.Outcome == want.Outcome:
	case refusal != nil:
		return fmt.Errorf("expected %s, got %s (%s)", want, got, strings.TrimPrefix(refusal.Error(), string(got.Code)+": "))
	default:
		return fmt.Errorf("expected %s, got %s", want, got)
	}
	for _, name := range []string{"outcome", "error_code", "http_status"} {
		delete(values, name)
	}
	actual, err := json.Marshal(r)
	if err != nil {
		return err
	}
	return compareMembers("", values, actual)
}

// compareMembers checks each value that a fixture asserts. One that the
// operation does not report skips the fixture, unless another fails it.
func compareMembers(path string, want members, actual []byte) (verdict error) {
	var got members
	if err := json.Unmarshal(actual, &got); err != nil {
		return fmt.Errorf("expected %s to be an object", strings.TrimSuffix(path, "."))
	}
	for _, name := range slices.Sorted(maps.Keys(want)) {
		if isRemark(name) {
			continue
		}
		if err := compare(path+name, want[name], got[name]); errors.Is(err, errCannotRun) {
			verdict = err
		} else if err != nil {
			return err
		}
	}
	return verdict
}

func isRemark(name string) bool {
	return strings.HasPrefix(name, "$") || strings.HasPrefix(name, "_") || slices.Contains([]string{"rationale", "note", "notes"}, name)
}

func compare(path string, want, got json.RawMessage) error {
	var nested members
	switch {
	case got == nil:
		return cannotRun("the operation does not report %s", path)
	case json.Unmarshal(want, &nested) == nil && nested != nil:
		return compareMembers(path+".", nested, got)
	case normal(want) == normal(got), normal(want) == normal(peek[members](got)["agent_id"]): // a sender may be given as its AID
		return nil
	case strings.Contains(path, "nonce"):
		return fmt.Errorf("expected one %s, got another", path)
	}
	return fmt.Errorf("expected %s %.200s, got %.200s", path, want, got)
}

// normal spells a value one way. Every list of strings here is a set.
func normal(value json.RawMessage) string {
	var set []string
	if json.Unmarshal(value, &set) == nil {
		return fmt.Sprintf("%q", slices.Sorted(slices.Values(set)))
	}
	return string(value)
}
