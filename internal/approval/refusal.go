package approval

import (
	"net/http"

	"github.com/aitp-go/aitp"
	"github.com/aitp-go/aitp/internal/approval/jsonerror"
	"github.com/aitp-go/aitp/internal/approval/queue"
)

// rejections tell the caller, and subscribers, why a request did not run.
// They do not name the approver.
var rejections = map[queue.Step]*jsonerror.Error{
	queue.Denied:       jsonerror.New(http.StatusForbidden, "APPROVAL_DENIED", "An approver denied it."),
	queue.Expired:      jsonerror.New(http.StatusForbidden, "APPROVAL_EXPIRED", "Nobody decided in time."),
	queue.CallerLeft:   jsonerror.New(http.StatusForbidden, "APPROVAL_ABANDONED", "The caller left while it waited."),
	queue.ApproverLeft: jsonerror.New(http.StatusForbidden, "APPROVAL_ABANDONED", "The last approver left while it waited."),
	queue.GrantLost:    jsonerror.New(http.StatusForbidden, string(aitp.ErrPolicyViolation), "The grant was lost while it waited."),
	queue.Shutdown:     unavailable("The sidecar is stopping."),
	queue.Unrecorded:   unavailable("The audit log failed."),
}

// CodeOf returns the code that the caller gets for a step that rejects, or "".
func CodeOf(step queue.Step) aitp.Code {
	if rejection := rejections[step]; rejection != nil {
		return aitp.Code(rejection.Code)
	}
	return ""
}

// Refusals of a request that is never put to a person.
var (
	errNotAuthenticated = unavailable("Only an authenticated request can be held for approval.")
	errUpgrade          = jsonerror.New(http.StatusBadRequest, "BAD_REQUEST", "A protocol upgrade cannot be approved: what follows it is unknown.")
	errBodyBroke        = jsonerror.New(http.StatusBadRequest, "BAD_REQUEST", "The body broke off, or came too slowly.")
	errTooManyHeld      = jsonerror.New(http.StatusTooManyRequests, string(aitp.ErrRateLimited), "Too many requests are waiting for approval.")
	errTooManyKeys      = jsonerror.New(http.StatusTooManyRequests, string(aitp.ErrRateLimited), "Too many idempotency keys are in use.")
	errBadKey           = jsonerror.New(http.StatusBadRequest, "BAD_REQUEST", "Send one Idempotency-Key, of 1 to 255 bytes.")
	errKeyReused        = jsonerror.New(http.StatusUnprocessableEntity, "IDEMPOTENCY_KEY_REUSED", "This Idempotency-Key was used for a different request.")
	errResponseLost     = jsonerror.New(http.StatusConflict, "ALREADY_FORWARDED", "The request was forwarded, but its response broke off or was too large to keep.")
)

func unavailable(message string) *jsonerror.Error {
	return jsonerror.New(http.StatusServiceUnavailable, string(aitp.ErrUnavailable), message)
}
