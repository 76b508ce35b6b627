package peer_test

import (
	"bytes"
	"context"
	"io"
	"net/http"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/aitp-go/aitp"
	"github.com/aitp-go/aitp/aid"
	"github.com/aitp-go/aitp/manifest"
	"github.com/aitp-go/aitp/peer"
)

const (
	helloPath  = "/aitp/handshake/hello"
	commitPath = "/aitp/handshake/commit"
	listPath   = "/.well-known/aitp-revocation-list"
)

func TestCall(t *testing.T) {
	eachWorld(t, func(t *testing.T, w *world) {
		server, client := w.pair("read")
		for range 20 {
			caller := client.call(server, "read").caller(t)
			assert.Equal(t, client.AID(), caller.AID)
			assert.Equal(t, "client", caller.Peer)
			assert.Equal(t, []string{peer.Ping, "read"}, caller.Grants)
		}
		assert.Equal(t, 1, server.served(manifest.Path))
		assert.Equal(t, 1, server.served(helloPath))
		assert.EqualValues(t, 20, server.ran.Load())
		assert.Equal(t, map[string]int{"https": 20, "http": 40}[w.scheme], server.served("/need/read"), "the channel saves a round trip")
		client.call(server, "write").refused(t, http.StatusForbidden, aitp.ErrPolicyViolation)
		assert.Equal(t, 1, server.served(helloPath), "a new token would not help")
	})
}

func TestMixedAlgorithms(t *testing.T) {
	for _, scheme := range []string{"https", "http"} {
		w := newWorld(t, aitp.V03, scheme)
		a, b := w.agent("a"), w.agent("b", func(c *peer.Config) { c.Key = newKey(t, aid.P256) })
		a.trust(b, peer.Rule{})
		b.trust(a, peer.Rule{})
		assert.Equal(t, a.AID(), a.call(b, peer.Ping).caller(t).AID)
		assert.Equal(t, b.AID(), b.call(a, peer.Ping).caller(t).AID)
	}
}

func TestRevisionsAreListedAndNeverNegotiated(t *testing.T) {
	w := newWorld(t, aitp.V03, "https")
	speaking := func(name string, revisions ...aitp.Revision) *agent {
		return w.agent(name, func(c *peer.Config) { c.Revisions = revisions })
	}
	both, old, current := speaking("both", aitp.V03, aitp.V01), speaking("old", aitp.V01), speaking("current", aitp.V03)
	for _, a := range []*agent{both, current} {
		a.trust(old, peer.Rule{})
		old.trust(a, peer.Rule{})
	}
	token, err := both.Handshake(t.Context(), old.config.URL)
	require.NoError(t, err)
	assert.Equal(t, aitp.V01, token.Revision())
	assert.ErrorIs(t, current.call(old, peer.Ping).err, aitp.ErrManifestVersionUnknown)
	assert.ErrorIs(t, old.call(both, peer.Ping).err, aitp.ErrManifestVersionUnknown)
}

func TestCallerWithNoListener(t *testing.T) {
	server := newWorld(t, aitp.V03, "https").agent("server")
	caller, err := peer.New(peer.Config{Key: newKey(t, aid.Ed25519), Trust: []peer.Rule{{AID: server.AID(), URL: server.config.URL}}})
	require.NoError(t, err)
	server.update(func(c *peer.Config) { c.Trust = []peer.Rule{{AID: caller.AID()}} })
	assert.Equal(t, caller.AID().String(), server.calledBy(caller.Client(), peer.Ping).caller(t).Peer)
}

func TestUntrustedCallerLearnsWhatToDo(t *testing.T) {
	eachWorld(t, func(t *testing.T, w *world) {
		server, client := w.pair("read")
		server.untrust(client)
		err := client.call(server, "read").err
		require.ErrorIs(t, err, aitp.ErrIdentityFailed)
		assert.Contains(t, err.Error(), "aitp-peer trust NAME "+client.AID().String())
		assert.NotContains(t, err.Error(), "no rule")
		assert.Contains(t, server.logged(), "code=IDENTITY_FAILED step=payload source=127.0.0.1 aid="+client.AID().String())
	})
}

func TestConcurrentRequestsShareOneHandshake(t *testing.T) {
	eachWorld(t, func(t *testing.T, w *world) {
		server, client := w.pair("read")
		burst := func() {
			var wg sync.WaitGroup
			for range 32 {
				wg.Go(func() { assert.Equal(t, http.StatusOK, client.call(server, "read").status) })
			}
			wg.Wait()
		}
		burst()
		assert.Equal(t, 1, server.served(helloPath))
		_, err := server.RevokePeer(t.Context(), "client")
		require.NoError(t, err)
		burst()
		assert.Equal(t, 2, server.served(helloPath))
		assert.EqualValues(t, 64, server.ran.Load())
	})
}

func TestRenewsAheadOfExpiry(t *testing.T) {
	eachWorld(t, func(t *testing.T, w *world) {
		server, client := w.pair("read")
		first := client.call(server, "read").caller(t)
		w.advance(44 * time.Minute)
		assert.Equal(t, first.TokenID, client.call(server, "read").caller(t).TokenID)

		w.advance(2 * time.Minute)
		server.on(helloPath, func(w http.ResponseWriter, _ *http.Request, _ http.Handler) { w.WriteHeader(http.StatusBadGateway) })
		for range 3 {
			assert.Equal(t, first.TokenID, client.call(server, "read").caller(t).TokenID, "a failed renewal leaves the token in use")
		}
		assert.Equal(t, 2, server.served(helloPath), "and is not tried on every request")

		server.on("", nil)
		w.advance(time.Minute)
		assert.NotEqual(t, first.TokenID, client.call(server, "read").caller(t).TokenID)
	})
}

func TestNoTokenIsCutShortByItsManifest(t *testing.T) {
	w := newWorld(t, aitp.V03, "http")
	server, client := w.pair()
	for range 60 {
		w.advance(59 * time.Minute)
		token, err := client.Handshake(t.Context(), server.config.URL)
		require.NoError(t, err)
		assert.Equal(t, time.Hour, token.Expires().Sub(token.Issued()))
	}
}

func TestShakesHandsAgainOnlyOnce(t *testing.T) {
	eachWorld(t, func(t *testing.T, w *world) {
		server, client := w.pair("read")
		server.on("/need/read", func(w http.ResponseWriter, r *http.Request, next http.Handler) {
			_, err := server.RevokePeer(r.Context(), "client")
			assert.NoError(t, err)
			next.ServeHTTP(w, r)
		})
		client.call(server, "read").refused(t, http.StatusUnauthorized, aitp.ErrTCTRevoked)
		assert.Equal(t, 2, server.served(helloPath))
	})
}

func TestNewGrantIsPickedUp(t *testing.T) {
	eachWorld(t, func(t *testing.T, w *world) {
		server, client := w.pair("read")
		client.call(server, "read").caller(t)
		server.trust(client, peer.Rule{Grant: []string{"read", "write"}})
		assert.Contains(t, client.call(server, "write").caller(t).Grants, "write")
	})
}

func TestRequestNarrowsTheToken(t *testing.T) {
	server, client := newWorld(t, aitp.V03, "https").pair("read", "write")
	client.trust(server, peer.Rule{Request: []string{"read"}})
	client.call(server, "write").refused(t, http.StatusForbidden, aitp.ErrPolicyViolation)
	assert.Equal(t, []string{peer.Ping, "read"}, client.call(server, "read").caller(t).Grants)
	assert.Equal(t, 1, server.served(helloPath))
}

// A handler that passes on another peer's refusal has already run.
func TestRelayedRefusalIsNotRetried(t *testing.T) {
	eachWorld(t, func(t *testing.T, w *world) {
		server, client := w.pair("read")
		further, other := w.pair()
		token, err := other.Handshake(t.Context(), further.config.URL)
		require.NoError(t, err)
		for _, presented := range []string{token.Encoded(), "a.b.c"} { // a challenge, then a refused token
			refusal := do(further.plain(), request(t, http.MethodGet, further.url("/aitp/whoami"), nil, "X-Aitp-Tct", presented))
			var ran atomic.Int64
			relay := server.Require("read", http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
				ran.Add(1)
				for _, name := range []string{"X-Aitp-Pop-Challenge", "X-Aitp-Retry"} {
					w.Header()[name] = refusal.header[name]
				}
				w.WriteHeader(refusal.status)
			}))
			server.on("/relay", func(w http.ResponseWriter, r *http.Request, _ http.Handler) { relay.ServeHTTP(w, r) })
			got := do(client.Client(), request(t, http.MethodPost, server.url("/relay"), strings.NewReader("pay")))
			assert.Equal(t, http.StatusUnauthorized, got.status)
			assert.EqualValues(t, 1, ran.Load())
		}
	})
}

func TestDroppedConnectionIsNotRetried(t *testing.T) {
	server, client := newWorld(t, aitp.V03, "http").pair("read")
	var ran atomic.Int64
	drop := server.Require("read", http.HandlerFunc(func(http.ResponseWriter, *http.Request) {
		ran.Add(1)
		panic(http.ErrAbortHandler)
	}))
	server.on("/drop", func(w http.ResponseWriter, r *http.Request, _ http.Handler) { drop.ServeHTTP(w, r) })
	for _, method := range []string{http.MethodPost, http.MethodGet} {
		for _, body := range []string{"pay", ""} {
			ran.Store(0)
			got := do(client.Client(), request(t, method, server.url("/drop"), strings.NewReader(body), "Idempotency-Key", "1"))
			require.Error(t, got.err)
			assert.EqualValues(t, 1, ran.Load(), "%s %q", method, body)
		}
	}
}

func TestStreamedBodySurvivesChallengeAndRevocation(t *testing.T) {
	eachWorld(t, func(t *testing.T, w *world) {
		server, client := w.pair("pay#pop_required")
		upload := bytes.Repeat([]byte("0123456789abcdef"), 1<<14)
		for range 2 {
			got := do(client.Client(), request(t, http.MethodPut, server.url("/need/pay"), io.MultiReader(bytes.NewReader(upload))))
			require.NoError(t, got.err)
			assert.True(t, got.body == string(upload), "status %d", got.status)
			_, err := server.RevokePeer(t.Context(), "client")
			require.NoError(t, err)
		}
		assert.Equal(t, 2, server.served("/need/pay"))
	})
}

func TestHonoursRetryAfter(t *testing.T) {
	t.Parallel()
	server, client := newWorld(t, aitp.V03, "http").pair()
	client.update(func(c *peer.Config) { c.Now = time.Now })
	var first atomic.Pointer[time.Time]
	server.on(helloPath, func(w http.ResponseWriter, r *http.Request, next http.Handler) {
		if first.CompareAndSwap(nil, new(time.Now())) {
			w.Header().Set("Retry-After", "1")
			w.WriteHeader(http.StatusTooManyRequests)
			return
		}
		assert.GreaterOrEqual(t, time.Since(*first.Load()), time.Second)
		next.ServeHTTP(w, r)
	})
	ctx, cancel := context.WithTimeout(t.Context(), 900*time.Millisecond)
	defer cancel()
	_, err := client.Handshake(ctx, server.config.URL)
	require.ErrorIs(t, err, aitp.ErrRateLimited, "a deadline that cannot be met fails at once")
	client.call(server, peer.Ping).caller(t)
	assert.Equal(t, 2, server.served(helloPath))
}

func TestCancelledRequestLeavesTheHandshakeToOthers(t *testing.T) {
	server, client := newWorld(t, aitp.V03, "https").pair()
	ctx, cancel := context.WithCancel(t.Context())
	release := make(chan struct{})
	server.on(helloPath, func(w http.ResponseWriter, r *http.Request, next http.Handler) {
		cancel()
		<-release
		next.ServeHTTP(w, r)
	})
	require.ErrorIs(t, do(client.Client(), request(t, http.MethodGet, server.url("/need/x"), nil).WithContext(ctx)).err, context.Canceled)
	close(release)
	client.call(server, peer.Ping).caller(t)
	assert.Equal(t, 1, server.served(helloPath))
}

func TestReadsEveryShapeOfError(t *testing.T) {
	for _, c := range []struct {
		status     int
		body, says string
		code       aitp.Code
	}{
		{400, `{"error":{"code":"POLICY_VIOLATION","message":"no"}}`, `unsigned: "no"`, aitp.ErrPolicyViolation},
		{400, `{"error":"not today\u001b[2J"}`, `"not today\x1b[2J"`, aitp.ErrInvalidEnvelope},
		{400, `{"error":{"code":"x\ny","message":"nonce AAAAAAAAAAAAAAAAAAAAAA"}}`, `"nonce ..."`, aitp.ErrInvalidEnvelope},
		{502, `<html>`, "HTTP 502", aitp.ErrUnavailable},
		{307, ``, "HTTP 307", aitp.ErrInvalidEnvelope},
		{200, `garbage`, "not a JSON object", aitp.ErrInvalidEnvelope},
	} {
		server, client := newWorld(t, aitp.V03, "http").pair()
		server.on(helloPath, func(w http.ResponseWriter, _ *http.Request, _ http.Handler) {
			w.Header().Set("Location", "/elsewhere")
			w.WriteHeader(c.status)
			_, _ = io.WriteString(w, c.body)
		})
		err := client.call(server, peer.Ping).err
		assert.ErrorIs(t, err, c.code)
		assert.ErrorContains(t, err, c.says)
		assert.Zero(t, server.served("/elsewhere"))
	}
}

func TestCommitGoesToTheOneEndpointWithoutASessionID(t *testing.T) {
	server, client := newWorld(t, aitp.V03, "http").pair()
	server.on(helloPath, func(w http.ResponseWriter, r *http.Request, next http.Handler) {
		next.ServeHTTP(withoutSession{w}, r)
	})
	client.call(server, peer.Ping).caller(t)
	assert.Equal(t, 2, server.served(helloPath))
	assert.Zero(t, server.served(commitPath))
}

type withoutSession struct{ http.ResponseWriter }

func (w withoutSession) WriteHeader(status int) {
	w.Header().Del("X-Aitp-Session-Id")
	w.ResponseWriter.WriteHeader(status)
}

func TestLoopbackPeerTriesAgainWithoutItsURLs(t *testing.T) {
	server, client := newWorld(t, aitp.V03, "http").pair()
	server.on(helloPath, func(w http.ResponseWriter, r *http.Request, next http.Handler) {
		hello, _ := io.ReadAll(r.Body)
		if r.Body = io.NopCloser(bytes.NewReader(hello)); !bytes.Contains(hello, []byte("127.0.0.1")) {
			next.ServeHTTP(w, r)
			return
		}
		w.WriteHeader(http.StatusBadRequest)
		_, _ = io.WriteString(w, `{"error":"MANIFEST_INVALID"}`)
	})
	client.token(server)
	assert.Equal(t, 2, server.served(helloPath))

	client.update(func(c *peer.Config) { c.URL = "https://127.0.0.1.example" })
	_, err := client.Handshake(t.Context(), server.config.URL)
	assert.ErrorIs(t, err, aitp.ErrManifestInvalid, "a peer that others can reach never hides its revocation list")
}

// An empty name would match every certificate from a trusted root.
func TestURLWithoutAHostIsNotCalled(t *testing.T) {
	server, client := newWorld(t, aitp.V03, "https").pair("read")
	port := server.config.URL[strings.LastIndex(server.config.URL, ":"):]
	assert.ErrorContains(t, do(client.Client(), request(t, http.MethodGet, "https://"+port+"/need/read", nil)).err, "has no host")
}
