package peer

import (
	"crypto/rand"
	"errors"
	"net/http"
	"strconv"
	"strings"
	"sync"
	"time"

	"github.com/aitp-go/aitp"
	"github.com/aitp-go/aitp/handshake"
	"github.com/aitp-go/aitp/internal/wire"
)

// refuseMessage answers a message that the gate refused, or m, which passed it.
// peer is the sender's rule, if the failure is known to be that agent's own.
func (n *node) refuseMessage(w http.ResponseWriter, r *http.Request, m *handshake.Message, peer string, err error) {
	err = unavailable(err)
	refusal, atGate := errors.AsType[*handshake.Refusal](err)
	if !atGate {
		refusal = &handshake.Refusal{Step: handshake.StepPayload, Revision: n.Revisions[0]}
		if m != nil {
			refusal.Claimed, refusal.Revision = m.Sender(), m.Revision()
		}
	}
	n.note(r.Context(), Event{Kind: Refused, AID: refusal.Claimed, Peer: peer, Source: n.source(r), Err: err, Step: refusal.Step})

	switch aitp.CodeOf(err) {
	case aitp.ErrRateLimited:
		w.Header().Set("Retry-After", strconv.Itoa(int((refusal.RetryAfter+time.Second-1)/time.Second)))
		w.WriteHeader(http.StatusTooManyRequests)
	case aitp.ErrUnavailable:
		writeError(w, http.StatusServiceUnavailable, err)
	default:
		if envelope, unsigned := n.errorEnvelope(refusal.Revision, err); unsigned == nil {
			writeJSON(w, http.StatusBadRequest, envelope)
		} else {
			writeError(w, http.StatusBadRequest, err)
		}
	}
}

// replayAnswers holds the signed answer to a replay for a moment. A replay is
// refused before the rate limit, so it must not call the signer each time, even
// one that fails.
type replayAnswers struct {
	sync.Mutex
	second    int64
	envelopes map[aitp.Revision]func() ([]byte, error)
}

// errorEnvelope is RFC-AITP-0001 §5.6.
func (n *node) errorEnvelope(rev aitp.Revision, err error) ([]byte, error) {
	code, now := aitp.CodeOf(err), n.Now()
	sign := func() ([]byte, error) {
		return wire.Seal(rev, wire.Failure, n.key, now, rand.Reader,
			wire.String("code", string(code)), wire.String("reason", publicReason(err)),
			wire.Raw("retryable", strconv.AppendBool(nil, code.Retryable())))
	}
	if code != aitp.ErrReplayDetected {
		return sign()
	}
	return n.replays.shared(rev, now, sign)()
}

// shared returns this second's one call of sign.
func (c *replayAnswers) shared(rev aitp.Revision, now time.Time, sign func() ([]byte, error)) func() ([]byte, error) {
	c.Lock()
	defer c.Unlock()
	if c.envelopes == nil || c.second != now.Unix() {
		c.second, c.envelopes = now.Unix(), map[aitp.Revision]func() ([]byte, error){}
	}
	if c.envelopes[rev] == nil {
		c.envelopes[rev] = sync.OnceValues(sign)
	}
	return c.envelopes[rev]
}

// publicReason explains a refusal to the other side. A fault in its own bytes
// is spelled out; anything that depends on our policy or state is not.
func publicReason(err error) string {
	switch code := aitp.CodeOf(err); code {
	case aitp.ErrIdentityFailed:
		return "the identity is not trusted, or its proof is not valid"
	case aitp.ErrPolicyViolation:
		if errors.Is(err, errPlainHTTP) {
			return cause(err)
		}
		return "the policy does not allow this"
	case aitp.ErrUnavailable, aitp.ErrKeyResolutionFailed, aitp.ErrRenewalUnavailable, aitp.ErrChallengeRefused:
		return "something that this peer depends on is unavailable; try again"
	case aitp.ErrReplayDetected:
		return "this message was received before"
	case aitp.ErrTCTRevoked, aitp.ErrDelegationSourceTCTRevoked:
		return "the token is revoked, or no longer known"
	}
	return strings.ToValidUTF8(cause(err), "?")
}

// writeError answers with {"error": {"code", "message"}}.
func writeError(w http.ResponseWriter, status int, err error) {
	if status == http.StatusServiceUnavailable {
		w.Header().Set("Retry-After", "1")
	}
	err = unavailable(err)
	w.Header().Set("Cache-Control", "no-store")
	body := wire.Build(wire.String("code", string(aitp.CodeOf(err))), wire.String("message", publicReason(err)))
	writeJSON(w, status, append(wire.Build(wire.Raw("error", body)), '\n'))
}

func writeJSON(w http.ResponseWriter, status int, body []byte) {
	h := w.Header()
	h.Set("Content-Type", "application/json")
	h.Set("X-Content-Type-Options", "nosniff")
	h.Set("Content-Length", strconv.Itoa(len(body)))
	w.WriteHeader(status)
	_, _ = w.Write(body) //nolint:gosec // JSON, marked as such; a failure means that the client has gone
}
