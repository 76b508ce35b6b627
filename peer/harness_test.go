package peer_test

import (
	"bytes"
	"context"
	"crypto/tls"
	"crypto/x509"
	"encoding/json"
	"io"
	"log/slog"
	"net"
	"net/http"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/aitp-go/aitp"
	"github.com/aitp-go/aitp/aid"
	"github.com/aitp-go/aitp/peer"
)

// A world is some agents on loopback that share one clock.
type world struct {
	t        *testing.T
	revision aitp.Revision
	scheme   string // over https callers prove by the channel, over http by challenge
	start    time.Time
	elapsed  atomic.Int64
}

func newWorld(t *testing.T, revision aitp.Revision, scheme string) *world {
	return &world{t: t, revision: revision, scheme: scheme, start: time.Now()}
}

// eachWorld runs a test at both revisions, with both kinds of proof.
func eachWorld(t *testing.T, test func(t *testing.T, w *world)) {
	for _, revision := range []aitp.Revision{aitp.V03, aitp.V01} {
		for _, scheme := range []string{"https", "http"} {
			t.Run(strings.TrimPrefix(string(revision), "aitp/")+"-"+scheme, func(t *testing.T) {
				t.Parallel()
				test(t, newWorld(t, revision, scheme))
			})
		}
	}
}

func (w *world) now() time.Time { return w.start.Add(time.Duration(w.elapsed.Load())) }

func (w *world) advance(d time.Duration) { w.elapsed.Add(int64(d)) }

// An agent is a running peer. /need/GRANT requires that grant, and answers with
// the request's body, or else with its caller.
type agent struct {
	*peer.Peer
	t      *testing.T
	name   string
	config peer.Config
	mux    *http.ServeMux
	ran    atomic.Int64 // requests that reached the application

	mu        sync.Mutex
	events    []peer.Event
	paths     []string
	log       bytes.Buffer
	intercept func(w http.ResponseWriter, r *http.Request, next http.Handler)
	handler   http.Handler
}

func newKey(t *testing.T, alg aid.Algorithm) *aid.Key {
	key, err := aid.Generate(alg)
	require.NoError(t, err)
	return key
}

func (w *world) agent(name string, edits ...func(*peer.Config)) *agent {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	require.NoError(w.t, err)
	a := &agent{t: w.t, name: name}
	a.config = peer.Config{
		Key: newKey(w.t, aid.Ed25519), URL: w.scheme + "://" + listener.Addr().String(), Revisions: []aitp.Revision{w.revision},
		Now: w.now, Observe: a.observe, Logger: slog.New(slog.NewTextHandler(a, &slog.HandlerOptions{Level: slog.LevelDebug})),
	}
	for _, edit := range edits {
		edit(&a.config)
	}
	a.restart()
	server := a.Server(a)
	if w.scheme == "https" {
		go server.ServeTLS(listener, "", "") //nolint:errcheck // ends with Close
	} else {
		go server.Serve(listener) //nolint:errcheck // ends with Close
	}
	w.t.Cleanup(func() {
		server.Close()
		a.Client().CloseIdleConnections()
	})
	return a
}

// restart replaces the peer with a new one of the same configuration.
func (a *agent) restart() {
	p, err := peer.New(a.config)
	require.NoError(a.t, err)
	mux := http.NewServeMux()
	mux.Handle("/", p.Handler())
	mux.HandleFunc("/need/{grant}", func(w http.ResponseWriter, r *http.Request) {
		p.Require(r.PathValue("grant"), http.HandlerFunc(a.application)).ServeHTTP(w, r)
	})
	a.mu.Lock()
	defer a.mu.Unlock()
	a.Peer, a.mux, a.handler = p, mux, mux
}

func (a *agent) application(w http.ResponseWriter, r *http.Request) {
	a.ran.Add(1)
	if body, _ := io.ReadAll(r.Body); len(body) > 0 {
		_, _ = w.Write(body)
		return
	}
	caller, _ := peer.FromContext(r.Context())
	_ = json.NewEncoder(w).Encode(caller)
}

func (a *agent) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	a.mu.Lock()
	a.paths = append(a.paths, r.URL.Path)
	intercept, handler := a.intercept, a.handler
	a.mu.Unlock()
	if intercept != nil {
		intercept(w, r, handler)
	} else {
		handler.ServeHTTP(w, r)
	}
}

// on takes over one path, in place of any that was taken over before.
func (a *agent) on(path string, handle func(w http.ResponseWriter, r *http.Request, next http.Handler)) {
	a.mu.Lock()
	defer a.mu.Unlock()
	a.intercept = func(w http.ResponseWriter, r *http.Request, next http.Handler) {
		if r.URL.Path == path {
			handle(w, r, next)
		} else {
			next.ServeHTTP(w, r)
		}
	}
}

func (a *agent) Write(line []byte) (int, error) {
	a.mu.Lock()
	defer a.mu.Unlock()
	return a.log.Write(line)
}

func (a *agent) logged() string {
	a.mu.Lock()
	defer a.mu.Unlock()
	return a.log.String()
}

func (a *agent) observe(_ context.Context, e peer.Event) error {
	a.mu.Lock()
	defer a.mu.Unlock()
	a.events = append(a.events, e)
	return nil
}

func (a *agent) saw(kind peer.EventKind) []peer.Event {
	a.mu.Lock()
	defer a.mu.Unlock()
	return slices.DeleteFunc(slices.Clone(a.events), func(e peer.Event) bool { return e.Kind != kind })
}

// served counts the requests for a path.
func (a *agent) served(path string) int {
	a.mu.Lock()
	defer a.mu.Unlock()
	return len(slices.DeleteFunc(slices.Clone(a.paths), func(p string) bool { return p != path }))
}

func (a *agent) update(edit func(*peer.Config)) {
	a.config.Trust = slices.Clone(a.config.Trust)
	edit(&a.config)
	require.NoError(a.t, a.Update(a.config))
}

// trust adds or replaces the rule for other.
func (a *agent) trust(other *agent, rule peer.Rule) {
	rule.Name, rule.URL = other.name, other.config.URL
	if rule.AID.IsZero() && rule.OIDC == (peer.OIDC{}) {
		rule.AID = other.AID()
	}
	a.untrust(other)
	a.update(func(c *peer.Config) { c.Trust = append(c.Trust, rule) })
}

func (a *agent) untrust(other *agent) {
	a.update(func(c *peer.Config) {
		c.Trust = slices.DeleteFunc(c.Trust, func(r peer.Rule) bool { return r.Name == other.name })
	})
}

// pair returns a server that grants a client these grants.
func (w *world) pair(grants ...string) (server, client *agent) {
	server, client = w.agent("server"), w.agent("client")
	server.trust(client, peer.Rule{Grant: grants})
	client.trust(server, peer.Rule{})
	return server, client
}

func (a *agent) url(path string) string { return a.config.URL + path }

// An answer is a whole response, or the error in its place.
type answer struct {
	status int
	header http.Header
	body   string
	err    error
}

func do(client *http.Client, r *http.Request) answer {
	response, err := client.Do(r)
	if err != nil {
		return answer{err: err}
	}
	defer response.Body.Close()
	body, err := io.ReadAll(response.Body)
	return answer{response.StatusCode, response.Header, string(body), err}
}

func request(t *testing.T, method, url string, body io.Reader, headers ...string) *http.Request {
	r, err := http.NewRequestWithContext(t.Context(), method, url, body) //nolint:gosec // the test's own loopback servers
	require.NoError(t, err)
	for pair := range slices.Chunk(headers, 2) {
		r.Header.Add(pair[0], pair[1])
	}
	return r
}

// call makes a request that needs a grant.
func (a *agent) call(server *agent, grant string) answer { return server.calledBy(a.Client(), grant) }

func (a *agent) calledBy(client *http.Client, grant string) answer {
	return do(client, request(a.t, http.MethodGet, a.url("/need/"+strings.ReplaceAll(grant, "#", "%23")), nil))
}

// caller returns who the server took the caller for.
func (r answer) caller(t *testing.T) (c peer.Caller) {
	t.Helper()
	require.NoError(t, r.err)
	require.Equal(t, http.StatusOK, r.status, r.body)
	require.NoError(t, json.Unmarshal([]byte(r.body), &c))
	return c
}

// refused asserts the status, and the code in either shape of error.
func (r answer) refused(t *testing.T, status int, code aitp.Code) {
	t.Helper()
	require.NoError(t, r.err)
	var body struct{ Error, Payload struct{ Code aitp.Code } }
	require.NoError(t, json.Unmarshal([]byte(r.body), &body), r.body)
	require.Equal(t, code, body.Error.Code+body.Payload.Code, r.body)
	require.Equal(t, status, r.status)
}

// plain returns a client that knows nothing of AITP, and trusts a's certificate.
func (a *agent) plain(certificates ...tls.Certificate) *http.Client {
	served, err := a.Server(nil).TLSConfig.GetCertificate(nil)
	require.NoError(a.t, err)
	roots := x509.NewCertPool()
	roots.AddCert(served.Leaf)
	transport := &http.Transport{TLSClientConfig: &tls.Config{RootCAs: roots, Certificates: certificates}}
	a.t.Cleanup(transport.CloseIdleConnections)
	return &http.Client{Transport: transport}
}
