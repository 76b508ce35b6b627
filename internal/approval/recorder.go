package approval

import (
	"maps"
	"net/http"

	"github.com/aitp-go/aitp/internal/relay"
)

// maxKept bounds a response that is kept for retries, headers included.
const maxKept = 64 << 10

// A response is an upstream's answer, kept for retries.
type response struct {
	status int
	header http.Header
	body   []byte
}

func (r *response) write(w http.ResponseWriter) {
	maps.Copy(w.Header(), r.header.Clone())
	w.WriteHeader(r.status)
	_, _ = w.Write(r.body) // the caller may have gone
}

// A recorder passes a response on as it is written, and keeps a small one.
type recorder struct {
	http.ResponseWriter
	kept response
	size int
}

func newRecorder(w http.ResponseWriter) *recorder {
	return &recorder{ResponseWriter: w}
}

// Unwrap lets the proxy set deadlines on the caller's connection.
func (r *recorder) Unwrap() http.ResponseWriter { return r.ResponseWriter }

func (r *recorder) WriteHeader(status int) {
	if r.kept.status == 0 && status >= http.StatusOK {
		r.kept.status, r.kept.header = status, r.Header().Clone()
		for name, values := range r.kept.header {
			for _, value := range values {
				r.size += len(name) + len(value)
			}
		}
	}
	r.ResponseWriter.WriteHeader(status)
}

// Write hides the caller's leaving for as long as the response can be kept.
func (r *recorder) Write(p []byte) (int, error) {
	r.begin()
	n, err := r.ResponseWriter.Write(p)
	if r.size += len(p); r.size > maxKept {
		return n, err
	}
	r.kept.body = append(r.kept.body, p...)
	return len(p), nil
}

// Flush lets a streamed response through.
func (r *recorder) Flush() {
	r.begin()
	_ = http.NewResponseController(r.ResponseWriter).Flush() // a failure shows at the next write
}

func (r *recorder) begin() {
	if r.kept.status == 0 {
		r.WriteHeader(http.StatusOK)
	}
}

// finish returns the response, or nil if it was too large, and the upstream's
// status. That is 0 if the proxy had to answer in the upstream's place.
func (r *recorder) finish() (*response, int) {
	r.begin()
	kept, status := r.kept, r.kept.status
	if kept.header.Get(relay.ErrorHeader) != "" {
		status = 0
	}
	if r.size > maxKept {
		return nil, status
	}
	return &kept, status
}
