package peer

import (
	"bytes"
	"cmp"
	"context"
	"fmt"
	"io"
	"net/http"

	"github.com/aitp-go/aitp/internal/sendonce"
)

// maxBuffered is the longest request body that is held in memory so that it can
// be sent again. A longer one, or one of unknown length, is streamed.
const maxBuffered = 64 << 10

// A body supplies a request's body for each attempt to send it.
type body struct {
	unsent io.ReadCloser                 // the request's own, until the transport takes it over
	open   func() (io.ReadCloser, error) // a copy, if there can be one
	once   bool                          // there is a body, and no copy
}

// newBody takes over r's body.
func newBody(r *http.Request) (*body, error) {
	switch {
	case r.Body == nil || r.Body == http.NoBody:
		return &body{}, nil
	case r.GetBody != nil || r.ContentLength <= 0 || r.ContentLength > maxBuffered:
		return &body{unsent: r.Body, open: r.GetBody, once: r.GetBody == nil}, nil
	}
	data, err := readBody(r)
	if err != nil {
		return nil, fmt.Errorf("reading the request's body: %w", err)
	}
	return &body{open: func() (io.ReadCloser, error) { return io.NopCloser(bytes.NewReader(data)), nil }}, nil
}

// readBody reads and closes a body of known length, unless r's context ends first.
func readBody(r *http.Request) ([]byte, error) {
	stop := context.AfterFunc(r.Context(), func() { r.Body.Close() })
	data := bytes.NewBuffer(make([]byte, 0, r.ContentLength+bytes.MinRead))
	n, err := data.ReadFrom(io.LimitReader(r.Body, r.ContentLength+1))
	if stop() {
		r.Body.Close()
	}
	if err == nil && n != r.ContentLength {
		err = fmt.Errorf("ContentLength is %d, and the body has another length", r.ContentLength)
	}
	return data.Bytes(), cmp.Or(r.Context().Err(), err)
}

func (b *body) sendable() bool { return !b.once || b.unsent != nil }

// request returns a copy of r to send.
func (b *body) request(r *http.Request) (out *http.Request, err error) {
	out = cloneRequest(sendonce.Mark(r.Context()), r)
	out.GetBody, out.Body, b.unsent = b.open, b.unsent, nil
	if out.Body == nil && b.open != nil {
		out.Body, err = b.open()
	}
	return out, err
}

// cloneRequest returns a copy of r whose headers may be set. It shares r's
// trailers, which get their values while the body is read.
func cloneRequest(ctx context.Context, r *http.Request) *http.Request {
	out := r.Clone(ctx)
	if out.Trailer = r.Trailer; out.Header == nil {
		out.Header = http.Header{}
	}
	return out
}

// closeUnsent closes a body that the transport never took over.
func (b *body) closeUnsent() {
	if b.unsent != nil {
		b.unsent.Close()
	}
}
