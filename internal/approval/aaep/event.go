package aaep

import (
	"crypto/rand"

	"github.com/aitp-go/aitp/internal/approval/prompt"
)

const (
	version     = "1.0.0"
	coreContext = "https://aaep-protocol.org/context/v1"
	timeLayout  = "2006-01-02T15:04:05.000Z"
)

// The types of event that we emit (AAEP chapter 4).
const (
	sessionStarted       = "aaep:agent.session.started"
	sessionCompleted     = "aaep:agent.session.completed"
	sessionErrored       = "aaep:agent.session.errored"
	sessionCancelled     = "aaep:agent.session.cancelled"
	stateChanged         = "aaep:agent.state.changed"
	awaitingConfirmation = "aaep:agent.awaiting.confirmation"
	toolInvoked          = "aaep:agent.tool.invoked"
	toolCompleted        = "aaep:agent.tool.completed"
)

// An event has the envelope's members, and those of its own type.
type event struct {
	Context   string   `json:"@context"`
	Version   string   `json:"aaep_version"`
	Type      string   `json:"type"`
	ID        string   `json:"event_id"`
	Session   string   `json:"session_id"`
	Timestamp string   `json:"timestamp"`
	Producer  identity `json:"producer"`
	Urgency   string   `json:"urgency"`

	Terse    string `json:"summary_terse,omitempty"`
	Summary  string `json:"summary_normal"`
	Detailed string `json:"summary_detailed,omitempty"`

	RequestedBy string `json:"requested_by,omitempty"`

	FromState string `json:"from_state,omitempty"`
	ToState   string `json:"to_state,omitempty"`

	Action          string         `json:"action,omitempty"`
	Consequence     string         `json:"consequence,omitempty"`
	ReplyToken      string         `json:"reply_token,omitempty"`
	TimeoutSeconds  int            `json:"timeout_seconds,omitzero"`
	DefaultDecision string         `json:"default_decision,omitempty"`
	RiskLevel       string         `json:"risk_level,omitempty"`
	Irreversible    bool           `json:"irreversible,omitzero"`
	Request         *prompt.Prompt `json:"extra_context,omitzero"`

	Tool       string `json:"tool,omitempty"`
	ToolCallID string `json:"tool_call_id,omitempty"`
	Arguments  string `json:"args_summary,omitempty"`
	Status     string `json:"status,omitempty"`

	CancelledBy        string `json:"cancelled_by,omitempty"`
	CancellationReason string `json:"cancellation_reason,omitempty"`
	ErrorCategory      string `json:"error_category,omitempty"`
}

// An identity names the producer.
type identity struct {
	AgentID   string `json:"agent_id"`
	AgentName string `json:"agent_name"`
}

// critical events pass every filter and rate limit (§5.5.4).
func (e *event) critical() bool {
	return e.Type == awaitingConfirmation || e.Type == sessionErrored
}

// newID returns an identifier with 130 random bits.
func newID(prefix string) string {
	return prefix + "_" + rand.Text()
}
