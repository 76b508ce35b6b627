package peer_test

import (
	"context"
	"crypto/rand"
	"crypto/tls"
	"errors"
	"net/http"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/aitp-go/aitp"
	"github.com/aitp-go/aitp/aid"
	"github.com/aitp-go/aitp/denylist"
	"github.com/aitp-go/aitp/internal/selfcert"
	"github.com/aitp-go/aitp/internal/testkit"
	"github.com/aitp-go/aitp/peer"
	"github.com/aitp-go/aitp/tct"
)

func (a *agent) key() *aid.Key { return testkit.Must(aid.NewKey(a.config.Key)) }

func (a *agent) token(server *agent) *tct.Token {
	a.t.Helper()
	token, err := a.Handshake(a.t.Context(), server.config.URL)
	require.NoError(a.t, err)
	return token
}

// present sends a token by hand, with more headers.
func (a *agent) present(client *http.Client, token *tct.Token, grant string, headers ...string) answer {
	return do(client, request(a.t, http.MethodGet, a.url("/need/"+grant), nil, append(headers, "X-Aitp-Tct", token.Encoded())...))
}

// respond answers the challenge in a refusal with key.
func (w *world) respond(refusal answer, token *tct.Token, key *aid.Key) []string {
	challenge := testkit.Must(testkit.B64.DecodeString(refusal.header.Get("X-Aitp-Pop-Challenge")))
	response := testkit.Must(token.Possession().Respond(key, challenge, w.now(), rand.Reader))
	return []string{"X-Aitp-Pop-Response", testkit.B64.EncodeToString(response)}
}

func (w *world) certificate(key *aid.Key) tls.Certificate {
	return testkit.Must(selfcert.New(key, "localhost", w.now()))
}

func TestRequestWithoutAToken(t *testing.T) {
	server, client := newWorld(t, aitp.V03, "https").pair("read")
	got := server.calledBy(server.plain(), "read")
	got.refused(t, http.StatusUnauthorized, aitp.ErrTCTMissing)
	assert.Equal(t, "AITP", got.header.Get("WWW-Authenticate"))
	token := client.token(server)
	server.present(server.plain(), token, "read", "X-Aitp-Tct", token.Encoded()).refused(t, http.StatusUnauthorized, aitp.ErrTCTMissing)
	assert.Panics(t, func() { server.Require("", nil) })
}

func TestStolenTokenIsUseless(t *testing.T) {
	eachWorld(t, func(t *testing.T, w *world) {
		server, client := w.pair("read")
		token, thief := client.token(server), newKey(t, aid.Ed25519)
		// The victim's certificate is public, but TLS needs its key.
		for _, c := range []*http.Client{server.plain(), server.plain(w.certificate(thief))} {
			bare := server.present(c, token, "read")
			bare.refused(t, http.StatusUnauthorized, aitp.ErrPoPResponseInvalid)
			server.present(c, token, "read", w.respond(bare, token, thief)...).refused(t, http.StatusUnauthorized, aitp.ErrPoPResponseInvalid)
		}
		borrowed := w.certificate(client.key())
		borrowed.PrivateKey = thief
		assert.NotEqual(t, http.StatusOK, server.present(server.plain(borrowed), token, "read").status)
		assert.Zero(t, server.ran.Load())
	})
}

func TestChallengeIsGoodOnce(t *testing.T) {
	eachWorld(t, func(t *testing.T, w *world) {
		server, client := w.pair("read")
		token, plain := client.token(server), server.plain()
		challenge := server.present(plain, token, "read")
		server.present(plain, token, "read", w.respond(challenge, token, newKey(t, aid.Ed25519))...) // a forgery does not spend it
		response := w.respond(challenge, token, client.key())
		server.present(plain, token, "read", response...).caller(t)
		replayed := server.present(plain, token, "read", response...)
		replayed.refused(t, http.StatusUnauthorized, aitp.ErrPoPChallengeInvalid)

		late := w.respond(replayed, token, client.key())
		w.advance(tct.ChallengeLifetime)
		server.present(plain, token, "read", late...).refused(t, http.StatusUnauthorized, aitp.ErrPoPChallengeInvalid)
	})
}

func TestMarkedGrantNeedsAChallengeWhateverTheChannel(t *testing.T) {
	w := newWorld(t, aitp.V03, "https")
	server, client := w.pair("read", "pay#pop_required")
	token, channel := client.token(server), server.plain(w.certificate(client.key()))
	server.present(channel, token, "read").caller(t)
	for _, grant := range []string{"pay", "pay%23pop_required", "read%23pop_required"} {
		refusal := server.present(channel, token, grant)
		refusal.refused(t, http.StatusUnauthorized, aitp.ErrPoPResponseInvalid)
		server.present(channel, token, grant, w.respond(refusal, token, client.key())...).caller(t)
	}
}

func TestNestedRequireSpendsOneChallenge(t *testing.T) {
	eachWorld(t, func(t *testing.T, w *world) {
		server, client := w.pair("read", "pay#pop_required")
		for inner, status := range map[string]int{"pay": http.StatusOK, "write": http.StatusForbidden} {
			nested := server.Authenticate(server.Require("read", server.Require(inner, http.HandlerFunc(server.application))))
			server.on("/need/nested", func(w http.ResponseWriter, r *http.Request, _ http.Handler) { nested.ServeHTTP(w, r) })
			assert.Equal(t, status, client.call(server, "nested").status)
		}
		assert.EqualValues(t, 1, server.ran.Load())
	})
}

func TestEveryRequestChecksExpiryRevocationAndPolicy(t *testing.T) {
	for name, c := range map[string]struct {
		change func(w *world, server, client *agent)
		status int
		code   aitp.Code
	}{
		"expiry":       {func(w *world, _, _ *agent) { w.advance(time.Hour) }, 401, aitp.ErrTCTExpired},
		"revocation":   {func(_ *world, s, _ *agent) { testkit.Must(s.RevokePeer(t.Context(), "client")) }, 401, aitp.ErrTCTRevoked},
		"lost grant":   {func(_ *world, s, c *agent) { s.trust(c, peer.Rule{}) }, 403, aitp.ErrPolicyViolation},
		"lost rule":    {func(_ *world, s, c *agent) { s.untrust(c) }, 403, aitp.ErrPolicyViolation},
		"lost the key": {func(_ *world, s, _ *agent) { s.update(func(c *peer.Config) { c.Key = newKey(t, aid.Ed25519) }) }, 401, aitp.ErrTCTSignatureInvalid},
	} {
		t.Run(name, func(t *testing.T) {
			w := newWorld(t, aitp.V03, "https")
			server, client := w.pair("read")
			var inFlight context.Context
			keep := server.Require("read", http.HandlerFunc(func(_ http.ResponseWriter, r *http.Request) { inFlight = r.Context() }))
			server.on("/need/keep", func(w http.ResponseWriter, r *http.Request, _ http.Handler) { keep.ServeHTTP(w, r) })
			token, channel := client.token(server), server.plain(w.certificate(client.key()))
			require.Equal(t, http.StatusOK, server.present(channel, token, "keep").status)
			server.served("") // orders the handler's write before the read below
			require.NoError(t, server.Recheck(inFlight, "read"))

			c.change(w, server, client)
			server.present(channel, token, "read").refused(t, c.status, c.code)
			assert.Error(t, server.Recheck(inFlight, "read"))
		})
	}
}

// Even with the issuer's key, a token is worth only what the ledger says.
func TestTokenMustMatchItsRecord(t *testing.T) {
	w := newWorld(t, aitp.V03, "https")
	server, client := w.pair("read", "write")
	client.trust(server, peer.Rule{Request: []string{"read"}})
	genuine, thief := client.token(server), newKey(t, aid.Ed25519)
	forge := func(id string, subject *aid.Key) answer {
		token := testkit.Must(tct.Issue(server.key(), tct.Claims{
			Revision: aitp.V03, ID: id, Subject: aid.Name{AID: subject.AID()}, Grants: []string{"write"},
			Issued: w.now(), Expires: w.now().Add(time.Hour),
		}))
		return server.present(server.plain(w.certificate(subject)), token, "write")
	}
	forge(testkit.ID(1), client.key()).refused(t, http.StatusUnauthorized, aitp.ErrTCTRevoked)
	forge(genuine.ID(), thief).refused(t, http.StatusUnauthorized, aitp.ErrTCTRevoked)
	forge(genuine.ID(), client.key()).refused(t, http.StatusForbidden, aitp.ErrPolicyViolation)
}

// brokenLedger fails while down is set.
type brokenLedger struct {
	denylist.Ledger
	down chan struct{}
}

func (l *brokenLedger) failure() error {
	select {
	case <-l.down:
		return errors.New("the disk is on fire")
	default:
		return nil
	}
}

func (l *brokenLedger) Get(ctx context.Context, id string) (*denylist.Record, error) {
	r, _ := l.Ledger.Get(ctx, id)
	return r, l.failure()
}

func TestOutageIs503AndTellsNothing(t *testing.T) {
	eachWorld(t, func(t *testing.T, w *world) {
		ledger := &brokenLedger{down: make(chan struct{})}
		server, client := w.agent("server", func(c *peer.Config) { c.Store.Issued = ledger }), w.agent("client")
		server.trust(client, peer.Rule{})
		client.trust(server, peer.Rule{})
		client.call(server, peer.Ping).caller(t)
		close(ledger.down)
		got := client.call(server, peer.Ping)
		got.refused(t, http.StatusServiceUnavailable, aitp.ErrUnavailable)
		assert.NotContains(t, got.body, "fire")
		assert.Contains(t, server.logged(), "fire")
	})
}

func TestNoTokenIsSentUnlessItIsAudited(t *testing.T) {
	server, client := newWorld(t, aitp.V03, "http").pair()
	token := client.token(server)
	server.update(func(c *peer.Config) {
		c.Observe = func(context.Context, peer.Event) error { return errors.New("no space") }
	})
	ctx, cancel := context.WithTimeout(t.Context(), 900*time.Millisecond) // too short to wait out Retry-After
	defer cancel()
	_, err := client.Handshake(ctx, server.config.URL)
	require.ErrorIs(t, err, aitp.ErrUnavailable)
	revoked, err := server.Revoke(t.Context(), token.ID())
	require.NoError(t, err, "revocation still works")
	assert.Len(t, revoked, 1)
}
