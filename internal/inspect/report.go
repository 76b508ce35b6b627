// Package inspect explains an AITP artefact, for `aitp-peer inspect`. It runs
// the library's own verifiers, and has no check of its own. A report shows no
// signature, nonce, proof or embedded token.
package inspect

import (
	"fmt"
	"io"
	"slices"
	"strings"
	"time"

	"github.com/aitp-go/aitp"
	"github.com/aitp-go/aitp/internal/printable"
)

// A Report explains one artefact.
type Report struct {
	Kind   string  `json:"kind"`
	Fields []Field `json:"fields"`
	Hops   []Hop   `json:"hops,omitempty"`
	Checks []Check `json:"checks"`
	// Parts explains the artefacts inside this one.
	Parts []Report `json:"parts,omitempty"`
}

// A Field is something that the artefact claims.
type Field struct {
	Name  string `json:"name"`
	Value string `json:"value"`
}

// A Hop is one step of a delegation, from the source token down.
type Hop struct {
	From    string   `json:"from"`
	To      string   `json:"to"`
	Scope   []string `json:"scope"`
	Expires string   `json:"expires"`
}

// An Outcome is the result of a check.
type Outcome string

// The outcomes.
const (
	Pass    Outcome = "pass"
	Fail    Outcome = "fail"
	Skipped Outcome = "skipped" // it needs more than the artefact, or an earlier check failed
)

// A Check is one thing that a receiver verifies.
type Check struct {
	Name    string    `json:"name"`
	Outcome Outcome   `json:"outcome"`
	Code    aitp.Code `json:"code,omitempty"`
	Detail  string    `json:"detail,omitempty"`
}

// OK reports whether no check failed, in the artefact or its parts.
func (r Report) OK() bool {
	return !slices.ContainsFunc(r.Checks, func(c Check) bool { return c.Outcome == Fail }) &&
		!slices.ContainsFunc(r.Parts, func(part Report) bool { return !part.OK() })
}

// Print writes the report for a terminal.
func (r Report) Print(w io.Writer) { r.print(w, "") }

func (r Report) print(w io.Writer, indent string) {
	line := func(format string, args ...any) { fmt.Fprintln(w, indent+printable.Line(fmt.Sprintf(format, args...))) }
	line("%s", r.Kind)
	width := 0
	for _, f := range r.Fields {
		width = max(width, len(f.Name))
	}
	for _, f := range r.Fields {
		line("  %-*s  %s", min(width, 32), f.Name, f.Value)
	}
	for i, hop := range r.Hops {
		if i == 0 {
			fmt.Fprintln(w)
			line("  %s", hop.From)
		}
		line("  %s└─ %s  %s  until %s", strings.Repeat("   ", i), hop.To, strings.Join(hop.Scope, " "), hop.Expires)
	}
	fmt.Fprintln(w)
	for _, c := range r.Checks {
		line("  %-7s  %s", map[Outcome]string{Pass: "pass", Fail: "FAIL", Skipped: "skipped"}[c.Outcome], strings.TrimSuffix(c.Name+": "+c.Detail, ": "))
	}
	for _, part := range r.Parts {
		fmt.Fprintln(w)
		part.print(w, indent+"  ")
	}
}

func formatTime(t time.Time) string { return t.UTC().Format(time.RFC3339) }
