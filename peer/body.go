package peer

import (
	"bytes"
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
	open   func() (io.ReadCloser, error) // if it can be read again
	stream io.ReadCloser                 // if it cannot
	sent   bool
}

// newBody takes over r's body.
func newBody(r *http.Request) (*body, error) {
	switch {
	case r.Body == nil || r.Body == http.NoBody:
		return &body{}, nil
	case r.GetBody != nil:
		r.Body.Close()
		return &body{open: r.GetBody}, nil
	case r.ContentLength <= 0 || r.ContentLength > maxBuffered:
		return &body{stream: r.Body}, nil
	}
	defer r.Body.Close()
	data := make([]byte, r.ContentLength)
	if _, err := io.ReadFull(r.Body, data); err != nil {
		return nil, fmt.Errorf("reading the request's body: %w", err)
	}
	return &body{open: func() (io.ReadCloser, error) { return io.NopCloser(bytes.NewReader(data)), nil }}, nil
}

func (b *body) sendable() bool { return b.stream == nil || !b.sent }

// request returns a copy of r to send.
func (b *body) request(r *http.Request) (out *http.Request, err error) {
	out = r.Clone(sendonce.Mark(r.Context()))
	if out.Header == nil {
		out.Header = http.Header{}
	}
	out.GetBody, out.Body, b.sent = b.open, b.stream, true
	if b.open != nil {
		out.Body, err = b.open()
	}
	return out, err
}

// closeUnsent closes a stream that the transport never took over.
func (b *body) closeUnsent() {
	if b.stream != nil && !b.sent {
		b.stream.Close()
	}
}
