package audit

import (
	"cmp"
	"maps"
	"slices"
	"time"

	"github.com/aitp-go/aitp"
	"github.com/aitp-go/aitp/aid"
)

// What refusals may add to the log in one period. Strangers share one allowance,
// and each trusted peer has its own for each code.
const (
	summaryPeriod = time.Minute

	strangerRecords = 20
	strangerGroups  = 32
	trustedRecords  = 10
	trustedGroups   = 1024
)

// refusals decides which refusals get a record each, and counts the rest.
type refusals struct {
	start              time.Time
	strangers, trusted map[group]*tally
	strangersRecorded  int
}

// A group is the refusals that one summary stands for. The zero group takes
// those for which there is no room.
type group struct {
	peer    string
	kind    Kind
	outcome Outcome
	code    aitp.Code
}

type tally struct {
	recorded int
	summary  Entry
}

// admit reports whether e gets its own record. If not, it has been counted.
func (r *refusals) admit(e Entry) bool {
	if r.strangers == nil {
		*r = refusals{start: e.Time, strangers: map[group]*tally{}, trusted: map[group]*tally{}}
	}
	var t *tally
	recorded, allowance := &r.strangersRecorded, strangerRecords
	if e.Peer == "" {
		t = tallyFor(r.strangers, strangerGroups, e, "strangers")
	} else {
		t = tallyFor(r.trusted, trustedGroups, e, "trusted peers")
		recorded, allowance = &t.recorded, trustedRecords
	}
	if *recorded < allowance {
		*recorded++
		return true
	}
	t.count(e)
	return false
}

func tallyFor(groups map[group]*tally, limit int, e Entry, who string) *tally {
	g := group{e.Peer, e.Kind, e.Outcome, e.Code}
	if groups[g] == nil && len(groups) >= limit {
		g = group{}
	}
	if groups[g] == nil {
		groups[g] = &tally{summary: Entry{Record: Record{
			Kind: cmp.Or(g.kind, Refusal), Outcome: cmp.Or(g.outcome, Refused), Code: g.code, Peer: g.peer,
			Details: map[string]string{"summary": who},
		}}}
	}
	return groups[g]
}

// count adds e to the summary, which names an actor or source only if all share it.
func (t *tally) count(e Entry) {
	s := &t.summary
	if s.Count++; s.Count == 1 {
		s.Actor, s.Source = e.Actor, e.Source
		s.Details["since"] = e.Time.Format(time.RFC3339)
	}
	if s.Actor != e.Actor {
		s.Actor = aid.AID{}
	}
	if s.Source != e.Source {
		s.Source = "several"
	}
}

// drain returns the summaries once the period is over, and starts another. An
// early drain renews no allowance.
func (r *refusals) drain(now time.Time, early bool) (summaries []Entry) {
	over := now.Sub(r.start).Abs() >= summaryPeriod // the clock may have been set back
	if !over && !early {
		return nil
	}
	for _, groups := range []map[group]*tally{r.trusted, r.strangers} {
		for _, t := range groups {
			if s := t.summary; s.Count > 0 {
				s.Time, s.Details = now, maps.Clone(s.Details)
				summaries = append(summaries, s)
				t.summary.Count = 0
			}
		}
	}
	if over {
		*r = refusals{}
	}
	slices.SortFunc(summaries, func(a, b Entry) int { return cmp.Or(cmp.Compare(b.Peer, a.Peer), cmp.Compare(a.Code, b.Code)) })
	return summaries
}
