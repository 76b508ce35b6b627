package sidecar_test

import (
	"fmt"
	"io"
	"net"
	"net/http"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/aitp-go/aitp"
	"github.com/aitp-go/aitp/internal/relay"
)

// Python's http.server takes a body that its handler did not read for the next
// request, unless it was told that there is none.
func TestABodyThatNoHandlerExpectsIsTheLastOnItsConnection(t *testing.T) {
	t.Parallel()
	caller, server := newPair(t, func(w http.ResponseWriter, r *http.Request) {
		_, _ = io.Copy(io.Discard, r.Body)
		if r.Close {
			w.WriteHeader(http.StatusAccepted)
		}
	}, routes)
	c := caller.clientOf(server)
	for method, last := range map[string]bool{"GET": true, "DELETE": true, "OPTIONS": true, "POST": false, "PUT": false, "PATCH": false} {
		for _, size := range []int{0, 9, 9 << 10} {
			for target, last := range map[string]bool{"/read/": last, "/public/": true} {
				got := c.send(c.request(method, target, strings.NewReader(strings.Repeat("x", size))))
				assert.Equal(t, map[bool]int{false: http.StatusOK, true: http.StatusAccepted}[last && size > 0], got.StatusCode, "%s %s with %d bytes", method, target, size)
			}
		}
	}
}

// Python's urllib reads nothing until it has sent everything.
func TestARefusedUploadCanBeSentToItsEnd(t *testing.T) {
	t.Parallel()
	caller, _ := newPair(t, mirror, routes)
	caller.serve()
	upload := make([]byte, 16<<20) // more than the sockets' buffers take
	for _, c := range []struct {
		path, header string
		status       int
		code         aitp.Code
	}{
		{"/server/write/", "Accept: */*", http.StatusForbidden, aitp.ErrPolicyViolation},
		{"/server/write/", "Expect: 100-continue", http.StatusForbidden, aitp.ErrPolicyViolation},
		{"/nobody/", "Accept: */*", http.StatusNotFound, relay.ErrUnknownPeer},
	} {
		conn, err := net.Dial("tcp", caller.egress)
		require.NoError(t, err)
		defer conn.Close()
		require.NoError(t, conn.SetDeadline(time.Now().Add(patience)))
		_, err = fmt.Fprintf(conn, "POST %s HTTP/1.1\r\nHost: localhost\r\nConnection: close\r\n%s\r\nContent-Length: %d\r\n\r\n", c.path, c.header, len(upload))
		require.NoError(t, err)
		_, err = conn.Write(upload)
		require.NoError(t, err, c)
		answers, err := io.ReadAll(conn)
		require.NoError(t, err, c)
		assert.Contains(t, string(answers), fmt.Sprint("HTTP/1.1 ", c.status), c)
		assert.Contains(t, string(answers), `"code":"`+string(c.code), c)
	}
}
