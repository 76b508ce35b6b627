package ingress

import (
	"io"
	"net/http"
	"sync/atomic"
	"time"

	"github.com/aitp-go/aitp"
	"github.com/aitp-go/aitp/internal/relay"
)

var errStalled = aitp.Errorf(relay.ErrBadRequest, "the client stopped sending or reading")

// A pace notices a client that keeps a read or a write waiting. Time spent
// waiting for the upstream does not count.
type pace struct {
	http.ResponseWriter
	limit            time.Duration
	reading, writing wait
}

func (p *pace) Unwrap() http.ResponseWriter { return p.ResponseWriter }

func (p *pace) Write(b []byte) (int, error) {
	p.writing.step()
	defer p.writing.step()
	return p.ResponseWriter.Write(b)
}

func (p *pace) FlushError() error {
	p.writing.step()
	defer p.writing.step()
	return http.NewResponseController(p.ResponseWriter).Flush()
}

func (p *pace) check() error {
	if max(p.reading.length(), p.writing.length()) >= p.limit {
		return errStalled
	}
	return nil
}

type pacedBody struct {
	io.ReadCloser
	pace *pace
}

func (b pacedBody) Read(p []byte) (int, error) {
	b.pace.reading.step()
	defer b.pace.reading.step()
	return b.ReadCloser.Read(p)
}

// Close reads what is left of a short body.
func (b pacedBody) Close() error {
	if b.pace.reading.steps.Load()%2 == 0 {
		b.pace.reading.step()
		defer b.pace.reading.step()
	}
	return b.ReadCloser.Close()
}

// A wait times an operation without the operation reading the clock.
type wait struct {
	steps atomic.Uint64 // odd while one is in progress
	seen  uint64
	since time.Time
}

func (w *wait) step() { w.steps.Add(1) }

// length returns for how long it has found the same operation in progress.
func (w *wait) length() time.Duration {
	if steps := w.steps.Load(); steps%2 == 0 || steps != w.seen {
		w.seen, w.since = steps, time.Now()
		return 0
	}
	return time.Since(w.since)
}

// withBody returns a copy of r, since net/http keeps using the original's body.
func withBody(r *http.Request, body io.ReadCloser) *http.Request {
	changed := *r
	changed.Body = body
	return &changed
}
