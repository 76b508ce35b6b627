package peer_test

import (
	"bytes"
	"encoding/json"
	"io"
	"net/http"
	"net/http/httptest"
	"net/netip"
	"regexp"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/aitp-go/aitp"
	"github.com/aitp-go/aitp/aid"
	"github.com/aitp-go/aitp/denylist"
	"github.com/aitp-go/aitp/handshake"
	"github.com/aitp-go/aitp/internal/testkit"
	"github.com/aitp-go/aitp/internal/wire"
	"github.com/aitp-go/aitp/manifest"
	"github.com/aitp-go/aitp/peer"
)

// capture returns the requests that reach a while act runs, ready to send again.
func (a *agent) capture(act func()) (requests []func() *http.Request) {
	a.mu.Lock()
	a.intercept = func(w http.ResponseWriter, r *http.Request, next http.Handler) {
		body := testkit.Must(io.ReadAll(r.Body))
		r.Body = io.NopCloser(bytes.NewReader(body))
		a.mu.Lock()
		requests = append(requests, func() *http.Request {
			again := request(a.t, r.Method, a.url(r.URL.RequestURI()), bytes.NewReader(body))
			again.Header = r.Header.Clone()
			return again
		})
		a.mu.Unlock()
		next.ServeHTTP(w, r)
	}
	a.mu.Unlock()
	act()
	a.on("", nil)
	return requests
}

func (a *agent) post(body io.Reader, headers ...string) answer {
	return do(a.plain(), request(a.t, http.MethodPost, a.url(helloPath), body, append(headers, "Content-Type", "application/json")...))
}

func TestReplayGetsASignedError(t *testing.T) {
	eachWorld(t, func(t *testing.T, w *world) {
		server, client := w.pair()
		sent := server.capture(func() { client.token(server) })
		require.Len(t, sent, 3)
		server.update(func(*peer.Config) {}) // a reload forgets nothing
		for _, again := range sent[1:] {
			got := do(server.plain(), again())
			got.refused(t, http.StatusBadRequest, aitp.ErrReplayDetected)
			_, err := wire.OpenEnvelope([]byte(got.body), w.revision, wire.Failure, server.key().PublicKey(), w.now())
			assert.NoError(t, err)
		}
		assert.Equal(t, handshake.StepReplay, server.saw(peer.Refused)[0].Step)
		assert.Equal(t, client.AID(), server.saw(peer.Refused)[0].AID)
	})
}

func TestRateRefusalIsAnEmpty429(t *testing.T) {
	server := newWorld(t, aitp.V03, "http").agent("server")
	for range 30 {
		server.post(strings.NewReader("junk")).refused(t, http.StatusBadRequest, aitp.ErrInvalidEnvelope)
	}
	got := server.post(strings.NewReader("junk"))
	assert.Equal(t, http.StatusTooManyRequests, got.status)
	assert.Equal(t, "2", got.header.Get("Retry-After"))
	assert.Empty(t, got.body)
}

func TestTenHandshakesAMinuteFitTheDefaults(t *testing.T) {
	server, client := newWorld(t, aitp.V03, "http").pair()
	for range 10 {
		client.token(server)
	}
	assert.Empty(t, server.saw(peer.Refused))
}

type endless struct{ read int }

func (e *endless) Read(p []byte) (int, error) {
	e.read += len(p)
	return copy(p, bytes.Repeat([]byte("["), len(p))), nil
}

func TestEndlessBodyIsReadOnlyToTheLimit(t *testing.T) {
	server, body := newWorld(t, aitp.V03, "http").agent("server"), &endless{}
	r, w := httptest.NewRequest(http.MethodPost, helloPath, body), httptest.NewRecorder()
	r.Header.Set("Content-Type", "application/json")
	server.Handler().ServeHTTP(w, r)
	answer{status: w.Code, body: w.Body.String()}.refused(t, http.StatusBadRequest, aitp.ErrInvalidEnvelope)
	assert.Equal(t, 64<<10+1, body.read)
}

func TestProperty6ForwardingHeadersCountOnlyFromProxies(t *testing.T) {
	server := newWorld(t, aitp.V03, "http").agent("server", func(c *peer.Config) {
		c.Proxies = []netip.Prefix{netip.MustParsePrefix("192.0.2.0/24")}
	})
	for _, c := range []struct{ socket, forwarded, want string }{
		{"198.51.100.1:1", "203.0.113.9", "198.51.100.1"},
		{"192.0.2.1:1", "203.0.113.9", "203.0.113.9"},
		{"[::ffff:192.0.2.1]:1", "203.0.113.9:443", "203.0.113.9"},
		{"192.0.2.1:1", "203.0.113.66, 203.0.113.9, 192.0.2.2", "203.0.113.9"},
		{"192.0.2.1:1", "203.0.113.66|2001:db8::1", "2001:db8::1"},
		{"192.0.2.1:1", "203.0.113.66, unknown", "192.0.2.1"},
		{"192.0.2.1:1", "", "192.0.2.1"},
	} {
		r := &http.Request{RemoteAddr: c.socket, Header: http.Header{"X-Forwarded-For": strings.Split(c.forwarded, "|")}}
		assert.Equal(t, c.want, server.Source(r).String(), "%+v", c)
	}
}

func TestPlainHTTPNeedsLoopbackOrAProxy(t *testing.T) {
	server := newWorld(t, aitp.V03, "https").agent("server")
	status := func() int {
		w := httptest.NewRecorder()
		server.Handler().ServeHTTP(w, httptest.NewRequest(http.MethodGet, manifest.Path, nil))
		return w.Code
	}
	assert.Equal(t, http.StatusForbidden, status())
	server.update(func(c *peer.Config) { c.Proxies = []netip.Prefix{netip.MustParsePrefix("192.0.2.1/32")} })
	assert.Equal(t, http.StatusOK, status())
}

func TestProperty7RestartLetsNoCapturedMessageObtainOrUseAToken(t *testing.T) {
	for name, ledger := range map[string]peer.Ledger{"memory": nil, "durable": &denylist.Ledger{}} {
		t.Run(name, func(t *testing.T) {
			w := newWorld(t, aitp.V03, "http")
			server, holder, worker := w.trio("read")
			server.config.Store.Issued = ledger
			server.restart()
			sent := server.capture(func() {
				holder.call(server, "read").caller(t)
				server.calledBy(worker.DelegatedClient(holder.delegate(server, worker, "read")), "read").caller(t)
			})
			issued, ran := len(server.saw(peer.Issued)), server.ran.Load()
			server.restart()
			for _, again := range sent {
				require.NoError(t, do(server.plain(), again()).err)
			}
			assert.Len(t, server.saw(peer.Issued), issued)
			assert.Equal(t, ran, server.ran.Load())
			holder.call(server, "read").caller(t)
		})
	}
}

func TestWhoami(t *testing.T) {
	server, client := newWorld(t, aitp.V03, "https").pair("read")
	got := do(client.Client(), request(t, http.MethodGet, server.url("/aitp/whoami"), nil))
	assert.JSONEq(t, `{"aid":"`+client.AID().String()+`","grants":["peer.ping","read"]}`, got.body)
}

func TestManifestAdvertisesTheRoutes(t *testing.T) {
	eachWorld(t, func(t *testing.T, w *world) {
		server, _ := w.pair("read")
		got := do(server.plain(), request(t, http.MethodGet, server.url(manifest.Path), nil))
		m := testkit.Must(manifest.Verify([]byte(got.body), w.now(), w.revision))
		assert.Equal(t, server.url(helloPath), m.Claims().Endpoint)
		assert.Equal(t, server.url(listPath), m.Link(manifest.RevocationListKey))
		assert.Equal(t, []manifest.IdentityType{manifest.PinnedKey}, m.Claims().IdentityTypes)
		assert.Equal(t, []string{peer.Ping, "read"}, m.Claims().Offered)
	})
}

func TestNoSecretReachesALogOrAnEvent(t *testing.T) {
	eachWorld(t, func(t *testing.T, w *world) {
		server, holder, worker := w.trio("read#pop_required")
		sent := server.capture(func() {
			server.calledBy(worker.DelegatedClient(holder.delegate(server, worker, "read#pop_required")), "read").caller(t)
			testkit.Must(server.RevokePeer(t.Context(), "client"))
			holder.call(server, "read").caller(t)
		})
		var wire strings.Builder
		for _, again := range sent {
			do(server.plain(), again())
			r := again()
			wire.Write(testkit.Must(io.ReadAll(r.Body)))
			wire.Write(testkit.Must(json.Marshal(r.Header)))
		}
		// Every long run of base64url on the wire is secret, but for AIDs and IDs.
		logs, secrets := server.logged()+holder.logged()+worker.logged(), 0
		for _, run := range regexp.MustCompile(`[A-Za-z0-9_-]{22,}`).FindAllString(wire.String(), -1) {
			if _, err := aid.Parse("aid:pubkey:" + run); err != nil && len(run) != len(testkit.ID(1)) {
				secrets++
				assert.NotContains(t, logs, run)
			}
		}
		assert.Greater(t, secrets, 20)
		assert.Contains(t, logs, "REPLAY_DETECTED")
	})
}
