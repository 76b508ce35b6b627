package sidecar_test

import (
	"bufio"
	"context"
	"io"
	"net"
	"net/http"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/aitp-go/aitp/internal/testenv"
)

// withhold sends the head of a request, and never its body.
func withhold(t *testing.T, address, line string, headers ...string) net.Conn {
	conn, err := net.Dial("tcp", address)
	require.NoError(t, err)
	t.Cleanup(func() { conn.Close() })
	require.NoError(t, conn.SetDeadline(time.Now().Add(2*patience)))
	_, err = io.WriteString(conn, strings.Join(append([]string{line + " HTTP/1.1", "Host: localhost", "Content-Length: 1"}, headers...), "\r\n")+"\r\n\r\n")
	require.NoError(t, err)
	return conn
}

func statusLine(t *testing.T, conn net.Conn) string {
	line, err := bufio.NewReader(conn).ReadString('\n')
	require.NoError(t, err)
	return line
}

func TestNoListenerAwaitsARefusedBodyForEver(t *testing.T) {
	t.Parallel()
	metrics, approval, forwardAuth := testenv.Address(t), testenv.Address(t), testenv.Address(t)
	caller, _ := newPair(t, echoBody, routes)
	caller.configure("metrics: "+metrics, "approval: {listen: "+approval+"}")
	proxied := newSite(t, "proxied")
	proxied.configure("behind_proxy: [127.0.0.1]", "forward_auth: "+forwardAuth)
	proxied.serve()

	c := caller.serve().agent()
	body, upload := io.Pipe()
	defer upload.Close()
	go io.WriteString(upload, "x") //nolint:errcheck // its echo is checked
	call := c.send(c.request(http.MethodPost, "/server/read/", body))
	call.next("x")

	for want, conn := range map[string]net.Conn{
		"405 Method Not Allowed": withhold(t, metrics, "POST /healthz"),
		"403 Forbidden":          withhold(t, forwardAuth, "POST /"),
		"NOT_FOUND":              withhold(t, approval, "POST /wrong/messages"),
		"UNKNOWN_PEER":           withhold(t, caller.egress, "POST /nobody/"),
	} {
		answer, err := io.ReadAll(conn)
		assert.NoError(t, err, want)
		assert.Contains(t, string(answer), want)
	}

	_, err := io.WriteString(upload, "y")
	require.NoError(t, err)
	call.next("y") // a call's body has no such limit
}

func TestStrangersCannotKeepAProbeOut(t *testing.T) {
	t.Parallel()
	metrics := testenv.Address(t)
	s := newSite(t, "server")
	s.configure("metrics: "+metrics, "limits: {connections: 4}", "timeouts: {drain: 10ms}")
	s.serve()
	for range 4 {
		// The answer shows that the request has begun. Its connection is then held for the body.
		require.Contains(t, statusLine(t, withhold(t, metrics, "GET /healthz", "Expect: 100-continue")), "200 OK")
	}
	assert.Equal(t, "ok\n", newClient(t, "http://"+metrics).get("/healthz").text())
}

// A connection with no request is not busy, yet HTTP/2 lets it begin one until
// it has been told to go away.
func TestARequestThatBeginsWhileDrainingMayFinish(t *testing.T) {
	t.Parallel()
	_, server := newPair(t, func(w http.ResponseWriter, _ *http.Request) {
		_ = http.NewResponseController(w).Flush()
		time.Sleep(time.Second) // beyond what a cancelled request is given
		_, _ = io.WriteString(w, "done")
	}, routes)
	early, err := net.Dial("tcp", server.listen)
	require.NoError(t, err)
	defer early.Close()
	newClient(t, server.url).get("/aitp/whoami").text() // so the earlier connection has been accepted
	late := newClient(t, server.url)
	late.transport.ForceAttemptHTTP2 = true
	late.transport.DialContext = func(context.Context, string, string) (net.Conn, error) { return early, nil }

	// A call keeps the drain going until the late request has begun.
	call := withhold(t, server.egress, "POST /caller/", "Expect: 100-continue")
	require.Contains(t, statusLine(t, call), "100 Continue")
	server.logs("draining", func() { go server.stop() })
	begun := late.get("/public/")
	call.Close()
	assert.Equal(t, "done", begun.text())
}
