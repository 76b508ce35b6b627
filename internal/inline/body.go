package inline

import (
	"cmp"
	"context"
	"errors"
	"io"
	"net/http"
)

// A body holds a connection until its response has ended.
type body struct {
	ctx       context.Context
	conn      *conn
	transport *Transport
	unwatch   func() bool // false if ctx has closed the connection, or is about to

	reader   io.Reader
	reusable bool
	err      error // once set, conn is no longer ours
}

func (b *body) wrap(response *http.Response) {
	b.reusable = !response.Close && !response.Request.Close
	if response.Body == http.NoBody {
		b.end(io.EOF)
		return
	}
	b.reader, response.Body = response.Body, b
}

func (b *body) Read(p []byte) (int, error) {
	if b.err != nil {
		return 0, b.err
	}
	n, err := b.reader.Read(p)
	if err != nil && !errors.Is(err, io.EOF) {
		err = cmp.Or(context.Cause(b.ctx), err)
	}
	b.end(err)
	return n, err
}

// Close does not read what is left, which may have no end.
func (b *body) Close() error {
	b.end(http.ErrBodyReadAfterClose)
	return nil
}

// end gives up the connection at the first error. It is used again only if the
// whole response was read.
func (b *body) end(err error) {
	if err == nil || b.err != nil {
		return
	}
	b.err = err
	if b.unwatch() && b.reusable && errors.Is(err, io.EOF) {
		b.transport.keep(b.conn)
	} else {
		b.conn.close()
	}
}
