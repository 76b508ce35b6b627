package approval

import (
	"context"
	"crypto/sha256"
	"fmt"
	"net/http"
	"sync"
	"time"

	"github.com/aitp-go/aitp/aid"
	"github.com/aitp-go/aitp/internal/approval/jsonerror"
	"github.com/aitp-go/aitp/internal/approval/queue"
	"github.com/aitp-go/aitp/internal/relay"
)

// Limits on idempotency keys. None is forgotten early: when they are full, new
// ones are refused.
const (
	keyLifetime      = time.Hour
	maxKeyLength     = 255
	maxKeys          = 1024
	maxKeysPerCaller = 256
)

// An idempotencyKey belongs to one AID, so nobody can read another's response.
type idempotencyKey struct {
	caller aid.AID
	key    string
}

// An outcome is what became of a request. Its first sender writes it; retries
// read it after done is closed.
type outcome struct {
	key         idempotencyKey // zero if the request had none
	fingerprint [sha256.Size]byte
	release     func()
	expires     time.Time // zero until it is settled
	done        chan struct{}

	asked    bool // it was put to a person
	refusal  *jsonerror.Error
	response *response // nil if it was refused, or the response was not kept
}

// outcomes remembers what became of each request that had an Idempotency-Key.
type outcomes struct {
	now   func() time.Time
	quota *quota

	mu    sync.Mutex
	byKey map[idempotencyKey]*outcome
}

func newOutcomes(now func() time.Time) *outcomes {
	return &outcomes{now: now, quota: newQuota(maxKeys, maxKeysPerCaller), byKey: map[idempotencyKey]*outcome{}}
}

// claim returns a request's outcome. If first is true, the caller must fill it
// in and settle it; otherwise the request is a retry.
func (all *outcomes) claim(r *http.Request, call Call, body []byte) (o *outcome, first bool, refusal *jsonerror.Error) {
	keys := r.Header.Values("Idempotency-Key")
	if len(keys) == 0 {
		return &outcome{}, true, nil
	}
	if len(keys) > 1 || keys[0] == "" || len(keys[0]) > maxKeyLength {
		return nil, false, errBadKey
	}
	o = &outcome{key: idempotencyKey{call.Caller, keys[0]}, fingerprint: fingerprint(r, call, body), done: make(chan struct{})}

	all.mu.Lock()
	defer all.mu.Unlock()
	all.expire()
	if earlier := all.byKey[o.key]; earlier != nil {
		if earlier.fingerprint != o.fingerprint {
			return nil, false, errKeyReused
		}
		return earlier, false, nil
	}
	if o.release = all.quota.take(call); o.release == nil {
		return nil, false, errTooManyKeys
	}
	all.byKey[o.key] = o
	return o, true, nil
}

// settle hands an outcome to its retries. A request that nobody was asked
// about leaves its key free.
func (all *outcomes) settle(o *outcome) {
	if !o.keyed() {
		return
	}
	all.mu.Lock()
	defer all.mu.Unlock()
	o.expires = all.now().Add(keyLifetime)
	if !o.asked {
		all.forget(o)
	}
	close(o.done)
}

func (all *outcomes) expire() {
	now := all.now()
	for _, o := range all.byKey {
		if !o.expires.IsZero() && !now.Before(o.expires) {
			all.forget(o)
		}
	}
}

func (all *outcomes) forget(o *outcome) {
	delete(all.byKey, o.key)
	o.release()
}

func (o *outcome) keyed() bool {
	return o.key != idempotencyKey{}
}

// replay answers a retry as the first request was answered, waiting if need be.
// The caller then has limit to read the answer.
func (o *outcome) replay(ctx context.Context, w http.ResponseWriter, limit time.Duration) *jsonerror.Error {
	select {
	case <-o.done:
	case <-ctx.Done():
		return rejections[queue.CallerLeft]
	}
	w.Header().Set("Idempotent-Replayed", "true")
	switch {
	case o.refusal != nil:
		return o.refusal
	case o.response == nil:
		return errResponseLost
	}
	_ = http.NewResponseController(w).SetWriteDeadline(time.Now().Add(limit)) // not every writer has deadlines
	o.response.write(w)
	return nil
}

// fingerprint covers everything that the person was asked about.
func fingerprint(r *http.Request, call Call, body []byte) [sha256.Size]byte {
	parts := []string{
		r.Method, relay.RawPath(r.URL), r.URL.RawQuery, r.Header.Get("Content-Type"), r.Header.Get("Content-Encoding"), call.Action, call.Tool,
	}
	return sha256.Sum256(fmt.Appendf(nil, "%q %q %x", parts, call.DelegatedBy, sha256.Sum256(body)))
}
