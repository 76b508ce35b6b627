package sidecar_test

import (
	"bufio"
	"bytes"
	"crypto/tls"
	"io"
	"net"
	"net/http"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/aitp-go/aitp/internal/relay"
)

const (
	postHead = "POST /public/ HTTP/1.1\r\nHost: x\r\n"
	chunked  = postHead + "Transfer-Encoding: chunked\r\n\r\n"
)

// sendRaw writes bytes to the ingress, and leaves the connection open.
func (s *site) sendRaw(request string) net.Conn {
	conn, err := tls.Dial("tcp", s.listen, &tls.Config{InsecureSkipVerify: true}) //nolint:gosec // not under test
	require.NoError(s.t, err)
	s.t.Cleanup(func() { conn.Close() })
	require.NoError(s.t, conn.SetDeadline(time.Now().Add(patience)))
	_, err = io.WriteString(conn, request)
	require.NoError(s.t, err)
	return conn
}

func readReply(t *testing.T, conn net.Conn) reply {
	response, err := http.ReadResponse(bufio.NewReader(conn), nil) //nolint:bodyclose // it ends with conn
	require.NoError(t, err)
	return reply{t, response}
}

func TestAResponseEndsWhileItsUploadIsOpen(t *testing.T) {
	t.Parallel()
	_, server := newPair(t, func(w http.ResponseWriter, _ *http.Request) {
		control := http.NewResponseController(w)
		_ = control.EnableFullDuplex()
		_, _ = io.WriteString(w, "enough")
		_ = control.Flush()
	}, routes, "timeouts: {drain: 10ms}")
	conn := server.sendRaw(chunked + "1\r\nx\r\n")
	assert.Equal(t, "enough", readReply(t, conn).text())
	_, err := conn.Read(make([]byte, 1))
	assert.ErrorIs(t, err, io.EOF, "the rest of the body is not awaited for ever")
}

func TestTheRestOfABrokenBodyIsNoRequest(t *testing.T) {
	t.Parallel()
	_, server := newPair(t, mirror, routes)
	answers, _ := io.ReadAll(server.sendRaw(chunked + "zz\r\nGET /.well-known/aitp-manifest HTTP/1.1\r\nHost: x\r\nConnection: close\r\n\r\n"))
	assert.Equal(t, 1, bytes.Count(answers, []byte("HTTP/1.1 ")))
}

func TestAStalledUploadIsToldSo(t *testing.T) {
	t.Parallel()
	_, server := newPair(t, mirror, routes, "timeouts: {stall: 100ms}")
	for _, request := range []string{chunked + "1\r\nx\r\n", postHead + "Content-Length: 9\r\n\r\n", postHead + "Content-Length: 9\r\n\r\nx"} {
		readReply(t, server.sendRaw(request)).refused(http.StatusRequestTimeout, relay.ErrBadRequest)
	}
}
