package queue

import "github.com/aitp-go/aitp/internal/approval/prompt"

// A Step is one thing that happens to a held request.
type Step string

// A request that runs is Held, Approved, Forwarded and Completed, in that order.
const (
	Held      Step = "held"
	Approved  Step = "approved"
	Forwarded Step = "forwarded"
	Completed Step = "completed"
)

// Each of these steps rejects the request.
const (
	Denied       Step = "denied"
	Expired      Step = "expired"
	CallerLeft   Step = "caller_left"
	ApproverLeft Step = "approver_left"
	Shutdown     Step = "shutdown"
	GrantLost    Step = "grant_lost"
	Unrecorded   Step = "unrecorded" // the audit log failed, so this step is not in it
)

// A Verdict is the step that ended a request's wait.
type Verdict struct {
	Step Step `json:"step"`
	// Approver is who approved or denied, as their transport authenticated them.
	Approver string `json:"approver,omitempty"`
}

// A Record is an entry for the audit log. It holds no secret.
type Record struct {
	Verdict
	Request prompt.Prompt `json:"request"`
	Status  int           `json:"status,omitempty"` // the upstream's, when Completed; 0 if its answer broke off or never came
}
