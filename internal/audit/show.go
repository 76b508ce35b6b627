package audit

import (
	"cmp"
	"errors"
	"fmt"
	"maps"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"time"
	"unicode"

	"github.com/aitp-go/aitp/aid"
)

// A Filter selects records. The zero Filter selects all but checkpoints.
type Filter struct {
	Peer         string    // a rule's name, or an actor's AID
	Since, Until time.Time // from Since, and before Until
	Outcome      Outcome
	Kind         Kind
}

// Show calls visit for each record that filter selects, oldest first and in
// constant memory. It passes over lines that it cannot read, and then returns an
// error for the first. Only [Verify] checks the chain and its signatures.
func Show(dir string, filter Filter, progress Progress, visit func(Entry) error) error {
	if err := filter.validate(); err != nil {
		return err
	}
	files, err := listFiles(dir)
	if err != nil {
		return err
	}
	// What Verify passes over as expired is not shown either.
	head, _ := ReadHead(filepath.Join(dir, headFile)) // a damaged log can still be read
	files = filesFrom(files, firstKept(head))
	if len(files) == 0 {
		return fmt.Errorf("%w in %s", ErrNoLog, dir)
	}
	actor, _ := aid.Parse(filter.Peer) // if it is no AID, it is a name
	last := files[0].first - 1
	var damage error
	_, err = walk(files, progress, func(at position, line []byte, err error) error {
		var e Entry
		if err == nil {
			e, err = parseLine(line)
		}
		if err != nil {
			damage = cmp.Or(damage, unreadable(at, last+1, err))
			return nil
		}
		if last = e.Seq; filter.selects(&e, actor) {
			return visit(e)
		}
		return nil
	})
	return cmp.Or(err, damage)
}

// validate refuses a misspelt filter, which would look like a clean log.
func (f Filter) validate() error {
	kinds := []Kind{Handshake, Issue, Delegation, Revocation, Refusal, Request, Approval, PolicyChange, KeyChange, Checkpoint, Recovery, Retention}
	switch {
	case !slices.Contains([]Outcome{"", OK, Refused, Failed}, f.Outcome):
		return fmt.Errorf("unknown outcome %q: use ok, refused or failed", f.Outcome)
	case f.Kind != "" && !slices.Contains(kinds, f.Kind):
		return fmt.Errorf("unknown kind %q: use one of %v", f.Kind, kinds)
	case !f.Until.IsZero() && f.Until.Before(f.Since):
		return errors.New("the period ends before it starts")
	case strings.HasPrefix(f.Peer, "aid:") || strings.HasPrefix(f.Peer, "did:"):
		_, err := aid.Parse(f.Peer)
		return err
	}
	return nil
}

func (f Filter) selects(e *Entry, actor aid.AID) bool {
	return (f.Peer == "" || f.Peer == e.Peer || !actor.IsZero() && actor == e.Actor) &&
		!e.Time.Before(f.Since) && (f.Until.IsZero() || e.Time.Before(f.Until)) &&
		(f.Outcome == "" || f.Outcome == e.Outcome) &&
		(f.Kind == e.Kind || f.Kind == "" && e.Kind != Checkpoint)
}

// String returns the entry as one line that is safe for a terminal.
func (e Entry) String() string {
	var line strings.Builder
	fmt.Fprintf(&line, "%d %s %s %s", e.Seq, e.Time.UTC().Format(time.RFC3339), word(string(e.Kind)), word(string(e.Outcome)))
	field := func(name, value string) {
		if value != "" {
			fmt.Fprintf(&line, " %s=%s", word(name), word(value))
		}
	}
	field("code", string(e.Code))
	if e.Count > 0 {
		field("count", strconv.FormatUint(e.Count, 10))
	}
	field("peer", e.Peer)
	field("actor", e.Actor.String())
	field("source", e.Source)
	field("jti", e.TokenID)
	field("grants", strings.Join(e.Grants, ","))
	field("body_sha256", e.BodyHash)
	for _, name := range slices.Sorted(maps.Keys(e.Details)) {
		field(name, e.Details[name])
	}
	if e.Seal != nil {
		field("signer", e.Seal.Signer.String())
	}
	return line.String()
}

// word quotes s unless it is plainly one word.
func word(s string) string {
	if s == "" || strings.ContainsFunc(s, func(r rune) bool { return !unicode.IsPrint(r) || strings.ContainsRune(" \"=\ufffd", r) }) {
		return strconv.Quote(s)
	}
	return s
}
