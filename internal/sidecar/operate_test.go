package sidecar_test

import (
	"crypto/x509"
	"encoding/json"
	"encoding/pem"
	"io"
	"net"
	"net/http"
	"os"
	"regexp"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/aitp-go/aitp"
	"github.com/aitp-go/aitp/aid"
	"github.com/aitp-go/aitp/internal/admin"
	"github.com/aitp-go/aitp/internal/audit"
	"github.com/aitp-go/aitp/internal/config"
	"github.com/aitp-go/aitp/internal/keys"
	"github.com/aitp-go/aitp/internal/testenv"
	"github.com/aitp-go/aitp/internal/testkit"
)

func (s *site) tokens() (tokens []admin.IssuedToken) {
	require.NoError(s.t, json.Unmarshal([]byte(s.ok("tokens", "--json")), &tokens))
	return tokens
}

// certify writes web.crt and web.key for loopback, and returns the certificate.
func (s *site) certify() *x509.Certificate {
	key := testkit.Must(aid.Generate(aid.P256))
	leaf := testkit.Must(keys.SelfSigned(key, s.url, time.Now())).Leaf
	s.write("web.crt", string(pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: leaf.Raw})))
	s.write("web.key", string(pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: testkit.Must(x509.MarshalPKCS8PrivateKey(key.Signer()))})))
	return leaf
}

func TestAReloadIsWholeOrNothing(t *testing.T) {
	t.Parallel()
	_, server := newPair(t, mirror, routes)
	served := func() *x509.Certificate { return newClient(t, server.url).get("/public/").TLS.PeerCertificates[0] }
	first, second := served(), server.certify()
	server.configure("tls: {cert: web.crt, key: web.key, ca: roots.pem}")
	server.edit("/write/, require: write", "/write/, public: true")

	server.logs("tls.ca", server.hangUp)
	assert.Equal(t, first, served())
	newClient(t, server.url).get("/write/").refused(401, aitp.ErrTCTMissing)
	before := server.read(config.FileName)
	server.fails("nothing was changed", "untrust", "caller")
	assert.Equal(t, before, server.read(config.FileName))

	server.write("roots.pem", server.read("web.crt"))
	server.logs("reloaded", server.hangUp)
	assert.Equal(t, second, served())
	newClient(t, server.url).get("/write/").seen()

	server.edit("listen: "+server.listen, "listen: "+testenv.Address(t))
	server.logs("listen: it cannot change while the peer runs", server.hangUp)
}

func TestDrainingLetsRequestsFinishAndThenEndsStreams(t *testing.T) {
	t.Parallel()
	finish, metrics := make(chan struct{}), testenv.Address(t)
	caller, server := newPair(t, func(w http.ResponseWriter, r *http.Request) {
		if r.URL.Path == "/read/endless" {
			endless(w, r)
			return
		}
		_ = http.NewResponseController(w).Flush()
		<-finish
		_, _ = io.WriteString(w, "done")
	}, routes, "metrics: "+metrics, "timeouts: {drain: 2s}")
	c, probe := caller.clientOf(server), newClient(t, "http://"+metrics)
	slow, stream := c.get("/read/slow"), c.get("/read/endless")
	assert.Equal(t, "ok\n", probe.get("/readyz").text())

	server.logs("draining", func() { go server.stop() })
	probe.get("/readyz").refused(503, aitp.ErrUnavailable)
	assert.Equal(t, "ok\n", probe.get("/healthz").text())
	close(finish)
	assert.Equal(t, "done", slow.text())
	_, err := io.ReadAll(stream.Body)
	assert.Error(t, err)
	server.stop()
	assert.NoFileExists(t, server.path("admin.sock"))
}

func TestMetricsCountWithBoundedLabels(t *testing.T) {
	t.Parallel()
	metrics := testenv.Address(t)
	caller, server := newPair(t, mirror, routes, "metrics: "+metrics)
	c := caller.clientOf(server)
	c.get("/read/chosen-by-caller").seen()
	c.get("/chosen-by-caller").refused(403, aitp.ErrPolicyViolation)
	c.send(c.request(http.MethodPost, "/aitp/handshake/hello", strings.NewReader("junk"))).text()
	server.logs("reloaded", server.hangUp)
	server.ok("revoke", "--peer", "caller")

	got := newClient(t, "http://"+metrics).get("/metrics").text()
	for _, line := range []string{
		`aitp_events_total{kind="handshake"} 1`, `aitp_events_total{kind="issue"} 1`, `aitp_events_total{kind="revocation"} 1`,
		`aitp_refusals_total{code="POLICY_VIOLATION",step="request"} 1`, `aitp_refusals_total{code="INVALID_ENVELOPE",step="format"} 1`,
		`aitp_handshake_duration_seconds_count{role="responder"} 1`, `aitp_request_duration_seconds_count{listener="ingress",status="4xx"} 2`,
		`aitp_reloads_total{outcome="ok"} 1`, `aitp_rules 1`,
	} {
		assert.Contains(t, got, line+"\n")
	}
	assert.Regexp(t, `aitp_key_age_seconds \d+\.\d+\n`, got)
	assert.Regexp(t, `aitp_manifest_age_seconds \d+\.\d+\n`, got)
	assert.Contains(t, got, "aitp_issuer_keys_age_seconds 0\n")
	assert.NotContains(t, got, "chosen-by-caller")
	assert.NotContains(t, got, caller.aid)

	manual := string(testkit.Must(os.ReadFile("../../docs/sidecar.md")))
	for line := range strings.Lines(got) {
		if name, ok := strings.CutPrefix(line, "# TYPE aitp_"); ok {
			assert.Contains(t, manual, "`aitp_"+strings.Fields(name)[0])
		}
	}
}

func TestJSONLogsKeepAStrangersTextAsText(t *testing.T) {
	t.Parallel()
	s := newSite(t, "server")
	s.edit("level: debug", "format: json")
	newClient(t, s.serve().url).get("/%0Aforged%1B[2J").refused(400, "BAD_REQUEST")
	for line := range strings.Lines(s.log.String()) {
		assert.True(t, json.Valid([]byte(line)), line)
	}
	assert.Contains(t, s.log.String(), `"path":"/\nforged\u001b[2J"`)
}

func TestABusyPortIsNamedAndLeavesNothingBehind(t *testing.T) {
	t.Parallel()
	s := newSite(t, "server")
	busy := testkit.Must(net.Listen("tcp", s.egress))
	s.fails("egress: listen tcp "+s.egress, "serve")
	busy.Close()
	s.serve().fails("already running", "serve")
}

func TestCommandsStartedTogetherShareOneToken(t *testing.T) {
	t.Parallel()
	caller, server := newPair(t, mirror, routes)
	var all sync.WaitGroup
	for i := range 8 {
		other := testkit.Must(aid.Generate(aid.Ed25519)).AID().String()
		for _, command := range []struct {
			at   *site
			args []string
		}{{caller, []string{"call", "server", "/read/"}}, {caller, []string{"trust", string(rune('a' + i)), other}}, {server, []string{"trust", string(rune('a' + i)), other}}} {
			all.Go(func() {
				_, stderr, status := command.at.run(command.args...)
				assert.Zero(t, status, stderr)
			})
		}
	}
	all.Wait()
	assert.Less(t, len(server.tokens()), 4) // one, unless this machine stalls in a handshake
	for _, s := range []*site{caller, server} {
		assert.Len(t, testkit.Must(config.Load(s.dir)).Peers, 9)
		s.ok("audit", "verify")
	}
}

func TestASlowCallHoldsUpNobody(t *testing.T) {
	t.Parallel()
	reached, finish, done := make(chan struct{}), make(chan struct{}), make(chan int)
	caller, _ := newPair(t, func(http.ResponseWriter, *http.Request) { close(reached); <-finish }, routes)
	go func() {
		_, _, status := caller.run("call", "server", "/read/")
		done <- status
	}()
	<-reached
	assert.Len(t, caller.tokens(), 1)
	caller.serve().ok("call", "server", "/aitp/whoami")
	close(finish)
	assert.Zero(t, <-done)
}

func TestRotationFailsNoRequest(t *testing.T) {
	t.Parallel()
	caller, server := newPair(t, mirror, routes)
	c := caller.serve().agent()
	old := caller.clientOf(server)

	var workers sync.WaitGroup
	var sent atomic.Int64
	var stop atomic.Bool
	for range 3 {
		workers.Go(func() {
			for !stop.Load() {
				response, err := c.transport.RoundTrip(c.request(http.MethodPost, "/server/read/", strings.NewReader("x")))
				if assert.NoError(t, err) {
					body, _ := io.ReadAll(response.Body)
					assert.Equal(t, http.StatusOK, response.StatusCode, string(body))
					response.Body.Close()
				}
				sent.Add(1)
			}
		})
	}
	traffic := func() {
		goal := sent.Load() + 10
		assert.Eventually(t, func() bool { return sent.Load() > goal }, patience, poll)
	}
	for _, pair := range [][2]*site{{server, caller}, {caller, server}} {
		rotating, partner := pair[0], pair[1]
		next := rotating.ok("rotate", "--prepare")
		partner.ok("trust", rotating.name, next, "--also")
		traffic()
		assert.Equal(t, next, rotating.ok("rotate"))
		traffic()
	}
	stop.Store(true)
	workers.Wait()

	old.get("/read/").seen()
	server.ok("revoke", server.tokens()[0].ID)
	server.ok("revoke", "--peer", caller.aid)
	old.get("/read/").refused(401, aitp.ErrTCTRevoked)
	server.ok("audit", "verify")
	assert.Empty(t, server.records(audit.Recovery))
	assert.Len(t, server.records(audit.KeyChange), 2)
}

func TestAPreviousKeyIsDroppedWhenItsOverlapEnds(t *testing.T) {
	t.Parallel()
	caller, server := newPair(t, mirror, routes)
	old := caller.clientOf(server)
	server.ok("rotate", "--prepare")
	server.ok("rotate")
	until := time.Now().Add(2 * time.Second).UTC().Format(time.RFC3339)
	server.write("keyring.json", untilMember.ReplaceAllString(server.read("keyring.json"), `"until": "`+until+`"`))
	server.logs("reloaded", server.hangUp)

	require.Eventually(t, func() bool { return len(server.records(audit.KeyChange)) == 3 }, patience, 20*poll)
	assert.Equal(t, server.aid, server.records(audit.KeyChange)[2].Details["dropped"])
	assert.NoFileExists(t, server.path("key.pem"))
	assert.Equal(t, http.StatusUnauthorized, old.get("/read/").StatusCode)
}

var untilMember = regexp.MustCompile(`"until": "[^"]*"`)

func TestWithoutAnAuditLogNoTokenIsIssuedAndRevocationWorks(t *testing.T) {
	t.Parallel()
	caller, server := newPair(t, mirror, routes)
	caller.ok("call", "server", "/read/")
	require.NoError(t, os.RemoveAll(caller.path("audit")))
	caller.write("audit", "a file in the folder's place")

	caller.fails("UNAVAILABLE", "handshake", "server")
	assert.Len(t, server.tokens(), 1, "the handshake stopped before our token was sent")
	_, stderr, status := caller.run("revoke", "--peer", "server")
	assert.Zero(t, status)
	assert.Contains(t, stderr, "this took effect, but is not in the audit log")
	assert.False(t, caller.tokens()[0].Revoked.IsZero())
	caller.fails("audit", "serve")
}
