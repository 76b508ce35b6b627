package ingress

import (
	"context"
	"net/http"
	"sync"
	"time"
)

const (
	// watchInterval is how soon a long request ends once it should.
	watchInterval = 250 * time.Millisecond
	// farewellTime lets a refusal out to a client that is still reading.
	farewellTime = time.Second
)

// A watch ends a request when its check fails. A request that is over within
// watchInterval is never checked.
type watch struct {
	in      *Ingress
	w       http.ResponseWriter
	r       *http.Request
	check   func() error
	cancel  context.CancelCauseFunc
	mu      sync.Mutex
	timer   *time.Timer
	stopped bool // w must not be touched any more
}

// watched forwards a request for as long as check passes.
func (in *Ingress) watched(w http.ResponseWriter, r *http.Request, check func() error) {
	if r.ContentLength != 0 {
		_ = http.NewResponseController(w).SetReadDeadline(time.Time{}) // the watch takes over
	}
	ctx, cancel := context.WithCancelCause(r.Context())
	v := &watch{in: in, w: w, r: r, check: check, cancel: cancel}
	v.mu.Lock()
	v.timer = time.AfterFunc(watchInterval, v.tick)
	v.mu.Unlock()
	defer v.stop()
	in.upstream.ServeHTTP(w, r.WithContext(ctx))
}

func (v *watch) tick() {
	err := v.check()
	v.mu.Lock()
	defer v.mu.Unlock()
	switch {
	case v.stopped:
	case err == nil:
		v.timer.Reset(watchInterval)
	default:
		v.cancel(err)
		// That ends the upstream's side. A client that has stopped reading or
		// writing would still hold ours.
		client, deadline := http.NewResponseController(v.w), time.Now().Add(farewellTime)
		_, _ = client.SetReadDeadline(deadline), client.SetWriteDeadline(deadline) // it may have gone
		v.in.report(v.r, err)
	}
}

func (v *watch) stop() {
	v.mu.Lock()
	defer v.mu.Unlock()
	v.stopped = true
	v.timer.Stop()
	v.cancel(nil)
}
