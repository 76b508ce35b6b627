//go:build unix

package inline

import (
	"context"
	"io"
	"net"
	"net/http"
	"strings"
	"syscall"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

// A deafConn is to a server that has stopped reading.
type deafConn struct{ net.Conn }

func (deafConn) Write([]byte) (int, error) { return 0, syscall.EPIPE }

func TestAnAnswerOutranksTheFailedUploadThatItCaused(t *testing.T) {
	const timeout = time.Minute
	for name, c := range map[string]struct {
		serve  func(net.Conn)
		status int
		after  time.Duration
	}{
		"an answer": {func(c net.Conn) { _, _ = io.WriteString(c, "HTTP/1.1 413 No\r\nContent-Length: 0\r\n\r\n") }, 413, time.Second},
		"a hang-up": {func(c net.Conn) { c.Close() }, 0, time.Second},
		"silence":   {func(net.Conn) {}, 0, timeout},
	} {
		t.Run(name, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				near, far := net.Pipe()
				defer far.Close()
				transport := New(&http.Transport{
					DialContext:           func(context.Context, string, string) (net.Conn, error) { return deafConn{near}, nil },
					ResponseHeaderTimeout: timeout,
				})
				time.AfterFunc(time.Second, func() { c.serve(far) })
				start, status := time.Now(), 0
				if response, err := transport.RoundTrip(post(t, "http://agent", strings.NewReader("body"), -1)); err == nil {
					status = response.StatusCode
					require.NoError(t, response.Body.Close())
				}
				assert.Equal(t, c.status, status)
				assert.Equal(t, c.after, time.Since(start).Round(time.Second), "by the bubble's clock")
				time.Sleep(time.Second) // for net/http to give up on its writer
			})
		})
	}
}

func TestAConnectionIsNotKeptAfterARequestThatClosesIt(t *testing.T) {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	require.NoError(t, err)
	defer listener.Close()
	go func() {
		if conn, err := listener.Accept(); err == nil {
			defer conn.Close()
			_, _ = io.WriteString(conn, "HTTP/1.1 204 Fine\r\n\r\n") // which does not repeat Connection: close
			_, _ = io.Copy(io.Discard, conn)
		}
	}()
	transport, request := newTransport(t), post(t, "http://"+listener.Addr().String(), strings.NewReader("x"), 1)
	request.Close = true
	response, err := transport.RoundTrip(request)
	require.NoError(t, err)
	require.NoError(t, response.Body.Close())
	assert.Empty(t, transport.idle)
}
