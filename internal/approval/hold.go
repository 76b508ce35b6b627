package approval

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"
	"time"

	"github.com/aitp-go/aitp/internal/approval/jsonerror"
	"github.com/aitp-go/aitp/internal/approval/prompt"
	"github.com/aitp-go/aitp/internal/approval/queue"
)

// Hold returns a handler for one authenticated call. It waits for a person,
// calls recheck to confirm that the grant still stands, and then calls next,
// once, with the very body that the person was shown. Otherwise it refuses.
//
// next must not send the request twice, as a bare [http.Transport] may.
func (s *Service) Hold(call Call, recheck func() error, next http.Handler) http.Handler {
	return &hold{Service: s, call: call, recheck: recheck, next: next}
}

type hold struct {
	*Service
	call    Call
	recheck func() error
	next    http.Handler
}

func (h *hold) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	if refusal := h.serve(w, r); refusal != nil {
		refusal.Write(w)
	}
}

func (h *hold) serve(w http.ResponseWriter, r *http.Request) *jsonerror.Error {
	if h.call.Caller.IsZero() || h.recheck == nil {
		return errNotAuthenticated
	}
	if r.Header.Get("Upgrade") != "" || r.Method == http.MethodConnect {
		return errUpgrade
	}
	release := h.held.take(h.call)
	if release == nil {
		return errTooManyHeld
	}
	defer release()
	body, refusal := h.readBody(w, r)
	if refusal != nil {
		return refusal
	}
	outcome, first, refusal := h.outcomes.claim(r, h.call, body)
	if refusal != nil {
		return refusal
	}
	if !first {
		return outcome.replay(r.Context(), w, h.cfg.Timeout)
	}
	defer h.outcomes.settle(outcome)
	outcome.refusal = h.decide(w, r, body, outcome)
	return outcome.refusal
}

// decide puts the request to a person, and forwards it if they approve.
func (h *hold) decide(w http.ResponseWriter, r *http.Request, body []byte, outcome *outcome) *jsonerror.Error {
	request := prompt.New(h.call, r, body, h.cfg.Now().Add(h.cfg.Timeout))
	ticket, err := h.queue.Add(request)
	if err != nil {
		return unavailable("The request cannot be held: " + err.Error() + ".")
	}
	outcome.asked = true
	session := h.producer.Start(request)

	verdict := ticket.Wait(r.Context(), h.recheck)
	if verdict.Step != queue.Forwarded {
		session.Rejected(verdict.Step, rejections[verdict.Step].Message)
		return rejections[verdict.Step]
	}

	session.Forwarded(verdict.Approver)
	status := 0
	defer func() { // even if next panics, as a proxy does when the upstream breaks off
		ticket.Complete(verdict.Approver, status)
		session.Completed(status)
	}()
	ctx := r.Context()
	if outcome.keyed() {
		var cancel context.CancelFunc
		ctx, cancel = linger(ctx, h.cfg.Timeout)
		defer cancel()
	}
	recorder := newRecorder(w)
	h.next.ServeHTTP(recorder, withBody(ctx, r, body))
	outcome.response, status = recorder.finish()
	return nil
}

func (h *hold) readBody(w http.ResponseWriter, r *http.Request) ([]byte, *jsonerror.Error) {
	control := http.NewResponseController(w)
	_ = control.SetReadDeadline(time.Now().Add(h.cfg.Timeout)) // else the server's own applies
	body, err := io.ReadAll(http.MaxBytesReader(w, r.Body, h.cfg.MaxBody))
	if _, tooLarge := errors.AsType[*http.MaxBytesError](err); tooLarge {
		return nil, jsonerror.New(http.StatusRequestEntityTooLarge, "BODY_TOO_LARGE",
			fmt.Sprintf("A request that needs approval may have a body of up to %d bytes.", h.cfg.MaxBody))
	}
	if err != nil {
		return nil, errBodyBroke
	}
	_ = control.SetReadDeadline(time.Time{})
	return body, nil
}

// withBody returns r with exactly this body, and no trailer: nobody saw one.
func withBody(ctx context.Context, r *http.Request, body []byte) *http.Request {
	r = r.Clone(ctx)
	r.Body, r.ContentLength = io.NopCloser(bytes.NewReader(body)), int64(len(body))
	r.GetBody, r.TransferEncoding, r.Trailer = nil, nil, nil
	r.Header.Del("Expect")
	return r
}

// linger returns a context that outlives ctx by grace, so that a caller who
// loses its connection can still collect the response by retrying.
func linger(ctx context.Context, grace time.Duration) (context.Context, context.CancelFunc) {
	longer, cancel := context.WithCancel(context.WithoutCancel(ctx))
	stop := context.AfterFunc(ctx, func() { time.AfterFunc(grace, cancel) })
	return longer, func() {
		stop()
		cancel()
	}
}
