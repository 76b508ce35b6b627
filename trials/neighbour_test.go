package trials

import (
	"crypto/ed25519"
	"encoding/pem"
	"fmt"
	"io"
	"log/slog"
	"net/http"
	"net/http/httptest"
	"os"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/go-jose/go-jose/v4"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/aitp-go/aitp"
	"github.com/aitp-go/aitp/internal/relay"
	"github.com/aitp-go/aitp/internal/testkit"
	"github.com/aitp-go/aitp/manifest"
	"github.com/aitp-go/aitp/peer"
)

// hung counts requests, and answers none.
type hung struct{ requests atomic.Int64 }

func (h *hung) ServeHTTP(_ http.ResponseWriter, r *http.Request) {
	h.requests.Add(1)
	<-r.Context().Done()
}

func TestHungUpstream(t *testing.T) {
	alongside(t)
	var agent hung
	upstream := httptest.NewServer(&agent)
	t.Cleanup(upstream.Close)
	s := newSidecar(t, 1, "upstream: "+upstream.URL+"\ntimeouts: {upstream: 1s}\nroutes: [{match: /, require: peer.ping}]\n").start()
	noneLeaked := s.goroutines()
	a, calls := s.agent(0), size(20, 500)
	token := testkit.Must(a.shake())
	each(calls, calls, func(int) { testkit.Code(t, relay.ErrUpstreamTimeout, refusal(a.get("/work", token))) })
	assert.Positive(t, agent.requests.Load())
	s.served()
	await(t, "the requests to end", func() bool { return s.metric("aitp_requests_in_flight") == 0 })
	a.hangUp()
	noneLeaked()
}

func TestHungIssuer(t *testing.T) {
	t.Parallel()
	var provider hung
	issuer := httptest.NewTLSServer(&provider)
	t.Cleanup(issuer.Close)
	s := newSidecar(t, 1, fmt.Sprintf("  - {name: staff, oidc: {issuer: %q, subject: '*'}}\ntls: {ca: ca.pem}\n%s", issuer.URL, unlimited))
	require.NoError(t, os.WriteFile(s.path("ca.pem"), pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: issuer.Certificate().Raw}), 0o600))
	noneLeaked := s.start().goroutines()

	callers, began := size(4, 100), time.Now()
	refused := make(chan error, callers)
	for n := range callers {
		prover := testkit.NewProvider(jose.EdDSA, ed25519.NewKeyFromSeed(make([]byte, ed25519.SeedSize))).Prover(agentName(n),
			testkit.Set("iss", issuer.URL), testkit.Set("iat", began.Unix()), testkit.Set("exp", began.Add(5*time.Minute).Unix()))
		prover.Issuer = issuer.URL
		caller := testkit.Must(peer.New(peer.Config{
			Key: agentKey(n + 1), Identity: prover, Trust: []peer.Rule{{AID: s.id, URL: s.url()}}, Logger: slog.New(slog.DiscardHandler),
		}))
		go func() {
			_, err := caller.Handshake(t.Context(), s.url())
			caller.Client().CloseIdleConnections()
			refused <- err
		}()
	}
	await(t, "the issuer to be asked", func() bool { return provider.requests.Load() > 0 })
	s.served()
	for range callers {
		testkit.Code(t, aitp.ErrKeyResolutionFailed, <-refused)
	}
	t.Logf("%d callers refused after %v; the issuer was asked %d times", callers, time.Since(began).Round(time.Millisecond), provider.requests.Load())
	noneLeaked()
}

func TestGarbagePeer(t *testing.T) {
	alongside(t)
	write := func(text string) http.HandlerFunc {
		return func(w http.ResponseWriter, _ *http.Request) { fmt.Fprint(w, text) }
	}
	answers := map[string]http.HandlerFunc{
		"empty":  write(""),
		"binary": write("\x00\xff\x1b[2J"),
		"nested": write(strings.Repeat("[", 60_000)),
		"endless": func(w http.ResponseWriter, _ *http.Request) {
			_, _ = io.CopyN(w, repeated(' '), endless) // until the caller hangs up
		},
		"header": func(w http.ResponseWriter, _ *http.Request) { w.Header().Set("X", strings.Repeat("x", 2*mebibyte)) },
		"not-http": func(w http.ResponseWriter, _ *http.Request) {
			if conn, _, err := http.NewResponseController(w).Hijack(); err == nil {
				fmt.Fprint(conn, "\x00\xff\x1b[2J\r\n\r\n")
				conn.Close()
			}
		},
	}
	// Each answer comes once in place of the manifest, and once of HELLO_ACK.
	var rules string
	asked := map[string]*atomic.Bool{}
	for name, garbage := range answers {
		for _, step := range []string{"manifest", "hello"} {
			n, reached := len(asked)+1, new(atomic.Bool)
			server := httptest.NewUnstartedServer(nil)
			url := "http://" + server.Listener.Addr().String()
			honest := testkit.Must(peer.New(peer.Config{Key: agentKey(n), URL: url})).Handler()
			server.Config.Handler = http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
				if w.Header().Set("Connection", "close"); step == "hello" && r.URL.Path == manifest.Path {
					honest.ServeHTTP(w, r)
					return
				}
				reached.Store(true)
				garbage(w, r)
			})
			server.Start()
			t.Cleanup(server.Close)
			asked[name+"-"+step] = reached
			rules += fmt.Sprintf("  - {name: %s-%s, aid: %q, url: %q}\n", name, step, agentKey(n).AID(), url)
		}
	}
	s := newSidecar(t, 1, rules).start()
	noneLeaked := s.goroutines()
	for name, reached := range asked {
		stdout, stderr, err := s.run("call", name, whoamiPath)
		assert.EqualError(t, err, "exit status 1", name)
		assert.True(t, reached.Load(), name)
		assert.Empty(t, stdout, name)
		assert.Regexp(t, `^[^\x00\x1b]{20,600}$`, stderr, name)
		t.Log(name, stderr)
	}
	assert.Zero(t, s.metric(`aitp_events_total{kind="issue"}`))
	s.served()
	noneLeaked()
}
