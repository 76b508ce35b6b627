package relay

import (
	"net/http"
	"strconv"
)

// A response passes each piece on as it comes. The standard proxy does that
// only if the length is unknown, or else at the cost of a second write for even
// the shortest reply.
type response struct {
	http.ResponseWriter
	upload    *upload
	started   bool
	remaining int64 // of a known length
}

func (r *response) Unwrap() http.ResponseWriter { return r.ResponseWriter }

func (r *response) WriteHeader(status int) {
	h := r.Header()
	if r.started = status >= http.StatusOK; !r.started {
		Strip(h) // an interim response
	} else {
		r.closeIfUnread()
	}
	if length := h["Content-Length"]; len(length) == 1 {
		r.remaining, _ = strconv.ParseInt(length[0], 10, 64) // the transport checked it
	}
	if _, typed := h["Content-Type"]; !typed {
		h["Content-Type"] = nil // or net/http would guess one
	}
	r.ResponseWriter.WriteHeader(status)
}

func (r *response) Write(p []byte) (int, error) {
	n, err := r.ResponseWriter.Write(p)
	if r.remaining -= int64(n); err == nil && r.remaining > 0 {
		err = http.NewResponseController(r.ResponseWriter).Flush()
	}
	return n, err
}

// closeIfUnread ends the connection with this response if the request's body has
// not ended. In full duplex, net/http would take its rest for the next request.
func (r *response) closeIfUnread() {
	if r.upload.open() {
		r.Header().Set("Connection", "close")
	}
}
