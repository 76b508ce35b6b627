package peer_test

import (
	"context"
	"crypto"
	"crypto/tls"
	"errors"
	"io"
	"net/http"
	"net/http/httptest"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/aitp-go/aitp"
	"github.com/aitp-go/aitp/aid"
	"github.com/aitp-go/aitp/internal/testkit"
	"github.com/aitp-go/aitp/manifest"
	"github.com/aitp-go/aitp/peer"
)

func TestDelegatedTokenEndsWithItsSourcesKey(t *testing.T) {
	eachWorld(t, func(t *testing.T, w *world) {
		server, holder, worker := w.trio("read")
		old, next := server.key(), newKey(t, aid.Ed25519)
		worker.trust(server, peer.Rule{Also: []aid.AID{next.AID()}})
		client := worker.DelegatedClient(holder.delegate(server, worker, "read"))
		server.update(func(c *peer.Config) { c.Key, c.Previous = next, []crypto.Signer{old} })
		server.calledBy(client, "read").caller(t)

		server.update(func(c *peer.Config) { c.Previous = nil })
		assert.ErrorIs(t, server.calledBy(client, "read").err, aitp.ErrDelegationAudienceMismatch)
		assert.EqualValues(t, 1, server.ran.Load())
	})
}

func TestAnAgentThatRefusesEveryTokenCannotFillTheStore(t *testing.T) {
	const calls = 150
	for name, sabotage := range map[string]func(server *agent){
		"at the commit": func(server *agent) { server.withhold(commitPath) },
		"in use": func(server *agent) {
			server.on("/need/read", func(w http.ResponseWriter, r *http.Request, next http.Handler) {
				testkit.Must(server.RevokePeer(r.Context(), "client"))
				next.ServeHTTP(w, r)
			})
		},
	} {
		t.Run(name, func(t *testing.T) {
			w := newWorld(t, aitp.V03, "https")
			server, client := w.pair("read")
			server.update(func(c *peer.Config) { c.Limits.PerSource, c.Limits.PerAID = 10*calls, 10*calls })
			sabotage(server)
			var last answer
			for range calls {
				ctx, cancel := context.WithTimeout(t.Context(), 2*time.Second) // too short to wait out the pause
				last = do(client.Client(), request(t, http.MethodGet, server.url("/need/read"), nil).WithContext(ctx))
				cancel()
			}
			assert.ErrorIs(t, last.err, aitp.ErrRateLimited)
			assert.LessOrEqual(t, len(testkit.Must(client.Tokens(t.Context()))), 120)

			server.withhold("/nothing")
			w.advance(time.Minute)
			client.call(server, "read").caller(t)
		})
	}
}

// A moodySigner runs a hook, if it has one, in place of signing.
type moodySigner struct {
	crypto.Signer
	hook atomic.Pointer[func()]
}

func (s *moodySigner) Sign(random io.Reader, digest []byte, options crypto.SignerOpts) ([]byte, error) {
	if hook := s.hook.Load(); hook != nil {
		(*hook)()
		return nil, errors.New("the signer is away")
	}
	return s.Signer.Sign(random, digest, options)
}

func TestASlowSignerHoldsUpNobodyWhoCanDoWithout(t *testing.T) {
	for path, age := range map[string]time.Duration{manifest.Path: 13 * time.Hour, hopListPath: 2 * time.Minute} {
		w, signer := newWorld(t, aitp.V03, "http"), &moodySigner{Signer: newKey(t, aid.Ed25519)}
		server := w.agent("server", func(c *peer.Config) { c.Key = signer })
		client := &http.Client{Timeout: 10 * time.Second}
		get := func() answer { return do(client, request(t, http.MethodGet, server.url(path), nil)) }
		before := get()
		require.Equal(t, http.StatusOK, before.status)

		entered, release, first := make(chan struct{}, 2), make(chan struct{}), make(chan answer)
		signer.hook.Store(new(func() {
			entered <- struct{}{}
			<-release
		}))
		w.advance(age)
		go func() { first <- get() }()
		<-entered
		assert.Equal(t, before.body, get().body, path)
		close(release)
		assert.Equal(t, before.body, (<-first).body, path)

		signer.hook.Store(new(func() {}))
		w.advance(24 * time.Hour)
		get().refused(t, http.StatusServiceUnavailable, aitp.ErrUnavailable)
	}
}

func TestAListThatLacksARevocationIsNeverServed(t *testing.T) {
	w, signer := newWorld(t, aitp.V03, "http"), &moodySigner{Signer: newKey(t, aid.Ed25519)}
	server, client := w.agent("server", func(c *peer.Config) { c.Key = signer }), w.agent("client")
	server.trust(client, peer.Rule{})
	client.trust(server, peer.Rule{})
	id := client.call(server, peer.Ping).caller(t).TokenID
	server.list("")
	signer.hook.Store(new(func() {}))
	testkit.Must(server.Revoke(t.Context(), id))
	do(server.plain(), request(t, http.MethodGet, server.url(hopListPath), nil)).refused(t, http.StatusServiceUnavailable, aitp.ErrUnavailable)
}

func TestReplaysShareOneCallOfAFailingSigner(t *testing.T) {
	w, signer := newWorld(t, aitp.V03, "http"), &moodySigner{Signer: newKey(t, aid.Ed25519)}
	server, client := w.agent("server", func(c *peer.Config) { c.Key = signer }), w.agent("client")
	server.trust(client, peer.Rule{})
	client.trust(server, peer.Rule{})
	captured := make(chan string, 1)
	server.on(commitPath, func(w http.ResponseWriter, r *http.Request, next http.Handler) {
		body := string(testkit.Must(io.ReadAll(r.Body)))
		captured <- body
		r.Body = io.NopCloser(strings.NewReader(body))
		next.ServeHTTP(w, r)
	})
	client.call(server, peer.Ping).caller(t)

	var calls atomic.Int64
	signer.hook.Store(new(func() { calls.Add(1) }))
	message, plain := <-captured, server.plain()
	for range 5 {
		do(plain, request(t, http.MethodPost, server.url(helloPath), strings.NewReader(message))).refused(t, http.StatusBadRequest, aitp.ErrReplayDetected)
	}
	assert.EqualValues(t, 1, calls.Load())
}

type deadlineRecorder struct {
	*httptest.ResponseRecorder
	deadline time.Time
}

func (r *deadlineRecorder) SetReadDeadline(deadline time.Time) error {
	r.deadline = deadline
	return nil
}

func TestABodyThatNobodyReadsIsNotAwaitedForEver(t *testing.T) {
	server := newWorld(t, aitp.V03, "https").agent("server")
	guarded := server.Require("read", http.NotFoundHandler())
	for name, c := range map[string]struct {
		handler      http.Handler
		method, path string
		tls          *tls.ConnectionState
	}{
		"no token":      {guarded, http.MethodPost, "/", &tls.ConnectionState{}},
		"plain HTTP":    {guarded, http.MethodPost, "/", nil},
		"the manifest":  {server.Handler(), http.MethodGet, manifest.Path, &tls.ConnectionState{}},
		"no such route": {server.Handler(), http.MethodPost, "/aitp/nothing", &tls.ConnectionState{}},
		"admission":     {server.Admit(nil), http.MethodPut, "/", &tls.ConnectionState{}},
	} {
		w, r := &deadlineRecorder{ResponseRecorder: httptest.NewRecorder()}, request(t, c.method, server.url(c.path), strings.NewReader("unread"))
		r.TLS = c.tls
		c.handler.ServeHTTP(w, r)
		assert.False(t, w.deadline.IsZero(), name)
	}
}

func TestAFailedHandshakeLeavesTheTokenThatWorks(t *testing.T) {
	server, client := newWorld(t, aitp.V03, "https").pair("read")
	before := client.call(server, "read").caller(t)
	server.withhold(helloPath)
	server.trust(client, peer.Rule{Grant: []string{"read", "write"}})
	require.Error(t, client.call(server, "write").err)
	assert.Equal(t, before.TokenID, client.call(server, "read").caller(t).TokenID)
}
