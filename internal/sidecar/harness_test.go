package sidecar_test

import (
	"bytes"
	"context"
	"crypto/tls"
	"encoding/json"
	"io"
	"net"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"syscall"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/aitp-go/aitp"
	"github.com/aitp-go/aitp/internal/audit"
	"github.com/aitp-go/aitp/internal/cli"
	"github.com/aitp-go/aitp/internal/config"
	"github.com/aitp-go/aitp/internal/relay"
	"github.com/aitp-go/aitp/internal/sidecar"
	"github.com/aitp-go/aitp/internal/socket"
	"github.com/aitp-go/aitp/internal/testenv"
)

const (
	patience = 20 * time.Second
	poll     = 5 * time.Millisecond
)

// A site is one peer's directory, driven as its operator would.
type site struct {
	t                      *testing.T
	name, dir, aid, listen string
	url, egress            string
	log, said              syncBuffer // of serve, and of the commands
	reloads                chan os.Signal
	stop                   func()
}

type syncBuffer struct {
	sync.Mutex
	text bytes.Buffer
}

func (b *syncBuffer) Write(p []byte) (int, error) {
	b.Lock()
	defer b.Unlock()
	return b.text.Write(p)
}

func (b *syncBuffer) String() string {
	b.Lock()
	defer b.Unlock()
	return b.text.String()
}

func newSite(t *testing.T, name string, flags ...string) *site {
	t.Helper()
	s := &site{t: t, name: name, dir: t.TempDir(), listen: testenv.Address(t), egress: testenv.Address(t)}
	s.url = "https://" + s.listen
	s.aid = s.ok(append([]string{"init", "--url", s.url, "--egress", s.egress}, flags...)...)
	s.configure("log: {level: debug}")
	return s
}

// run runs a command, and returns what it printed and its exit status.
func (s *site) run(args ...string) (stdout, stderr string, status int) {
	var out, errs bytes.Buffer
	status = cli.Run(append(args, "--dir", s.dir), strings.NewReader(""), &out, io.MultiWriter(&errs, &s.said))
	return strings.TrimSpace(out.String()), errs.String(), status
}

func (s *site) ok(args ...string) string {
	s.t.Helper()
	stdout, stderr, status := s.run(args...)
	require.Zero(s.t, status, "%v: %s", args, stderr)
	return stdout
}

func (s *site) fails(message string, args ...string) {
	s.t.Helper()
	_, stderr, status := s.run(args...)
	require.Equal(s.t, 1, status, "%v: %s", args, stderr)
	require.Contains(s.t, stderr, message)
}

func (s *site) path(name string) string { return filepath.Join(s.dir, name) }

func (s *site) read(name string) string {
	text, err := os.ReadFile(s.path(name))
	require.NoError(s.t, err)
	return string(text)
}

func (s *site) write(name, text string) string {
	require.NoError(s.t, os.WriteFile(s.path(name), []byte(text), 0o600)) //nolint:gosec // the test's own directory
	return s.path(name)
}

// configure adds lines to the config.
func (s *site) configure(lines ...string) {
	s.write(config.FileName, s.read(config.FileName)+strings.Join(lines, "\n")+"\n")
}

func (s *site) edit(from, to string) {
	s.t.Helper()
	require.Contains(s.t, s.read(config.FileName), from)
	s.write(config.FileName, strings.Replace(s.read(config.FileName), from, to, 1))
}

func (s *site) trust(other *site, flags ...string) {
	s.t.Helper()
	s.ok(append([]string{"trust", other.name, other.aid, "--url", other.url}, flags...)...)
}

// logs does something, and waits for serve to log a message because of it.
func (s *site) logs(message string, cause func()) {
	s.t.Helper()
	before := strings.Count(s.log.String(), message)
	cause()
	require.Eventually(s.t, func() bool { return strings.Count(s.log.String(), message) > before }, patience, poll, "no %q in:\n%s", message, &s.log)
}

func (s *site) serve() *site {
	s.t.Helper()
	ctx, cancel := context.WithCancel(context.Background())
	done := make(chan struct{})
	s.reloads, s.stop = make(chan os.Signal), func() { cancel(); <-done }
	s.t.Cleanup(s.stop)
	s.logs("ready", func() {
		go func() {
			defer close(done)
			assert.NoError(s.t, sidecar.Serve(ctx, sidecar.Options{Dir: s.dir, Log: &s.log}, s.reloads))
		}()
	})
	return s
}

func (s *site) hangUp() { s.reloads <- syscall.SIGHUP }

func (s *site) records(kind audit.Kind) (entries []audit.Entry) {
	require.NoError(s.t, audit.Show(s.dir, audit.Filter{Kind: kind}, nil, func(e audit.Entry) error {
		entries = append(entries, e)
		return nil
	}))
	return entries
}

// newPair returns a stopped caller that holds the grant "read" at a server,
// which runs before an upstream with these lines of config.
func newPair(t *testing.T, upstream http.HandlerFunc, lines ...string) (caller, server *site) {
	t.Helper()
	agent := httptest.NewServer(upstream)
	t.Cleanup(agent.Close)
	caller, server = newSite(t, "caller"), newSite(t, "server", "--upstream", agent.URL)
	server.configure(lines...)
	server.trust(caller, "--grant", "read")
	caller.trust(server)
	return caller, server.serve()
}

const routes = `routes:
  - {match: /read/, require: read}
  - {match: /write/, require: write}
  - {match: /public/, public: true}`

// seen is what the upstream saw of a request.
type seen struct {
	Method, Target, Host, Body string
	Header                     http.Header
}

func mirror(w http.ResponseWriter, r *http.Request) {
	body, _ := io.ReadAll(r.Body)
	_ = json.NewEncoder(w).Encode(seen{r.Method, r.RequestURI, r.Host, string(body), r.Header})
}

// A client sends requests as they are written, with none of the library's help.
type client struct {
	t         *testing.T
	base      string
	token     string
	transport *http.Transport
}

func newClient(t *testing.T, base string) *client {
	c := &client{t: t, base: base, transport: &http.Transport{
		TLSClientConfig: &tls.Config{InsecureSkipVerify: true}, //nolint:gosec // the server is not what is under test
	}}
	t.Cleanup(c.transport.CloseIdleConnections)
	return c
}

// clientOf returns a client with a token from server, and the key to prove it.
func (s *site) clientOf(server *site) *client {
	certificate, err := tls.LoadX509KeyPair(s.path("tls.crt"), s.path("key.pem"))
	require.NoError(s.t, err)
	c := newClient(s.t, server.url)
	c.token, c.transport.TLSClientConfig.Certificates = s.ok("handshake", server.name), []tls.Certificate{certificate}
	return c
}

// agent returns a client of the site's egress.
func (s *site) agent() *client { return newClient(s.t, "http://"+s.egress) }

// eachProtocol runs a test over HTTP/1.1 and HTTP/2.
func eachProtocol(t *testing.T, test func(t *testing.T, use func(*client) *client)) {
	for name, h2 := range map[string]bool{"HTTP1": false, "HTTP2": true} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			test(t, func(c *client) *client { c.transport.ForceAttemptHTTP2 = h2; return c })
		})
	}
}

// request takes headers as names and values, and keeps their spelling.
func (c *client) request(method, target string, body io.Reader, headers ...string) *http.Request {
	r, err := http.NewRequestWithContext(c.t.Context(), method, c.base, body)
	require.NoError(c.t, err)
	path, query, _ := strings.Cut(target, "?")
	relay.SetPath(r.URL, path)
	if r.URL.RawQuery = query; c.token != "" {
		r.Header.Set("X-Aitp-Tct", c.token)
	}
	for pair := range slices.Chunk(headers, 2) {
		r.Header[pair[0]] = pair[1:]
	}
	return r
}

// A reply is a response whose body is closed with the test.
type reply struct {
	t *testing.T
	*http.Response
}

func (c *client) send(r *http.Request) reply {
	c.t.Helper()
	response, err := c.transport.RoundTrip(r)
	require.NoError(c.t, err)
	c.t.Cleanup(func() { response.Body.Close() })
	return reply{c.t, response}
}

func (c *client) get(target string, headers ...string) reply {
	c.t.Helper()
	return c.send(c.request(http.MethodGet, target, nil, headers...))
}

func (r reply) text() string {
	r.t.Helper()
	body, err := io.ReadAll(r.Body)
	require.NoError(r.t, err)
	return string(body)
}

func (r reply) seen() (s seen) {
	r.t.Helper()
	body := r.text()
	require.Equal(r.t, http.StatusOK, r.StatusCode, body)
	require.NoError(r.t, json.Unmarshal([]byte(body), &s))
	return s
}

func (r reply) refused(status int, code aitp.Code) {
	r.t.Helper()
	var refusal relay.ErrorBody
	body := r.text()
	require.Equal(r.t, status, r.StatusCode, body)
	require.Equal(r.t, "application/json", r.Header.Get("Content-Type"))
	require.NoError(r.t, json.Unmarshal([]byte(body), &refusal))
	require.Equal(r.t, code, refusal.Error.Code, body)
}

// next reads exactly this much of a stream.
func (r reply) next(want string) {
	r.t.Helper()
	got := make([]byte, len(want))
	_, err := io.ReadFull(r.Body, got)
	require.NoError(r.t, err)
	require.Equal(r.t, want, string(got))
}

// family returns the X-Aitp headers, however they are spelled.
func family(h http.Header) http.Header {
	found := http.Header{}
	for name, values := range h {
		if strings.Contains(strings.ToLower(name), "aitp") {
			found[name] = values
		}
	}
	return found
}

// endless sends one event, and then waits for the request to end.
func endless(w http.ResponseWriter, r *http.Request) {
	w.Header().Set("Content-Type", "text/event-stream")
	_, _ = io.WriteString(w, "data: 1\n\n")
	_ = http.NewResponseController(w).Flush()
	<-r.Context().Done()
}

func dialer(address string) func(context.Context, string, string) (net.Conn, error) {
	return func(ctx context.Context, _, _ string) (net.Conn, error) { return socket.Dial(ctx, address) }
}
