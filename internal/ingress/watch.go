package ingress

import (
	"context"
	"net/http"
	"sync"
	"time"

	"github.com/aitp-go/aitp"
)

const (
	// watchInterval is how soon a long request ends once it should.
	watchInterval = 250 * time.Millisecond
	// farewellTime lets a refusal out to a client that is still reading.
	farewellTime = time.Second
)

// A watch ends a request that would no longer be let in, or has stalled. One
// that is over within watchInterval is never checked.
type watch struct {
	in      *Ingress
	w       http.ResponseWriter
	r       *http.Request
	pace    *pace // nil unless the route is public
	cancel  context.CancelCauseFunc
	mu      sync.Mutex
	timer   *time.Timer
	stopped bool // w must not be touched any more
}

// watched forwards a request for as long as it may go on.
func (in *Ingress) watched(w http.ResponseWriter, r *http.Request, p *pace) {
	if r.ContentLength != 0 {
		_ = http.NewResponseController(w).SetReadDeadline(time.Time{}) // the watch takes over
	}
	ctx, cancel := context.WithCancelCause(r.Context())
	v := &watch{in: in, w: w, r: r, pace: p, cancel: cancel}
	v.mu.Lock()
	v.timer = time.AfterFunc(watchInterval, v.tick)
	v.mu.Unlock()
	defer v.stop()
	in.upstream.ServeHTTP(w, r.WithContext(ctx))
}

// recheck judges a request in progress by the routes and rules as they are now.
func (in *Ingress) recheck(r *http.Request) error {
	index, _ := in.routes.find(r.Method, r.URL) // an error comes with noRoute
	if index == noRoute {
		return &aitp.Error{Code: aitp.ErrPolicyViolation, Cause: errNoRoute}
	}
	route, passed := in.config.Routes[index], passageOf(r)
	switch {
	case route.Public:
		return nil
	case !passed.satisfies(route):
		return errRouteChanged
	case route.Admit:
		return in.stillPinned(passed.admitted)
	}
	return in.Peer.Recheck(r.Context(), passed.grants(route)...)
}

func (v *watch) tick() {
	err := v.in.Current().recheck(v.r)
	if err == nil && v.pace != nil {
		err = v.pace.check()
	}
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
		client, now := http.NewResponseController(v.w), time.Now()
		_, _ = client.SetReadDeadline(now), client.SetWriteDeadline(now.Add(farewellTime)) // it may have gone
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
