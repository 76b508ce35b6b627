//go:build unix

package sidecar_test

import (
	"context"
	"net/http"
	"net/http/httptest"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"sync"
	"syscall"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/aitp-go/aitp"
	"github.com/aitp-go/aitp/internal/audit"
	"github.com/aitp-go/aitp/internal/relay"
	"github.com/aitp-go/aitp/internal/socket"
	"github.com/aitp-go/aitp/internal/testenv"
	"github.com/aitp-go/aitp/internal/testkit"
)

// startService runs a program until it listens on an address.
func startService(t *testing.T, address, name string, args ...string) (stop func()) {
	t.Helper()
	var output syncBuffer
	command := exec.Command(testenv.Program(t, name), args...)
	command.Stdout, command.Stderr = &output, &output
	require.NoError(t, command.Start())
	stop = sync.OnceFunc(func() {
		_ = command.Process.Signal(syscall.SIGTERM)
		_ = command.Wait()
	})
	t.Cleanup(stop)
	require.Eventually(t, func() bool {
		conn, err := socket.Dial(context.Background(), address)
		return err == nil && conn.Close() == nil
	}, patience, poll, "%s", &output)
	return stop
}

// behindNginx runs nginx with a server block from the examples, at the site's URL.
func behindNginx(t *testing.T, example string, server *site, addresses ...string) {
	server.certify()
	block := strings.NewReplacer(append(addresses, "listen 443", "listen "+server.listen, "/etc/ssl/agent", server.path("web"))...).
		Replace(string(testkit.Must(os.ReadFile(filepath.Join(testenv.Root(t), "examples/deploy", example)))))
	var temporary string
	for _, kind := range []string{"client_body", "proxy", "fastcgi", "uwsgi", "scgi"} {
		temporary += kind + "_temp_path " + kind + ";\n"
	}
	conf := server.write("nginx.conf", "daemon off; master_process off; pid nginx.pid; events {}\nhttp {\naccess_log off;\n"+temporary+block+"}\n")
	startService(t, server.listen, "nginx", "-p", server.dir, "-e", "stderr", "-c", conf)
}

func TestForwardAuthWithNginx(t *testing.T) {
	t.Parallel()
	agent := httptest.NewServer(http.HandlerFunc(mirror))
	t.Cleanup(agent.Close)
	caller, server, plain, asked := newSite(t, "caller"), newSite(t, "server"), testenv.Address(t), testenv.Address(t)
	behindNginx(t, "nginx-forward-auth.conf", server, "127.0.0.1:8443", plain, "127.0.0.1:8446", asked, "http://127.0.0.1:8080", agent.URL)
	server.edit("listen: "+server.listen, "listen: "+plain)
	server.configure("behind_proxy: [127.0.0.1]", "forward_auth: "+asked, routes, `  - {match: "POST /pay", require: read, audit: true}`)
	server.trust(caller, "--grant", "read")
	server.serve()
	caller.configure("tls: {ca: " + server.path("web.crt") + "}")
	caller.trust(server)
	c, stranger := caller.serve().agent(), newClient(t, server.url)

	got := c.get("/server/read/a%2Fb//c?x=1", "Authorization", "Bearer app").seen()
	assert.Equal(t, "/read/a%2Fb//c?x=1", got.Target)
	assert.Equal(t, "Bearer app", got.Header.Get("Authorization"))
	assert.Equal(t, http.Header{"X-Aitp-Aid": {caller.aid}, "X-Aitp-Peer": {"caller"}, "X-Aitp-Grants": {"peer.ping,read"}}, family(got.Header))
	upload := strings.Repeat("x", 200<<10)
	assert.Equal(t, upload, c.send(c.request(http.MethodPost, "/server/pay", strings.NewReader(upload))).seen().Body)
	assert.Empty(t, server.records(audit.Request)[0].BodyHash, "the body was never seen")

	c.get("/server/write/").refused(403, aitp.ErrPolicyViolation)
	c.get("/server/pay").refused(403, aitp.ErrPolicyViolation)
	stranger.get("/read/", "X-Forwarded-Uri", "/public/").refused(401, aitp.ErrTCTMissing)
	stranger.get("/read/../public/").refused(403, relay.ErrBadRequest)
	stranger.get("/read/../aitp/whoami").refused(400, relay.ErrBadRequest)
	stranger.get("/public/", "X-Aitp-Unheard-Of", "admin").refused(403, relay.ErrBadRequest)
	assert.Empty(t, family(stranger.get("/public/", "X_Aitp_Aid", "admin", "X-Aitp-Tct", "junk").seen().Header))
	newClient(t, "http://"+asked).get("/public/").refused(403, relay.ErrBadRequest)

	server.ok("revoke", "--peer", "caller")
	c.get("/server/read/").seen()
	assert.Len(t, server.tokens(), 2, "the refusal reached the caller, which shook hands again")
	server.stop()
	stranger.get("/public/").refused(503, aitp.ErrUnavailable)
}

func TestAPlainListenerBehindNginx(t *testing.T) {
	t.Parallel()
	agent := httptest.NewServer(http.HandlerFunc(mirror))
	t.Cleanup(agent.Close)
	caller, server, plain := newSite(t, "caller"), newSite(t, "server", "--upstream", agent.URL), testenv.Address(t)
	behindNginx(t, "nginx-tls.conf", server, "127.0.0.1:8443", plain)
	server.edit("listen: "+server.listen, "listen: "+plain)
	server.configure("behind_proxy: [127.0.0.1]", routes)
	server.trust(caller, "--grant", "read")
	server.serve()
	caller.configure("tls: {ca: " + server.path("web.crt") + "}")
	caller.trust(server)

	assert.Equal(t, caller.aid, caller.serve().agent().get("/server/read/").seen().Header.Get("X-Aitp-Aid"))
	assert.NotContains(t, server.log.String(), "aitp refusal", "a routine challenge is not one")
	thief := newClient(t, server.url)
	thief.token = caller.ok("handshake", "server")
	thief.get("/read/").refused(401, aitp.ErrPoPResponseInvalid)
	assert.Equal(t, "127.0.0.1", thief.get("/public/", "X-Forwarded-For", "192.0.2.1").seen().Header.Get("X-Forwarded-For"))
	proxy := newClient(t, "http://"+plain)
	assert.Equal(t, "192.0.2.1", proxy.get("/public/", "X-Forwarded-For", "192.0.2.1").seen().Header.Get("X-Forwarded-For"))

	server.edit("[127.0.0.1]", "[192.0.2.0/24]")
	server.logs("reloaded", server.hangUp)
	proxy.get("/read/").refused(403, aitp.ErrPolicyViolation)
}

func TestReplicasShareRedis(t *testing.T) {
	t.Parallel()
	address, metrics := testenv.Address(t), testenv.Address(t)
	stopRedis := startService(t, address, "redis-server", "--bind", "127.0.0.1", "--port", strings.TrimPrefix(address, "127.0.0.1:"),
		"--save", "", "--dir", t.TempDir(), "--requirepass", "hunter2")
	store := "store: redis://:hunter2@" + address
	caller, server := newPair(t, mirror, routes, store, "store_staleness: 1s", "metrics: "+metrics)
	replica := &site{t: t, dir: t.TempDir()}
	replica.ok("init", "--url", server.url, "--key", server.path("key.pem"))
	replica.configure(store)
	assert.NotContains(t, replica.ok("check"), "hunter2")

	c := caller.clientOf(server)
	c.get("/read/").seen()
	replica.ok("revoke", replica.tokens()[0].ID)
	assert.Eventually(t, func() bool { return c.get("/read/").StatusCode == http.StatusUnauthorized }, patience, 10*poll)

	c = caller.clientOf(server)
	stopRedis()
	assert.Eventually(t, func() bool { return c.get("/read/").StatusCode == http.StatusServiceUnavailable }, patience, 10*poll)
	newClient(t, "http://"+metrics).get("/readyz").refused(503, aitp.ErrUnavailable)
	replica.fails("store", "tokens")
	assert.NotContains(t, server.log.String()+replica.said.String(), "hunter2")
}

func TestASignerThatIsGone(t *testing.T) {
	t.Parallel()
	dir := testkit.Must(os.MkdirTemp("", "agent")) // short, as a socket's path must be
	t.Cleanup(func() { _ = os.RemoveAll(dir) })
	agentSocket, keyFile := filepath.Join(dir, "s"), filepath.Join(dir, "id")
	run := func(name string, args ...string) {
		command := exec.Command(testenv.Program(t, name), args...)
		command.Env = []string{"SSH_AUTH_SOCK=" + agentSocket}
		output, err := command.CombinedOutput()
		require.NoError(t, err, "%s", output)
	}
	startAgent := func() func() {
		defer run("ssh-add", keyFile)
		return startService(t, socket.Scheme+agentSocket, "ssh-agent", "-D", "-a", agentSocket)
	}
	run("ssh-keygen", "-t", "ed25519", "-N", "", "-f", keyFile)
	stopAgent := startAgent()
	caller, server := newSite(t, "caller"), newSite(t, "server", "--key", "ssh-agent:?socket="+agentSocket)
	assert.NoFileExists(t, server.path("key.pem"))
	server.trust(caller)
	server.serve()
	caller.trust(server)
	caller.serve().ok("call", "server", "/aitp/whoami")

	stopAgent()
	server.ok("revoke", "--peer", "caller")
	caller.agent().get("/server/aitp/whoami").refused(503, aitp.ErrUnavailable)
	stopAgent = startAgent()
	caller.ok("call", "server", "/aitp/whoami")

	server.stop()
	stopAgent()
	assert.NotEmpty(t, server.ok("revoke", "--peer", "caller"))
	server.ok("audit", "verify", "--aid", server.aid)
	assert.GreaterOrEqual(t, len(server.records(audit.Revocation)), 2)
	server.fails("key:", "serve")
}

func TestRootDoesNotLockAUserOut(t *testing.T) {
	t.Parallel()
	if os.Geteuid() != 0 {
		t.Skip("only root can give a file away")
	}
	s := newSite(t, "server")
	s.tokens()
	for _, name := range []string{"peer.lock", "aitp-peer.yaml"} {
		require.NoError(t, os.Chown(s.path(name), 1234, 1234))
	}
	s.fails("sudo -u '#1234'", "tokens")
	s.fails("sudo -u '#1234'", "trust", "self", s.aid)
}
