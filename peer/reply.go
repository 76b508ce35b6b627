package peer

import (
	"errors"
	"fmt"
	"net/http"
	"regexp"
	"strconv"
	"time"

	"github.com/aitp-go/aitp"
	"github.com/aitp-go/aitp/aid"
	"github.com/aitp-go/aitp/internal/wire"
	"github.com/aitp-go/aitp/manifest"
)

// busyError is a refusal that says when to come back.
type busyError struct {
	error
	until time.Time
}

func (e busyError) Unwrap() error { return e.error }

var codePattern = regexp.MustCompile(`^[A-Z][A-Z0-9_]{0,63}$`)

// refusal returns the error in a reply from the agent with this key, or nil.
func (l *link) refusal(r reply, key *aid.PublicKey) error {
	if r.status == http.StatusOK && wire.Scan(r.body).Type != wire.Failure {
		return nil
	}
	code, reason, signed := readRefusal(r.body, key)
	switch {
	case r.status == http.StatusTooManyRequests:
		code, reason = aitp.ErrRateLimited, "too many handshakes"
	case !codePattern.MatchString(string(code)) && r.status >= http.StatusInternalServerError:
		code = aitp.ErrUnavailable
	case !codePattern.MatchString(string(code)):
		code = aitp.ErrInvalidEnvelope
	}
	text := fmt.Sprintf("%s refused with HTTP %d", l.origin, r.status)
	if !signed {
		text += ", unsigned"
	}
	if reason != "" {
		text += fmt.Sprintf(": %.200q", secretLike.ReplaceAllString(reason, "..."))
	}
	err := aitp.Errorf(code, "%s%s", text, l.advice(code))
	if wait, ok := retryAfter(r.header, l.Now()); ok || code == aitp.ErrRateLimited {
		return busyError{err, l.Now().Add(wait)}
	}
	return err
}

// secretLike matches what could be a nonce, a signature or part of a token,
// should another implementation quote one of ours in its reason.
var secretLike = regexp.MustCompile(`[A-Za-z0-9_-]{48,}|\b[A-Za-z0-9_-]{21}[AQgw]\b`)

// advice says what to do next.
func (l *link) advice(code aitp.Code) string {
	if code != aitp.ErrIdentityFailed || l.Identity.Hint(l.key.AID()).Type != manifest.PinnedKey {
		return ""
	}
	advice := fmt.Sprintf("; its operator must trust this agent: aitp-peer trust NAME %s", l.key.AID())
	if len(l.keys) > 1 {
		advice += fmt.Sprintf(" (this agent's previous key was %s)", l.keys[1].AID())
	}
	return advice
}

// readRefusal reads the three shapes of an error: the signed envelope,
// {"error": {"code", "message"}} and {"error": "text"}. Only the first is the
// agent's word; the others are hints.
func readRefusal(body []byte, key *aid.PublicKey) (code aitp.Code, reason string, signed bool) {
	if wire.Scan(body).Type == wire.Failure {
		e, err := wire.ParseEnvelope(body, aitp.V03, aitp.V01)
		if err != nil {
			return aitp.ErrInvalidEnvelope, "", false
		}
		o := e.Payload()
		return aitp.Code(o.Peek("code")), o.Peek("reason"), e.Verify(key) == nil
	}
	o, err := wire.Parse(body)
	switch {
	case err != nil:
		return "", "", false
	case o.Kind("error") == '{':
		o = o.Open("error")
		return aitp.Code(o.Peek("code")), o.Peek("message"), false
	case codePattern.MatchString(o.Peek("error")):
		return aitp.Code(o.Peek("error")), "", false
	}
	return "", o.Peek("error"), false
}

// retryAfter reads either form of the header. Without one, it suggests a second.
func retryAfter(h http.Header, now time.Time) (time.Duration, bool) {
	value := h.Get("Retry-After")
	if seconds, err := strconv.ParseUint(value, 10, 31); err == nil || errors.Is(err, strconv.ErrRange) {
		return min(time.Duration(seconds)*time.Second, longestPause), true
	}
	if at, err := http.ParseTime(value); err == nil {
		return min(at.Sub(now), longestPause), true
	}
	return time.Second, false
}

// longestPause bounds how long one answer can keep us away.
const longestPause = 10 * time.Minute
