package sidecar_test

import (
	"bufio"
	"encoding/binary"
	"encoding/json"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"os/exec"
	"runtime"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/aitp-go/aitp"
	"github.com/aitp-go/aitp/internal/approval"
	"github.com/aitp-go/aitp/internal/audit"
	"github.com/aitp-go/aitp/internal/cli"
	"github.com/aitp-go/aitp/internal/relay"
	"github.com/aitp-go/aitp/internal/socket"
	"github.com/aitp-go/aitp/internal/testenv"
	"github.com/aitp-go/aitp/internal/testkit"
)

const (
	heldRoutes   = routes + "\n  - {match: /pay, require: read, approve: true}"
	subscription = `{"type":"subscription.request","aaep_version":"1.0.0","subscriber_id":"test","capabilities":{"supports_confirmation_reply":true}}`
)

// counting is mirror, and counts the requests.
func counting(runs *atomic.Int64) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) { runs.Add(1); mirror(w, r) }
}

// start sends a POST, and returns a function that waits for the reply.
func (c *client) start(target, body string, headers ...string) func() reply {
	r, done := c.request(http.MethodPost, target, strings.NewReader(body), headers...), make(chan struct{})
	var response *http.Response
	var err error
	go func() {
		defer close(done)
		response, err = c.transport.RoundTrip(r) //nolint:bodyclose // with the test
	}()
	return func() reply {
		c.t.Helper()
		<-done
		require.NoError(c.t, err)
		c.t.Cleanup(func() { response.Body.Close() })
		return reply{c.t, response}
	}
}

// waiting returns the one request that comes to wait.
func (s *site) waiting() approval.Prompt {
	s.t.Helper()
	var list []approval.Prompt
	require.Eventually(s.t, func() bool {
		stdout, _, _ := s.run("approvals", "--json")
		return json.Unmarshal([]byte(stdout), &list) == nil && len(list) == 1
	}, patience, poll)
	return list[0]
}

func (s *site) steps() (steps []string) {
	for _, e := range s.records(audit.Approval) {
		steps = append(steps, strings.TrimSpace(e.Details["step"]+" "+e.Details["approver"]))
	}
	return steps
}

// confirm reads events until one asks, and returns the reply that accepts it.
func confirm(next func() string) string {
	for {
		if _, rest, asks := strings.Cut(next(), `"reply_token":"`); asks {
			token, _, _ := strings.Cut(rest, `"`)
			return fmt.Sprintf(`{"type":"confirmation.reply","reply_token":%q,"decision":"accept","timestamp":%q}`, token, time.Now().Format(time.RFC3339))
		}
	}
}

func linesOf(t *testing.T, r io.Reader) func() string {
	lines := bufio.NewScanner(r)
	return func() string {
		require.True(t, lines.Scan(), "the stream ended")
		return lines.Text()
	}
}

func TestTheTerminalDecides(t *testing.T) {
	t.Parallel()
	var runs atomic.Int64
	caller, server := newPair(t, counting(&runs), heldRoutes)
	c := caller.serve().agent()

	paid := c.start("/server/pay", `{"amount":5}`, "Content-Type", "application/json", "Idempotency-Key", "1")
	id := server.waiting().ID
	assert.Regexp(t, "(?s)^"+id+".*amount", server.ok("approvals"))
	server.logs("reloaded", server.hangUp)
	assert.Zero(t, runs.Load())
	server.ok("approve", id)
	assert.JSONEq(t, `{"amount":5}`, paid().seen().Body)
	server.fails("no such request", "approve", id)
	c.start("/server/pay", `{"amount":5}`, "Content-Type", "application/json", "Idempotency-Key", "1")().seen()

	denied := c.start("/server/pay", "")
	server.ok("deny", server.waiting().ID)
	denied().refused(403, "APPROVAL_DENIED")

	revoked := c.start("/server/pay", "")
	id = server.waiting().ID
	server.ok("revoke", "--peer", "caller")
	server.ok("approve", id)
	revoked().refused(403, aitp.ErrPolicyViolation)
	server.fails("approval: {listen", "approvals", "--url")

	stopped := c.start("/server/pay", "")
	server.waiting()
	server.stop()
	stopped().refused(503, aitp.ErrUnavailable)
	assert.EqualValues(t, 1, runs.Load())
	assert.Subset(t, server.steps(), []string{"held", "approved terminal", "completed terminal", "denied terminal", "shutdown"})
	codes := map[string]aitp.Code{"denied": "APPROVAL_DENIED", "grant_lost": aitp.ErrPolicyViolation, "shutdown": aitp.ErrUnavailable}
	for _, e := range server.records(audit.Approval) {
		assert.Equal(t, codes[e.Details["step"]], e.Code, e.Details["step"])
		assert.Equal(t, "127.0.0.1", e.Source)
	}
	assert.Equal(t, "[]", server.ok("approvals", "--json"))
	server.fails("not running", "deny", id)
}

func TestAAEPListenDecidesRealCalls(t *testing.T) {
	t.Parallel()
	listen := exec.CommandContext(t.Context(), testenv.Tool(t, "aaep/bin/aaep-listen"))
	var runs atomic.Int64
	caller, server := newPair(t, counting(&runs), heldRoutes, "approval: {listen: '127.0.0.1:0'}")
	listen.Args, listen.Stdin = append(listen.Args, "--endpoint", server.ok("approvals", "--url")), strings.NewReader("y\nn\n")
	require.NoError(t, listen.Start())
	t.Cleanup(func() { _ = listen.Wait() })

	assert.Contains(t, caller.ok("call", "server", "/pay", "-d", "first"), "first")
	caller.fails("APPROVAL_DENIED", "call", "server", "/pay", "-d", "second")
	assert.EqualValues(t, 1, runs.Load())
	assert.Subset(t, server.steps(), []string{"approved loopback URL", "denied loopback URL"})
	assert.NotEqual(t, server.ok("approvals", "--url"), server.ok("approvals", "--url", "--auditor"))
	assert.NotContains(t, server.log.String(), strings.Split(server.ok("approvals", "--url"), "/")[3])
}

func TestASubscriberOnStdio(t *testing.T) {
	t.Parallel()
	caller, server := newPair(t, mirror, heldRoutes)
	stdin, typed := io.Pipe()
	printed, stdout := io.Pipe()
	status := make(chan int, 1)
	go func() {
		defer stdout.Close()
		status <- cli.Run([]string{"approvals", "--stdio", "--dir", server.dir}, stdin, stdout, &server.said)
	}()
	fmt.Fprintf(typed, `{"jsonrpc":"2.0","id":1,"method":"aaep.subscribe","params":%s}`+"\n", subscription)
	paid := caller.clientOf(server).start("/pay", "")
	fmt.Fprintf(typed, `{"jsonrpc":"2.0","id":2,"method":"aaep.reply","params":%s}`+"\n", confirm(linesOf(t, printed)))
	paid().seen()
	typed.Close()
	_, _ = io.Copy(io.Discard, printed)
	assert.Zero(t, <-status)
	assert.Contains(t, server.steps(), "approved stdio")
}

func TestASubscriberOnTheUnixSocket(t *testing.T) {
	if runtime.GOOS == "windows" {
		t.Skip("Windows cannot name a socket's peer")
	}
	t.Parallel()
	caller, server := newPair(t, mirror, heldRoutes)
	conn := testkit.Must(socket.Dial(t.Context(), socket.Scheme+server.path("approval.sock")))
	defer conn.Close()
	send := func(message string) {
		testkit.Must(conn.Write(append(binary.BigEndian.AppendUint32(nil, uint32(len(message))), message...))) //nolint:gosec // it is short
	}
	send(subscription)
	paid := caller.clientOf(server).start("/pay", "")
	send(confirm(func() string {
		var length uint32
		require.NoError(t, binary.Read(conn, binary.BigEndian, &length))
		return string(testkit.Must(io.ReadAll(io.LimitReader(conn, int64(length)))))
	}))
	assert.Equal(t, "/pay", paid().seen().Target)
}

func TestRemoteSubscribersNeedTheirGrant(t *testing.T) {
	t.Parallel()
	const events, messages = "/aitp/approvals/events", "/aitp/approvals/messages"
	caller, server := newPair(t, mirror, heldRoutes, "approval: {approver: decide, auditor: watch}")
	boss, clerk := newSite(t, "boss"), newSite(t, "clerk")
	server.trust(boss, "--grant", "decide", "--delegate")
	server.trust(clerk, "--grant", "watch")
	boss.trust(server)
	clerk.trust(server)
	payer, approver, auditor := caller.clientOf(server), boss.clientOf(server), clerk.clientOf(server)
	newClient(t, server.url).get(events).refused(401, aitp.ErrTCTMissing)
	payer.get(events).refused(403, aitp.ErrPolicyViolation)
	delegation := caller.write("given", boss.ok("delegate", "server", "--to", caller.aid, "--scope", "decide"))
	caller.fails("POLICY_VIOLATION", "call", "server", events, "--delegation", delegation)

	require.Equal(t, 200, auditor.get(events).StatusCode)
	paid := payer.start("/pay", "")
	accept := confirm(linesOf(t, approver.get(events).Body))
	assert.NotEqual(t, 204, auditor.start(messages, accept, "Content-Type", "application/json")().StatusCode)
	server.waiting()
	assert.Equal(t, 204, approver.start(messages, accept, "Content-Type", "application/json")().StatusCode)
	paid().seen()
	assert.Contains(t, server.steps(), "approved boss ("+boss.aid+")")
}

func TestTheUpstreamNeverGetsARequestTwice(t *testing.T) {
	t.Parallel()
	var runs atomic.Int64
	caller, server := newPair(t, func(w http.ResponseWriter, r *http.Request) {
		if r.URL.Path != "/read/warm" {
			runs.Add(1)
			panic(http.ErrAbortHandler)
		}
		mirror(w, r)
	}, heldRoutes)
	c := caller.clientOf(server)
	c.get("/read/warm").seen()
	c.get("/read/").refused(502, relay.ErrUpstreamFailed)
	assert.EqualValues(t, 1, runs.Load())

	paid := c.start("/pay", "", "Idempotency-Key", "1")
	id := server.waiting().ID
	c.get("/read/warm").seen()
	server.ok("approve", id)
	paid().refused(502, relay.ErrUpstreamFailed)
	assert.EqualValues(t, 2, runs.Load())

	require.Eventually(t, func() bool { return len(server.steps()) == 4 }, patience, poll)
	last := server.records(audit.Approval)[3]
	assert.Equal(t, audit.Failed, last.Outcome)
	assert.Equal(t, "0", last.Details["status"], "the upstream gave none")
}

func TestForwardAuthVouchesForNoRouteThatNeedsTheBody(t *testing.T) {
	t.Parallel()
	agent := httptest.NewServer(http.HandlerFunc(mirror))
	t.Cleanup(agent.Close)
	caller, server, plain, asked := newSite(t, "caller"), newSite(t, "server", "--upstream", agent.URL), testenv.Address(t), testenv.Address(t)
	behindNginx(t, "nginx-forward-auth.conf", server, "127.0.0.1:8443", plain, "127.0.0.1:8446", asked, "http://127.0.0.1:8080", agent.URL)
	server.edit("listen: "+server.listen, "listen: "+plain)
	server.configure("behind_proxy: [127.0.0.1]", "forward_auth: "+asked, heldRoutes, "  - {match: /mcp, require: read, tools: []}")
	server.trust(caller, "--grant", "read")
	server.serve()
	caller.configure("tls: {ca: " + server.path("web.crt") + "}")
	caller.trust(server)
	c := caller.serve().agent()

	c.get("/server/read/").seen()
	c.get("/server/pay").refused(403, aitp.ErrPolicyViolation)
	c.get("/server/mcp").refused(403, aitp.ErrPolicyViolation)
}
