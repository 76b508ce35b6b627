package aaep

import (
	"slices"
	"time"
)

// A subscription is one subscriber's terms, queue and reply tokens. The
// producer's lock guards all of it.
type subscription struct {
	producer *Producer
	id       string
	who      Subscriber
	overHTTP bool // it takes messages by POST, and may outlive its stream

	terms     *capabilities // nil until a request is accepted
	outbox    outbox
	asked     map[*Session]*event // its own copy of each open confirmation
	stream    *Stream             // nil while nobody is reading
	idleSince time.Time
	ended     bool
}

// agree sets the terms, and sends whatever they newly entitle the subscriber to.
// They also apply to the events that the rate has held back (§5.7.2).
func (sub *subscription) agree(terms capabilities) {
	old := sub.terms
	sub.terms = &terms
	sub.outbox.setRate(terms.MaxEventsPerSecond, sub.producer.cfg.Now())
	sub.outbox.pending = slices.DeleteFunc(sub.outbox.pending, func(e *event) bool { return !terms.admit(e) })
	switch {
	case old == nil || terms.ConfirmationReply && !old.ConfirmationReply:
		sub.catchUp()
	case !terms.ConfirmationReply:
		sub.leave()
		clear(sub.asked)
	}
	sub.wake()
}

// catchUp sends every open session from its start. Subscribers drop repeats by
// their event ID (§8.2.4).
func (sub *subscription) catchUp() {
	for _, s := range sub.producer.sessions {
		for _, e := range s.events {
			sub.offer(s, e)
		}
	}
}

// offer queues an event, if the subscription should have it.
func (sub *subscription) offer(s *Session, e *event) {
	if sub.terms == nil || sub.ended || !sub.terms.admit(e) {
		return
	}
	if e.Type == awaitingConfirmation {
		if !s.waiting || !sub.who.mayDecide(s.request.Call) {
			return
		}
		e = sub.personalize(s, *e)
	}
	if len(sub.outbox.pending) >= sub.producer.cfg.Backlog {
		sub.end(ErrTooSlow)
		return
	}
	sub.outbox.pending = append(sub.outbox.pending, e)
	sub.wake()
}

// personalize gives a confirmation the token that only this subscription can use.
func (sub *subscription) personalize(s *Session, e event) *event {
	if sub.asked[s] == nil {
		e.ID, e.ReplyToken = newID("evt"), newID("rpl")
		sub.asked[s] = &e
	}
	return sub.asked[s]
}

// attach gives the subscription a new stream, in place of any other.
func (sub *subscription) attach(who Subscriber) *Stream {
	sub.dropStream(ErrClosed)
	sub.stream = &Stream{sub: sub, who: who, ready: make(chan struct{}, 1)}
	if sub.ended {
		sub.stream.err = ErrTooSlow // catching up overflowed it
	}
	return sub.stream
}

// detach notes that nobody is reading any more.
func (sub *subscription) detach(cause error) {
	sub.leave()
	sub.dropStream(cause)
	sub.idleSince = sub.producer.cfg.Now()
}

func (sub *subscription) end(cause error) {
	sub.detach(cause)
	sub.ended = true
	clear(sub.asked)
	p := sub.producer
	p.subscriptions = slices.DeleteFunc(p.subscriptions, func(other *subscription) bool { return other == sub })
}

// leave abandons each request that only this subscription could decide (§5.8.2).
func (sub *subscription) leave() {
	p := sub.producer
	for s := range sub.asked {
		attended := slices.ContainsFunc(p.subscriptions, func(other *subscription) bool {
			return other != sub && other.attends(s)
		})
		if sub.attends(s) && !attended {
			p.abandoned = append(p.abandoned, s.request.ID)
		}
	}
}

// attends reports whether the subscription is connected, and can decide s.
func (sub *subscription) attends(s *Session) bool {
	return sub.stream != nil && sub.asked[s] != nil
}

func (sub *subscription) dropStream(cause error) {
	if sub.stream != nil {
		sub.stream.err = cause
		sub.wake()
		sub.stream = nil
	}
}

func (sub *subscription) wake() {
	if sub.stream == nil {
		return
	}
	select {
	case sub.stream.ready <- struct{}{}:
	default:
	}
}
