package inline

import (
	"bytes"
	"errors"
	"io"
	"net/http"
)

// maxShort is a body that any socket's buffer takes, so that writing it cannot
// wait for a server that answers without reading.
const maxShort = 4 << 10

// gather reports whether all of a request is at hand, and returns the request to
// send in its place. It waits only for the first piece of a short body, so one
// that comes in pieces is still passed on as it comes.
func gather(r *http.Request) (_ *http.Request, whole bool, _ error) {
	if r.Body == nil {
		return r, true, nil
	}
	if _, expects := r.Header["Expect"]; expects || r.ContentLength <= 0 || r.ContentLength > maxShort {
		return r, false, nil
	}
	piece := make([]byte, r.ContentLength)
	n, err := r.Body.Read(piece)
	if err != nil && !errors.Is(err, io.EOF) {
		r.Body.Close()
		return nil, false, err
	}
	out, first := *r, bytes.NewReader(piece[:n])
	if n < len(piece) {
		out.Body = resumed{io.MultiReader(first, r.Body), r.Body}
		return &out, false, nil
	}
	out.Body = io.NopCloser(first) // net/http knows this type, and writes it with the headers
	return &out, true, r.Body.Close()
}

// resumed is a body whose first piece has been read already.
type resumed struct {
	io.Reader
	io.Closer
}
