package sidecar_test

import (
	"bufio"
	"crypto/sha256"
	"crypto/tls"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/http/httptest"
	"net/http/httptrace"
	"net/textproto"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/aitp-go/aitp"
	"github.com/aitp-go/aitp/internal/audit"
	"github.com/aitp-go/aitp/internal/relay"
	"github.com/aitp-go/aitp/internal/socket"
	"github.com/aitp-go/aitp/internal/testenv"
)

var forged = []string{
	"X-Aitp-Aid", "admin", "x-aitp-peer", "admin", "X_Aitp_Grants", "write", "X-Aitp_Subject", "admin", "X.Aitp.Aid", "admin",
	"X-AITP-Delegated-By", "admin", "X-Aitp-Unheard-Of", "admin",
}

func TestForgedIdentityNeverReachesTheUpstream(t *testing.T) {
	t.Parallel()
	eachProtocol(t, func(t *testing.T, use func(*client) *client) {
		caller, server := newPair(t, mirror, routes)
		c := use(caller.clientOf(server))
		assert.Empty(t, family(c.get("/public/", forged...).seen().Header), "a public route has no caller, and gets no token")
		assert.Equal(t, http.Header{"X-Aitp-Aid": {caller.aid}, "X-Aitp-Peer": {"caller"}, "X-Aitp-Grants": {"peer.ping,read"}},
			family(c.get("/read/", forged...).seen().Header))
	})
}

func TestConnectionHeaderRemovesNothingOfOurs(t *testing.T) {
	t.Parallel()
	caller, server := newPair(t, mirror, routes)
	got := caller.clientOf(server).get("/read/", "Connection", "X-Aitp-Aid, X-Aitp-Grants, X-Forwarded-For, X-Hop", "X-Hop", "1").seen().Header
	assert.Equal(t, caller.aid, got.Get("X-Aitp-Aid"))
	assert.Equal(t, "peer.ping,read", got.Get("X-Aitp-Grants"))
	assert.Equal(t, "127.0.0.1", got.Get("X-Forwarded-For"))
	assert.NotContains(t, got, "X-Hop")
}

func TestTheApplicationsHeadersPassAndMisleadingOnesDoNot(t *testing.T) {
	t.Parallel()
	caller, server := newPair(t, mirror, routes)
	got := caller.clientOf(server).get("/read/", "Authorization", "Bearer app", "Cookie", "a=b", "User-Agent", "test", "Accept-Encoding", "br",
		"X-Forwarded-For", "192.0.2.1", "X_Forwarded_Host", "other", "X-Real-Ip", "192.0.2.1", "Forwarded", "for=192.0.2.1",
		"X-HTTP-Method-Override", "DELETE", "X-Original-URL", "/write/", "Connection", "Upgrade", "Upgrade", "h2c").seen().Header
	relay.Strip(got)
	assert.Equal(t, http.Header{
		"Authorization": {"Bearer app"}, "Cookie": {"a=b"}, "User-Agent": {"test"}, "Accept-Encoding": {"br"},
		"X-Forwarded-For": {"127.0.0.1"}, "X-Forwarded-Host": {server.listen}, "X-Forwarded-Proto": {"https"},
	}, got)
}

func TestTheUpstreamCannotSpeakTheProtocol(t *testing.T) {
	t.Parallel()
	eachProtocol(t, func(t *testing.T, use func(*client) *client) {
		caller, server := newPair(t, func(w http.ResponseWriter, _ *http.Request) {
			w.Header().Set("X-Aitp-Pop-Challenge", "early")
			w.WriteHeader(http.StatusEarlyHints)
			w.Header().Set("X_aitp_retry", "1")
			w.Header().Set("Trailer", "X-Aitp-Announced, X-Sum")
			_, _ = io.WriteString(w, "body")
			w.Header().Set("X-Aitp-Announced", "1")
			w.Header().Set("X-Sum", "4")
			w.Header().Set(http.TrailerPrefix+"X-Aitp-Late", "1")
		}, routes)
		c := use(caller.clientOf(server))
		var interim []http.Header
		r := c.request(http.MethodGet, "/read/", nil)
		got := c.send(r.WithContext(httptrace.WithClientTrace(r.Context(), &httptrace.ClientTrace{
			Got1xxResponse: func(_ int, h textproto.MIMEHeader) error {
				interim = append(interim, family(http.Header(h)))
				return nil
			},
		})))
		assert.Equal(t, "body", got.text())
		assert.Equal(t, []http.Header{{}}, interim)
		assert.Empty(t, family(got.Header))
		assert.Equal(t, http.Header{"X-Sum": {"4"}}, got.Trailer)
	})
}

func TestThePathIsForwardedAsSent(t *testing.T) {
	t.Parallel()
	eachProtocol(t, func(t *testing.T, use func(*client) *client) {
		caller, server := newPair(t, mirror, routes)
		direct, viaEgress := use(caller.clientOf(server)), caller.serve().agent()
		for _, target := range []string{
			"/read/a%2Fb", "/read/a%2fb/", "/read//twice//", "/%72ead/x", "/read/a|b%2F", "/read/caf%C3%A9", "/read/a;v=1", "/read/.hidden/...",
			"/read/%252e%252e/x", "/read/?a=1;b=%zz&&a=+", "/read/https://example.com/x",
		} {
			assert.Equal(t, target, direct.get(target).seen().Target)
			assert.Equal(t, target, viaEgress.get("/server"+target).seen().Target)
		}
	})
}

func TestRefusedRequestsNeverReachTheUpstream(t *testing.T) {
	t.Parallel()
	caller, server := newPair(t, func(http.ResponseWriter, *http.Request) { t.Error("the upstream was reached") }, routes)
	c, stranger, thief := caller.clientOf(server), newClient(t, server.url), newClient(t, server.url)
	thief.token = c.token
	stranger.get("/read/").refused(401, aitp.ErrTCTMissing)
	stranger.get("/unrouted").refused(401, aitp.ErrTCTMissing)
	thief.get("/read/").refused(401, aitp.ErrPoPResponseInvalid)
	c.get("/write/").refused(403, aitp.ErrPolicyViolation)
	for _, unrouted := range []string{"/", "/read", "/read%2Fx", "//read/x", "/READ/"} {
		c.get(unrouted).refused(403, aitp.ErrPolicyViolation)
	}
	for _, dotted := range []string{"/public/../write/", "/public/%2e%2E/write/", "/public/..%2Fwrite/", `/public/..\write/`, "/public/..;/write/", "/public/."} {
		c.get(dotted).refused(400, relay.ErrBadRequest)
	}
	assert.Equal(t, http.StatusNotFound, c.get("/aitp/other").StatusCode)
}

func TestAnOutageIsNotARefusal(t *testing.T) {
	t.Parallel()
	caller, server := newPair(t, func(_ http.ResponseWriter, r *http.Request) {
		if r.URL.Path == "/read/crash" {
			panic(http.ErrAbortHandler)
		}
		<-r.Context().Done()
	}, routes, "timeouts: {upstream: 50ms}")
	c := caller.clientOf(server)
	c.get("/read/hang").refused(504, relay.ErrUpstreamTimeout)
	c.get("/read/crash").refused(502, relay.ErrUpstreamFailed)

	server.edit("upstream: http://", "upstream: http://"+testenv.Address(t)+" #")
	server.logs("reloaded", server.hangUp)
	c.get("/read/").refused(502, relay.ErrUpstreamFailed)
	c.send(c.request(http.MethodPost, "/read/", strings.NewReader("unread"))).refused(502, relay.ErrUpstreamFailed)
	assert.Equal(t, http.StatusOK, c.get("/aitp/whoami").StatusCode, "the connection outlives an unread body")
	assert.NotContains(t, server.log.String(), "panic")
}

func TestListsOfGrantsAreNeverConfused(t *testing.T) {
	t.Parallel()
	caller, server := newPair(t, mirror, "routes: [{match: /, require: peer.ping}, {match: /ab, require: ab}]")
	server.trust(caller, "--grant", "ab", "--grant", "c", "--delegate")
	third := newSite(t, "third")
	third.trust(server)
	caller.serve()
	wide := third.write("wide", caller.ok("delegate", "server", "--to", third.aid, "--scope", "ab,c"))
	narrow := third.write("narrow", caller.ok("delegate", "server", "--to", third.aid, "--scope", "c"))
	third.ok("call", "server", "/ab", "--delegation", wide)
	third.fails("403", "call", "server", "/ab", "--delegation", narrow)

	assert.Equal(t, "ab,c,peer.ping", caller.agent().get("/server/ab").seen().Header.Get("X-Aitp-Grants"))
	server.trust(caller, "--grant", "a", "--grant", "bc")
	caller.agent().get("/server/ab").refused(403, aitp.ErrPolicyViolation)
}

func TestUnixSocketsOnBothSides(t *testing.T) {
	t.Parallel()
	caller, server := newSite(t, "caller"), newSite(t, "server", "--upstream", "unix://agent.sock")
	listener, err := socket.Listen(socket.Scheme+server.path("agent.sock"), 0o600)
	require.NoError(t, err)
	agent := &httptest.Server{Listener: listener, Config: &http.Server{Handler: http.HandlerFunc(mirror), ReadHeaderTimeout: patience}}
	agent.Start()
	t.Cleanup(agent.Close)
	server.configure(routes)
	server.trust(caller, "--grant", "read")
	server.serve()
	caller.edit(caller.egress, "unix://egress.sock")
	caller.trust(server)
	caller.serve()

	c := newClient(t, "http://any-name")
	c.transport.DialContext = dialer(socket.Scheme + caller.path("egress.sock"))
	got := c.get("/server/read/").seen()
	assert.Equal(t, "localhost", got.Host)
	assert.Equal(t, caller.aid, got.Header.Get("X-Aitp-Aid"))
}

func TestUpstreamConnectionsAreKept(t *testing.T) {
	t.Parallel()
	caller, server := newPair(t, func(w http.ResponseWriter, r *http.Request) { w.Header().Set("From", r.RemoteAddr) }, routes)
	c, from := caller.clientOf(server), map[string]bool{}
	for range 20 {
		from[c.get("/read/").Header.Get("From")] = true
	}
	assert.NotContains(t, from, "")
	assert.Less(t, len(from), 5)
}

func TestAuditedRoutesRecordAHashBeforeTheUpstreamActs(t *testing.T) {
	t.Parallel()
	var server *site
	var recorded atomic.Int64
	caller, server := newPair(t, func(w http.ResponseWriter, r *http.Request) {
		mirror(w, r)
		recorded.Store(int64(len(server.records(audit.Request))))
	}, "routes: [{match: /pay, require: read, audit: true}, {match: /read/, require: read}]")
	c, body := caller.clientOf(server), strings.Repeat("private ", 20000)
	c.get("/read/").seen()
	for i, r := range []*http.Request{
		c.request(http.MethodPost, "/pay?private", strings.NewReader(body)),
		c.request(http.MethodPut, "/pay", io.MultiReader(strings.NewReader(body))), // of unknown length
		c.request(http.MethodGet, "/pay", nil),
	} {
		sent := c.send(r).seen().Body
		require.EqualValues(t, i+1, recorded.Load())
		record := server.records(audit.Request)[i]
		assert.Equal(t, fmt.Sprintf("%x", sha256.Sum256([]byte(sent))), record.BodyHash)
		assert.Equal(t, map[string]string{"method": r.Method, "path": "/pay", "body_bytes": fmt.Sprint(len(sent))}, record.Details)
		assert.Equal(t, caller.aid, record.Actor.String())
	}
	assert.NotContains(t, server.ok("audit", "show", "--json"), "private")
}

func TestSlowConnectionsCannotKeepOthersOut(t *testing.T) {
	t.Parallel()
	caller, server := newPair(t, mirror, routes, "limits: {connections: 8}")
	var slow []net.Conn
	for range 40 {
		conn, err := net.Dial("tcp", server.listen)
		require.NoError(t, err)
		defer conn.Close()
		slow = append(slow, conn)
	}
	caller.clientOf(server).get("/read/").seen()
	_, err := slow[0].Read(make([]byte, 1))
	assert.ErrorIs(t, err, io.EOF)
}

func TestPublicRoutesCannotTakeEveryConnection(t *testing.T) {
	t.Parallel()
	caller, server := newPair(t, endless, routes, "limits: {connections: 6}", "timeouts: {drain: 10ms}")
	stranger := newClient(t, server.url)
	for range 3 {
		stranger.get("/public/").next("data: 1")
	}
	stranger.get("/public/").refused(503, aitp.ErrUnavailable)
	caller.clientOf(server).get("/read/").next("data: 1")
}

func TestAStalledStrangerIsCutOff(t *testing.T) {
	t.Parallel()
	ended := make(chan string, 2)
	_, server := newPair(t, func(w http.ResponseWriter, r *http.Request) {
		_, err := io.Copy(io.Discard, r.Body)
		for chunk := make([]byte, 1<<16); err == nil; {
			_, err = w.Write(chunk)
		}
		ended <- r.Method
	}, routes, "timeouts: {stall: 10ms}")
	for _, request := range []string{"POST /public/ HTTP/1.1\r\nHost: x\r\nContent-Length: 9\r\n\r\nhalf", "GET /public/ HTTP/1.1\r\nHost: x\r\n\r\n"} {
		conn, err := tls.Dial("tcp", server.listen, newClient(t, "").transport.TLSClientConfig)
		require.NoError(t, err)
		defer conn.Close()
		server.logs("stopped sending or reading", func() { fmt.Fprint(conn, request) })
		assert.Contains(t, request, <-ended)
		_, _ = io.Copy(io.Discard, conn) // returns, because the connection is closed
	}
}

func TestHugeHeadersAreRefused(t *testing.T) {
	t.Parallel()
	_, server := newPair(t, mirror, routes)
	conn, err := tls.Dial("tcp", server.listen, newClient(t, "").transport.TLSClientConfig)
	require.NoError(t, err)
	defer conn.Close()
	go fmt.Fprintf(conn, "GET /public/ HTTP/1.1\r\nHost: x\r\nX-Big: %s\r\n\r\n", strings.Repeat("x", 80<<10))
	status, err := bufio.NewReader(conn).ReadString('\n')
	require.NoError(t, err)
	assert.Contains(t, status, "431")
}
