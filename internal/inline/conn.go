package inline

import (
	"bufio"
	"errors"
	"io"
	"math"
	"net"
	"net/http"
	"net/http/httptrace"
	"net/textproto"
	"time"
)

var errBadStatus = errors.New("the server switched protocols unasked, or sent a status below 100")

// A conn carries one request at a time.
type conn struct {
	socket net.Conn
	limit  io.LimitedReader // between socket and reader
	reader *bufio.Reader
	writer *bufio.Writer
	expiry *time.Timer // runs only while the connection is idle
}

func newConn(socket net.Conn) *conn {
	c := &conn{socket: socket, limit: io.LimitedReader{R: socket}, writer: bufio.NewWriter(socket)}
	c.reader, c.expiry = bufio.NewReader(&c.limit), time.AfterFunc(math.MaxInt64, c.close)
	c.expiry.Stop()
	return c
}

func (c *conn) close() { c.socket.Close() }

// exchange sends a request, and reads up to the body of its final response.
func (c *conn) exchange(r *http.Request, limits *http.Transport) (*http.Response, error) {
	if err := c.socket.SetDeadline(time.Now().Add(limits.ResponseHeaderTimeout)); err != nil {
		return nil, err
	}
	if err := r.Write(c.writer); err != nil {
		return nil, err
	}
	if err := c.writer.Flush(); err != nil {
		return nil, err
	}
	c.limit.N = limits.MaxResponseHeaderBytes
	response, err := c.finalResponse(r)
	if err != nil {
		return nil, err
	}
	c.limit.N = math.MaxInt64
	return response, c.socket.SetDeadline(time.Time{})
}

// finalResponse gives interim responses to the request's trace, which is how
// [net/http/httputil.ReverseProxy] passes them on.
func (c *conn) finalResponse(r *http.Request) (*http.Response, error) {
	for {
		response, err := http.ReadResponse(c.reader, r)
		switch {
		case err != nil || response.StatusCode >= http.StatusOK:
			return response, err
		case response.StatusCode == http.StatusSwitchingProtocols || response.StatusCode < http.StatusContinue:
			return nil, errBadStatus
		}
		if trace := httptrace.ContextClientTrace(r.Context()); trace != nil && trace.Got1xxResponse != nil {
			if err := trace.Got1xxResponse(response.StatusCode, textproto.MIMEHeader(response.Header)); err != nil {
				return nil, err
			}
		}
	}
}

// silent reports whether the server has neither hung up nor sent anything since
// its last response. Stray bytes would be taken for the next caller's response.
func (c *conn) silent() bool { return c.reader.Buffered() == 0 && wouldBlock(c.socket) }
