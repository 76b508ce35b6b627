// Package aaep is an AAEP 1.0 producer for held requests, apart from any
// transport. Section numbers refer to the AAEP specification.
//
// [Producer.Start] opens a [Session] for a request. A two-way transport calls
// [Producer.Connect]; HTTP calls [Producer.Listen] and [Producer.Post]. Either
// way it reads events from a [Stream]. Publishing never waits for a subscriber.
package aaep

import (
	"errors"
	"log/slog"
	"slices"
	"sync"
	"time"

	"golang.org/x/time/rate"

	"github.com/aitp-go/aitp/aid"
	"github.com/aitp-go/aitp/internal/approval/queue"
)

// Limits on subscribers.
const (
	// MaxMessage is the size of the largest message that is read (§8.3).
	MaxMessage = 1 << 20

	maxSubscriptions = 64
	maxPerSubscriber = 16
	maxSent          = 256         // delivered events kept for a subscription to resume from
	resumeWindow     = time.Minute // how long an HTTP subscription outlives its stream
)

// Errors that a transport reports to its subscriber.
var (
	ErrDenied       = errors.New("this subscriber is not authorized")
	ErrFull         = errors.New("there are too many subscriptions")
	ErrClosed       = errors.New("the subscription is closed")
	ErrTooSlow      = errors.New("the subscriber fell too far behind")
	ErrUnknown      = errors.New("no such subscription")
	ErrMalformed    = errors.New("malformed message")
	ErrReplyIgnored = errors.New("the reply was ignored") // never says why (§6.3.4)
)

// Config configures a [Producer]. Every field is required.
type Config struct {
	Key func() *aid.Key
	// Decide receives replies, and news that the last approver has left. It is
	// called with no lock held.
	Decide func(requestID string, verdict queue.Verdict) error
	// Backlog is how many events a subscriber may fall behind before it is dropped.
	Backlog int
	Logger  *slog.Logger
	Now     func() time.Time
}

// A Producer tells subscribers of held requests, and takes their replies.
type Producer struct {
	cfg      Config
	warnings rate.Sometimes // subscribers cannot flood the log

	mu            sync.Mutex // released by unlock
	sessions      []*Session
	subscriptions []*subscription
	abandoned     []string // requests whose last approver left while mu was held
	closed        bool
}

// New returns a producer with no sessions or subscribers.
func New(cfg Config) *Producer {
	return &Producer{cfg: cfg, warnings: rate.Sometimes{First: 100, Interval: time.Second}}
}

// Connect opens a stream for a two-way transport. It carries no events until
// [Stream.Receive] has accepted a subscription request.
func (p *Producer) Connect(who Subscriber) (*Stream, error) {
	if err := who.Authorize(); err != nil {
		return nil, err
	}
	p.mu.Lock()
	defer p.unlock()
	sub, err := p.subscribe(who, false)
	if err != nil {
		return nil, err
	}
	return sub.attach(who), nil
}

// Listen opens a stream for HTTP, resuming after lastEventID if it can. With no
// subscription to continue, it makes one on default terms.
func (p *Producer) Listen(who Subscriber, subscriptionID, lastEventID string) (*Stream, error) {
	if err := who.Authorize(); err != nil {
		return nil, err
	}
	p.mu.Lock()
	defer p.unlock()
	sub := p.find(who, func(sub *subscription) bool {
		return sub.id == subscriptionID || subscriptionID == "" && sub.outbox.delivered(lastEventID)
	})
	switch {
	case sub != nil:
		if lastEventID != "" && !sub.outbox.rewind(lastEventID) {
			sub.catchUp()
		}
	case subscriptionID != "":
		return nil, ErrUnknown
	default:
		var err error
		if sub, err = p.subscribe(who, true); err != nil {
			return nil, err
		}
		sub.agree(capabilities{ConfirmationReply: who.Role == Approver})
	}
	return sub.attach(who), nil
}

// Close cancels the sessions of the requests that stopping rejected, and ends
// each stream once it has been read to its end.
func (p *Producer) Close(rejected []string, explanation string) {
	p.mu.Lock()
	defer p.unlock()
	p.closed = true
	for _, s := range slices.Clone(p.sessions) {
		if slices.Contains(rejected, s.request.ID) {
			s.cancel(queue.Shutdown, explanation)
		}
	}
	for _, sub := range p.subscriptions {
		sub.wake()
	}
	p.subscriptions = nil
}

// subscribe adds a subscription. When there is no room, one that has lost its
// stream makes way.
func (p *Producer) subscribe(who Subscriber, overHTTP bool) (*subscription, error) {
	if p.closed {
		return nil, ErrClosed
	}
	p.expire()
	own := slices.DeleteFunc(slices.Clone(p.subscriptions), func(sub *subscription) bool { return !sub.who.sharesLimit(who) })
	if len(own) >= maxPerSubscriber || len(p.subscriptions) >= maxSubscriptions {
		idle := slices.IndexFunc(own, func(sub *subscription) bool { return sub.stream == nil })
		if idle < 0 {
			return nil, ErrFull
		}
		own[idle].end(ErrClosed)
	}
	sub := &subscription{
		producer: p, id: newID("sub"), who: who, overHTTP: overHTTP,
		asked: map[*Session]*event{}, idleSince: p.cfg.Now(),
	}
	p.subscriptions = append(p.subscriptions, sub)
	return sub, nil
}

// find returns one of who's own HTTP subscriptions: an ID alone opens nothing.
func (p *Producer) find(who Subscriber, match func(*subscription) bool) *subscription {
	p.expire()
	for _, sub := range p.subscriptions {
		if sub.overHTTP && sub.who.is(who) && match(sub) {
			return sub
		}
	}
	return nil
}

func (p *Producer) expire() {
	for _, sub := range slices.Clone(p.subscriptions) {
		if sub.stream == nil && p.cfg.Now().Sub(sub.idleSince) >= resumeWindow {
			sub.end(ErrClosed)
		}
	}
}

// unlock releases the lock, then rejects the requests that were abandoned
// under it. Rejecting writes to the audit log, which may be slow.
func (p *Producer) unlock() {
	abandoned := p.abandoned
	p.abandoned = nil
	p.mu.Unlock()
	for _, id := range abandoned {
		_ = p.cfg.Decide(id, queue.Verdict{Step: queue.ApproverLeft}) // an error means that it has a verdict already
	}
}
