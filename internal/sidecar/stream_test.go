package sidecar_test

import (
	"io"
	"net/http"
	"strings"
	"testing"
	"time"

	"github.com/coder/websocket"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/aitp-go/aitp"
)

// Each piece is sent only once the last has arrived, so a buffer would deadlock.
func TestStreamsAreNotBuffered(t *testing.T) {
	t.Parallel()
	arrived := make(chan struct{})
	caller, server := newPair(t, func(w http.ResponseWriter, r *http.Request) {
		for name := range r.URL.Query() {
			w.Header().Set(name, r.URL.Query().Get(name))
		}
		for _, piece := range []string{"one", "two"} {
			_, _ = io.WriteString(w, piece)
			_ = http.NewResponseController(w).Flush()
			<-arrived
		}
	}, routes)
	direct, viaEgress := caller.clientOf(server), caller.serve().agent()
	for _, target := range []string{"/read/?Content-Type=text/event-stream", "/read/", "/read/?Content-Length=6", "/public/?Content-Length=6"} {
		for prefix, c := range map[string]*client{"": direct, "/server": viaEgress} {
			stream := c.get(prefix + target)
			for _, piece := range []string{"one", "two"} {
				stream.next(piece)
				arrived <- struct{}{}
			}
			assert.Empty(t, stream.text())
		}
	}
}

func echoBody(w http.ResponseWriter, r *http.Request) {
	control := http.NewResponseController(w)
	_ = control.EnableFullDuplex()
	for piece := make([]byte, 64); ; {
		n, err := r.Body.Read(piece)
		_, _ = w.Write(piece[:n])
		if _ = control.Flush(); err != nil {
			return
		}
	}
}

func TestNoTimeoutCutsATransferThatFlows(t *testing.T) {
	t.Parallel()
	eachProtocol(t, func(t *testing.T, use func(*client) *client) {
		caller, server := newPair(t, echoBody, routes, "timeouts: {upstream: 2s, stall: 2s}")
		c := use(caller.clientOf(server))
		for _, target := range []string{"/read/", "/public/"} {
			body, upload := io.Pipe()
			go io.WriteString(upload, "x") //nolint:errcheck // its echo is checked
			stream := c.send(c.request(http.MethodPost, target, body))
			for range 60 {
				stream.next("x")
				time.Sleep(50 * time.Millisecond)
				_, err := io.WriteString(upload, "x")
				require.NoError(t, err)
			}
			upload.Close()
			assert.Equal(t, "x", stream.text())
		}
	})
}

var withdrawals = map[string]func(caller, server *site){
	"revoked":     func(_, server *site) { server.ok("revoke", "--peer", "caller") },
	"untrusted":   func(_, server *site) { server.ok("untrust", "caller") },
	"ungranted":   func(caller, server *site) { server.trust(caller, "--grant", "other") },
	"compromised": func(_, server *site) { server.ok("rotate", "--compromised") },
	"route removed": func(_, server *site) {
		server.edit("/read/", "/other/")
		server.logs("reloaded", server.hangUp)
	},
	"route tightened": func(_, server *site) {
		server.edit("require: read", "require: write")
		server.logs("reloaded", server.hangUp)
	},
}

func TestAStreamEndsWithItsRight(t *testing.T) {
	t.Parallel()
	for name, withdraw := range withdrawals {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			caller, server := newPair(t, endless, routes)
			streams := []reply{caller.clientOf(server).get("/read/"), caller.serve().agent().get("/server/read/")}
			for _, stream := range streams {
				stream.next("data: 1\n\n")
			}
			withdraw(caller, server)
			for _, stream := range streams {
				_, err := io.ReadAll(stream.Body)
				assert.Error(t, err, "a cut stream must not look complete")
			}
		})
	}
}

func TestARequestRevokedWhileItWaitsIsRefused(t *testing.T) {
	t.Parallel()
	var server *site
	caller, server := newPair(t, func(_ http.ResponseWriter, r *http.Request) {
		server.run("revoke", "--peer", "caller")
		<-r.Context().Done()
	}, routes)
	got := caller.serve().agent().get("/server/read/")
	got.refused(401, aitp.ErrTCTRevoked)
	assert.Equal(t, 1, strings.Count(server.log.String(), "aitp revocation"), "it may have run, so is not sent again")
}

func TestAWebSocketCrossesBothSidecarsUntilRevoked(t *testing.T) {
	t.Parallel()
	caller, server := newPair(t, func(w http.ResponseWriter, r *http.Request) {
		w.Header().Set("X-Aitp-Aid", "forged")
		conn, err := websocket.Accept(w, r, nil)
		for err == nil {
			var message []byte
			if _, message, err = conn.Read(r.Context()); err == nil {
				err = conn.Write(r.Context(), websocket.MessageText, append(message, r.Header.Get("X-Aitp-Peer")...))
			}
		}
	}, routes)
	conn, response, err := websocket.Dial(t.Context(), "ws://"+caller.serve().egress+"/server/read/", nil) //nolint:bodyclose // Dial does
	require.NoError(t, err)
	defer conn.CloseNow() //nolint:errcheck // it is closed already
	assert.Empty(t, family(response.Header))
	echo := func() {
		require.NoError(t, conn.Write(t.Context(), websocket.MessageText, []byte("hello ")))
		_, message, err := conn.Read(t.Context())
		require.NoError(t, err)
		require.Equal(t, "hello caller", string(message))
	}
	echo()
	server.ok("trust", "other", newSite(t, "other").aid)
	time.Sleep(600 * time.Millisecond) // through two checks
	echo()

	server.ok("revoke", "--peer", "caller")
	_, _, err = conn.Read(t.Context())
	assert.Error(t, err)
}
