package relay

import (
	"errors"
	"io"
	"net/http"
	"sync/atomic"
	"time"
)

// leftoverTime is how long a client may go on sending a body that has been answered.
const leftoverTime = 10 * time.Second

// An upload is an HTTP/1 request's body, which may outlast the start of its
// response. The nil upload has ended.
type upload struct {
	io.ReadCloser
	left  int64 // negative if unknown
	ended atomic.Bool
}

// duplex lets a response begin while r's body is being read. It returns the
// request to pass on.
func duplex(w http.ResponseWriter, r *http.Request) (*http.Request, *upload) {
	if r.ProtoMajor != 1 || r.ContentLength == 0 || http.NewResponseController(w).EnableFullDuplex() != nil {
		return r, nil
	}
	tracked, u := *r, &upload{ReadCloser: r.Body, left: r.ContentLength}
	tracked.Body = u
	return &tracked, u
}

func (u *upload) Read(p []byte) (int, error) {
	n, err := u.ReadCloser.Read(p)
	if u.left -= int64(n); u.left == 0 || errors.Is(err, io.EOF) {
		u.ended.Store(true)
	}
	return n, err
}

func (u *upload) open() bool { return u != nil && !u.ended.Load() }
