package aaep

import (
	"cmp"
	"fmt"
	"net/http"
	"regexp"
	"slices"
	"time"

	"github.com/aitp-go/aitp/internal/approval/prompt"
	"github.com/aitp-go/aitp/internal/approval/queue"
)

// A Session is the events of one held request. It ends with [Session.Rejected],
// or with [Session.Forwarded] and then [Session.Completed].
type Session struct {
	producer *Producer
	id       string
	callID   string
	identity identity
	request  prompt.Prompt

	// Guarded by the producer's lock.
	events  []*event  // for subscribers who come later
	latest  time.Time // timestamps never go back, even if the clock does
	waiting bool
}

// Start announces a request, and asks every entitled subscriber to confirm it.
func (p *Producer) Start(request prompt.Prompt) *Session {
	s := &Session{
		producer: p, id: newID("sess"), callID: newID("call"),
		identity: identify(p.cfg.Key()), request: request, waiting: true,
	}
	headline := request.Headline() + "."
	full := headline + " " + request.Arguments()
	detailed := full + " " + request.Provenance()
	// Some subscribers present only the action and its consequence (§4.4.1).
	consequence := request.Arguments() + " It is forwarded once, and may not be reversible. " + request.Provenance()
	timeout := request.Expires.Sub(p.cfg.Now()).Round(time.Second)

	p.mu.Lock()
	defer p.unlock()
	p.sessions = append(p.sessions, s)
	s.publish(event{
		Type: sessionStarted, RequestedBy: request.Caller.String(),
		Summary: s.label() + headline, Detailed: s.label() + detailed,
	})
	s.publish(event{
		Type: stateChanged, FromState: "idle", ToState: "awaiting_input",
		Summary: s.label() + "waiting for a decision.",
	})
	s.publish(event{
		Type: awaitingConfirmation, Terse: headline, Summary: full, Detailed: detailed,
		Action: request.Headline(), Consequence: consequence,
		TimeoutSeconds: max(1, int(timeout.Seconds())), DefaultDecision: "reject",
		RiskLevel: "high", Irreversible: true, Request: &request,
	})
	return s
}

// Rejected ends the session of a request that will not run. The explanation
// is a sentence for a person.
func (s *Session) Rejected(step queue.Step, explanation string) {
	s.producer.mu.Lock()
	defer s.producer.unlock()
	s.cancel(step, explanation)
}

// Forwarded announces that the request is about to run.
func (s *Session) Forwarded(approver string) {
	s.producer.mu.Lock()
	defer s.producer.unlock()
	s.stopWaiting()
	s.publish(event{
		Type: stateChanged, FromState: "awaiting_input", ToState: "calling_tool",
		Summary: s.label() + "approved by " + approver + ".",
	})
	s.publish(event{
		Type: toolInvoked, Tool: s.tool(), ToolCallID: s.callID, Arguments: s.request.Arguments(),
		RiskLevel: "high", Irreversible: true, Summary: s.label() + "forwarding it.",
	})
}

// Completed ends the session with the upstream's status, or 0 if its answer
// broke off or never came.
func (s *Session) Completed(status int) {
	summary := fmt.Sprintf("%sforwarded, and answered with status %d.", s.label(), status)
	result := "success"
	switch {
	case status == 0: // §4.3.2 has one status for a tool that never returns
		result, summary = "timeout", s.label()+"forwarded, but the answer broke off or never came. It may have run."
	case status >= http.StatusBadRequest:
		result = "error"
	}
	last := event{Type: sessionCompleted, Summary: summary}
	if result != "success" {
		last.Type, last.ErrorCategory = sessionErrored, "unknown"
	}
	s.producer.mu.Lock()
	defer s.producer.unlock()
	s.publish(event{Type: toolCompleted, Tool: s.tool(), ToolCallID: s.callID, Status: result, Summary: summary})
	s.end(last)
}

func (s *Session) cancel(step queue.Step, explanation string) {
	by := "producer"
	switch step {
	case queue.Denied:
		by = "user"
	case queue.Expired:
		by = "timeout"
	}
	s.stopWaiting()
	s.end(event{
		Type: sessionCancelled, CancelledBy: by, CancellationReason: string(step),
		Summary: s.label() + "rejected. " + explanation,
	})
}

// stopWaiting voids every reply token of the session.
func (s *Session) stopWaiting() {
	s.waiting = false
	for _, sub := range s.producer.subscriptions {
		delete(sub.asked, s)
	}
}

func (s *Session) end(last event) {
	s.publish(last)
	s.producer.sessions = slices.DeleteFunc(s.producer.sessions, func(other *Session) bool { return other == s })
}

// publish fills in the envelope, and queues the event for each subscription.
func (s *Session) publish(e event) {
	if now := s.producer.cfg.Now().UTC(); now.After(s.latest) {
		s.latest = now
	}
	e.Context, e.Version, e.Producer = coreContext, version, s.identity
	e.ID, e.Session, e.Timestamp = newID("evt"), s.id, s.latest.Format(timeLayout)
	e.Urgency = "normal"
	if e.critical() {
		e.Urgency = "critical"
	}
	s.events = append(s.events, &e)
	for _, sub := range slices.Clone(s.producer.subscriptions) {
		sub.offer(s, &e)
	}
}

func (s *Session) label() string {
	return "Request " + s.request.ID + ": "
}

var notInToolName = regexp.MustCompile(`^[^A-Za-z_]|^$|[^\w.-]`)

// tool is the request's tool or action, in the characters that AAEP allows.
func (s *Session) tool() string {
	return notInToolName.ReplaceAllLiteralString(cmp.Or(s.request.Tool, s.request.Action), "_")
}
