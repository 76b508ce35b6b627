package inspect

import (
	"slices"
	"time"

	"github.com/aitp-go/aitp"
)

// A step names part of a verifier by the codes that it can fail with.
type step struct {
	name  string
	codes []aitp.Code
}

func stepOf(name string, codes ...aitp.Code) step { return step{name, codes} }

// judge runs a verifier, and lays its verdict over its steps, which are in the
// verifier's order. A code that no step lists belongs to the first.
func (r *Report) judge(err error, steps ...step) {
	failed := len(steps)
	if err != nil {
		failed = max(0, slices.IndexFunc(steps, func(s step) bool { return slices.Contains(s.codes, aitp.CodeOf(err)) }))
	}
	for i, s := range steps {
		switch {
		case i < failed:
			r.Checks = append(r.Checks, Check{Name: s.name, Outcome: Pass})
		case i == failed:
			r.Checks = append(r.Checks, Check{Name: s.name, Outcome: Fail, Code: aitp.CodeOf(err), Detail: err.Error()})
		default:
			r.skip(s.name, "an earlier check failed")
		}
	}
}

// judgeInTime is judge for an artefact that expires. An expired one is judged
// again as of its last second, so that its other checks still show.
func (r *Report) judgeInTime(verify func(time.Time) error, now, expires time.Time, expired aitp.Code, steps ...step) {
	err := verify(now)
	if aitp.CodeOf(err) == expired && !expires.After(now) {
		r.judge(verify(expires.Add(-time.Second)), steps...)
		r.judge(err, stepOf("expiry"))
		return
	}
	if r.judge(err, steps...); err == nil {
		r.judge(nil, stepOf("expiry"))
	}
}

func (r *Report) skip(name, why string) {
	r.Checks = append(r.Checks, Check{Name: name, Outcome: Skipped, Detail: why})
}
