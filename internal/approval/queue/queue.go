// Package queue holds requests until they are decided, and audits each step.
// It knows nothing of HTTP or AAEP.
//
// A request may run only if [Ticket.Wait] returns the step [Forwarded].
package queue

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"maps"
	"slices"
	"sync"
	"time"

	"github.com/aitp-go/aitp/internal/approval/prompt"
)

// Errors that the queue's methods return.
var (
	ErrNotWaiting = errors.New("no such request is waiting: it was decided, it expired, or the ID is mistyped")
	ErrClosed     = errors.New("the sidecar is stopping")
	ErrUnrecorded = errors.New("the audit log failed, so the request is rejected")
)

// Config configures a [Queue]. Every field is required.
type Config struct {
	Audit  func(Record) error
	Logger *slog.Logger
	Now    func() time.Time
}

// A Queue is the set of requests that wait for a decision.
type Queue struct {
	cfg Config

	mu      sync.Mutex
	waiting map[string]*Ticket
	closed  bool
}

// A Ticket is one request's place in the queue.
type Ticket struct {
	queue   *Queue
	request prompt.Prompt
	verdict chan Verdict // written once, by whoever takes the ticket out of the queue
}

// New returns an empty queue.
func New(cfg Config) *Queue {
	return &Queue{cfg: cfg, waiting: map[string]*Ticket{}}
}

// Add holds a request. The caller must then call [Ticket.Wait].
func (q *Queue) Add(request prompt.Prompt) (*Ticket, error) {
	t := &Ticket{queue: q, request: request, verdict: make(chan Verdict, 1)}
	if t.record(Verdict{Step: Held}, 0).Step == Unrecorded {
		return nil, ErrUnrecorded
	}
	if err := q.insert(t); err != nil {
		t.record(Verdict{Step: Shutdown}, 0)
		return nil, err
	}
	return t, nil
}

// List returns the waiting requests, the soonest to expire first.
func (q *Queue) List() []prompt.Prompt {
	q.mu.Lock()
	defer q.mu.Unlock()
	list := make([]prompt.Prompt, 0, len(q.waiting))
	for _, t := range q.waiting {
		list = append(list, t.request)
	}
	slices.SortFunc(list, func(a, b prompt.Prompt) int { return a.Expires.Compare(b.Expires) })
	return list
}

// Decide ends a request's wait. Only the first verdict counts, and only if it
// is in time and the audit log takes it.
func (q *Queue) Decide(id string, verdict Verdict) error {
	t := q.take(id)
	if t == nil {
		return ErrNotWaiting
	}
	if !q.cfg.Now().Before(t.request.Expires) {
		t.verdict <- t.record(Verdict{Step: Expired}, 0)
		return ErrNotWaiting
	}
	verdict = t.record(verdict, 0)
	t.verdict <- verdict
	if verdict.Step == Unrecorded {
		return ErrUnrecorded
	}
	return nil
}

// Close rejects every waiting request, returns their IDs, and refuses new ones.
func (q *Queue) Close() (rejected []string) {
	q.mu.Lock()
	q.closed = true
	ids := slices.Collect(maps.Keys(q.waiting))
	q.mu.Unlock()
	for _, id := range ids {
		if err := q.Decide(id, Verdict{Step: Shutdown}); !errors.Is(err, ErrNotWaiting) {
			rejected = append(rejected, id)
		}
	}
	return rejected
}

func (q *Queue) insert(t *Ticket) error {
	q.mu.Lock()
	defer q.mu.Unlock()
	if q.closed {
		return ErrClosed
	}
	if q.waiting[t.request.ID] != nil {
		return fmt.Errorf("request %s is waiting already", t.request.ID)
	}
	q.waiting[t.request.ID] = t
	return nil
}

func (q *Queue) take(id string) *Ticket {
	q.mu.Lock()
	defer q.mu.Unlock()
	t := q.waiting[id]
	delete(q.waiting, id)
	return t
}

// Wait blocks until the request is decided. It returns [Forwarded] if a person
// approved it, the caller is still there, recheck passes, and the audit log
// holds all of that. Any other step is a rejection.
func (t *Ticket) Wait(ctx context.Context, recheck func() error) Verdict {
	verdict := t.await(ctx)
	if verdict.Step != Approved {
		return verdict
	}
	switch err := recheck(); {
	case err != nil:
		t.queue.cfg.Logger.Info("an approved request has lost its grant", "id", t.request.ID, "error", err)
		verdict.Step = GrantLost
	case ctx.Err() != nil:
		verdict.Step = CallerLeft
	default:
		verdict.Step = Forwarded
	}
	return t.record(verdict, 0)
}

// Complete records the upstream's answer to a forwarded request.
func (t *Ticket) Complete(approver string, status int) {
	t.record(Verdict{Step: Completed, Approver: approver}, status)
}

func (t *Ticket) await(ctx context.Context) Verdict {
	timer := time.NewTimer(t.request.Expires.Sub(t.queue.cfg.Now()))
	defer timer.Stop()
	var step Step
	select {
	case verdict := <-t.verdict:
		return verdict
	case <-timer.C:
		step = Expired
	case <-ctx.Done():
		step = CallerLeft
	}
	_ = t.queue.Decide(t.request.ID, Verdict{Step: step}) // if another verdict won, it is read below
	return <-t.verdict
}

// record audits a step, and returns it, or [Unrecorded] if the log failed.
func (t *Ticket) record(verdict Verdict, status int) Verdict {
	if err := t.queue.cfg.Audit(Record{Verdict: verdict, Request: t.request, Status: status}); err != nil {
		t.queue.cfg.Logger.Error("cannot audit an approval step", "id", t.request.ID, "step", verdict.Step, "error", err)
		verdict.Step = Unrecorded
	}
	return verdict
}
