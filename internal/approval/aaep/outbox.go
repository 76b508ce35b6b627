package aaep

import (
	"slices"
	"time"

	"golang.org/x/time/rate"
)

// An outbox paces one subscription's events, and remembers the latest ones so
// that a broken stream can resume.
type outbox struct {
	pending []*event
	sent    []*event
	budget  *rate.Limiter // nil if no rate was agreed
}

func (o *outbox) setRate(perSecond *int, now time.Time) {
	switch {
	case perSecond == nil:
		o.budget = nil
	case o.budget == nil:
		o.budget = rate.NewLimiter(rate.Limit(*perSecond), 1)
	default:
		o.budget.SetLimitAt(now, rate.Limit(*perSecond))
	}
}

// pop returns the next event, or how long it must be held back. With nothing
// pending it returns neither.
//
// A critical event is never delayed (§5.6.1) and a session is never reordered
// (§8.2.3), so the events before it in its session go early too. They are still
// charged to the budget, which keeps the average rate.
func (o *outbox) pop(now time.Time) (*event, time.Duration) {
	if len(o.pending) == 0 {
		return nil, 0
	}
	next := 0
	if o.budget != nil {
		if urgent := slices.IndexFunc(o.pending, (*event).critical); urgent >= 0 {
			session := o.pending[urgent].Session
			next = slices.IndexFunc(o.pending, func(e *event) bool { return e.Session == session })
		} else if lack := 1 - o.budget.TokensAt(now); lack > 0 {
			return nil, time.Duration(lack/float64(o.budget.Limit())*float64(time.Second)) + 1
		}
		if !o.pending[next].critical() {
			o.budget.ReserveN(now, 1)
		}
	}
	e := o.pending[next]
	o.pending = slices.Delete(o.pending, next, next+1)
	o.sent = append(o.sent[max(0, len(o.sent)-maxSent+1):], e)
	return e, 0
}

func (o *outbox) delivered(eventID string) bool {
	return o.index(eventID) >= 0
}

// rewind queues again what was sent after an event, if it remembers that event.
func (o *outbox) rewind(eventID string) bool {
	last := o.index(eventID)
	if last < 0 {
		return false
	}
	o.pending = slices.Concat(o.sent[last+1:], o.pending)
	o.sent = o.sent[:last+1]
	return true
}

func (o *outbox) index(eventID string) int {
	return slices.IndexFunc(o.sent, func(e *event) bool { return e.ID == eventID })
}
