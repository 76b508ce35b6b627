package peer_test

import (
	"log/slog"
	"net"
	"net/http"
	"net/http/httptest"
	"os"
	"strings"
	"sync"
	"syscall"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/aitp-go/aitp"
	"github.com/aitp-go/aitp/internal/testkit"
	"github.com/aitp-go/aitp/peer"
)

// An exhausted listener has no descriptor for its first connection.
type exhausted struct {
	net.Listener
	once sync.Once
}

func (l *exhausted) Accept() (conn net.Conn, err error) {
	l.once.Do(func() { err = &net.OpError{Op: "accept", Err: os.NewSyscallError("accept", syscall.EMFILE)} })
	if err != nil {
		return nil, err
	}
	return l.Listener.Accept()
}

func TestTheServersOwnFaultsAreErrorsAndAStrangersAreNot(t *testing.T) {
	a := newWorld(t, aitp.V03, "https").agent("server", func(c *peer.Config) { c.Logger = slog.New(slog.DiscardHandler) })
	server := a.Server(http.HandlerFunc(func(_ http.ResponseWriter, r *http.Request) { panic(r.Proto) }))
	a.update(func(c *peer.Config) {
		c.Logger = slog.New(slog.NewTextHandler(a, &slog.HandlerOptions{Level: slog.LevelDebug}))
	})
	listener := testkit.Must(net.Listen("tcp", "127.0.0.1:0"))
	go server.ServeTLS(&exhausted{Listener: listener}, "", "") //nolint:errcheck // ends with Close
	defer server.Close()

	for _, h2 := range []bool{false, true} {
		client := a.plain()
		client.Transport.(*http.Transport).ForceAttemptHTTP2 = h2
		require.Error(t, do(client, request(t, http.MethodGet, "https://"+listener.Addr().String(), nil)).err)
	}
	do(a.plain(), request(t, http.MethodGet, "http://"+listener.Addr().String(), nil))
	assert.EventuallyWithT(t, func(t *assert.CollectT) {
		for _, line := range []string{
			`ERROR msg="http: Accept error`, `ERROR msg="http: panic serving`, `ERROR msg="http2: panic serving`, `DEBUG msg="http: TLS handshake error`,
		} {
			assert.Contains(t, a.logged(), line)
		}
	}, 10*time.Second, 5*time.Millisecond)
}

// This is how net/http presents such a stream, which may stay open for ever.
func TestAnHTTP2MessageThatClaimsToBeEmptyIsNotAwaitedForEver(t *testing.T) {
	server := newWorld(t, aitp.V03, "https").agent("server")
	w := &deadlineRecorder{ResponseRecorder: httptest.NewRecorder()}
	var whileReading time.Time
	r := httptest.NewRequest(http.MethodPost, server.url(helloPath), &endingBody{Reader: strings.NewReader(""), atEnd: func() { whileReading = w.deadline }})
	r.ProtoMajor, r.ContentLength = 2, 0
	r.Header.Set("Content-Length", "0")
	server.Handler().ServeHTTP(w, r)
	assert.False(t, whileReading.IsZero())
}
