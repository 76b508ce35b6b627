package peer_test

import (
	"bytes"
	"crypto/rand"
	"io"
	"net/http"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/aitp-go/aitp"
	"github.com/aitp-go/aitp/aid"
	"github.com/aitp-go/aitp/denylist"
	"github.com/aitp-go/aitp/ext/renewal"
	"github.com/aitp-go/aitp/internal/testkit"
	"github.com/aitp-go/aitp/peer"
	"github.com/aitp-go/aitp/tct"
)

const (
	renewalPath = "/aitp/handshake/renew"
	nearlyOver  = 50 * time.Minute // of a token's hour
)

func withRenewal(c *peer.Config) { c.Drafts.Renewal = true }

func renewingPair(t *testing.T) (w *world, server, client *agent) {
	w = newWorld(t, aitp.V03, "http")
	server, client = w.pair("read", "write")
	server.update(withRenewal)
	client.update(withRenewal)
	return w, server, client
}

// renewalRequest is what an onlooker could capture.
func (a *agent) renewalRequest(token *tct.Token) []byte {
	_, body, err := renewal.Start(a.config.Key.(*aid.Key), token, rand.Reader)
	require.NoError(a.t, err)
	return body
}

func (a *agent) askedToRenew(body []byte) answer {
	return do(a.plain(), request(a.t, http.MethodPost, a.url(renewalPath), bytes.NewReader(body), "Content-Type", "application/json"))
}

func TestRenewalOutlastsManifests(t *testing.T) {
	w, server, client := renewingPair(t)
	const rounds = 32 // over a day
	ids := map[string]bool{client.call(server, "read").caller(t).TokenID: true}
	for range rounds {
		w.advance(nearlyOver)
		ids[client.call(server, "read").caller(t).TokenID] = true
	}
	assert.Len(t, ids, 1+rounds)
	assert.Equal(t, rounds, server.served(renewalPath))
	assert.Len(t, server.saw(peer.Shook), 1)

	server.trust(client, peer.Rule{Grant: []string{"read", "admin"}})
	w.advance(nearlyOver)
	assert.Equal(t, []string{peer.Ping, "read"}, client.call(server, "read").caller(t).Grants, "renewal only narrows")
	client.call(server, "admin").caller(t)
}

func TestRenewalFallsBackToAHandshake(t *testing.T) {
	off := func(c *peer.Config) { c.Drafts.Renewal = false }
	for name, c := range map[string]struct {
		prepare func(server, client *agent)
		asked   int
	}{
		"not advertised":    {func(server, _ *agent) { server.update(off) }, 0},
		"off at the holder": {func(_, client *agent) { client.update(off) }, 0},
		"failing":           {func(server, _ *agent) { server.withhold(renewalPath) }, 1},
	} {
		t.Run(name, func(t *testing.T) {
			w, server, client := renewingPair(t)
			c.prepare(server, client)
			first := client.call(server, "read").caller(t)
			w.advance(nearlyOver)
			assert.NotEqual(t, first.TokenID, client.call(server, "read").caller(t).TokenID)
			assert.Equal(t, c.asked, server.served(renewalPath))
			assert.Len(t, server.saw(peer.Shook), 2)
		})
	}
}

func TestACapturedRenewalWorksNowhereAgain(t *testing.T) {
	_, server, client := renewingPair(t)
	server.config.Store.Issued = &denylist.Ledger{} // outlives the process, or is shared with a replica
	server.restart()
	body := client.renewalRequest(testkit.Must(client.Handshake(t.Context(), server.config.URL)))
	require.Equal(t, http.StatusOK, server.askedToRenew(body).status)
	server.askedToRenew(body).refused(t, http.StatusBadRequest, aitp.ErrReplayDetected)
	server.restart()
	server.askedToRenew(body).refused(t, http.StatusBadRequest, aitp.ErrReplayDetected)
	server.config.Store.Issued = nil
	server.restart()
	server.askedToRenew(body).refused(t, http.StatusBadRequest, aitp.ErrTCTRevoked)
	assert.NotContains(t, server.logged(), testkit.Get[string](body, "pop_nonce"))
}

func TestRenewalIsRefused(t *testing.T) {
	w, server, client := renewingPair(t)
	token := testkit.Must(client.Handshake(t.Context(), server.config.URL))
	form := request(t, http.MethodPost, server.url(renewalPath), bytes.NewReader(client.renewalRequest(token)))
	do(server.plain(), form).refused(t, http.StatusBadRequest, aitp.ErrPoPResponseInvalid)
	server.askedToRenew(append(client.renewalRequest(token), strings.Repeat(" ", 64<<10)...)).refused(t, http.StatusBadRequest, aitp.ErrPoPResponseInvalid)

	server.trust(client, peer.Rule{Grant: []string{"read"}, Delegate: true})
	worker := w.agent("worker")
	worker.trust(server, peer.Rule{})
	server.trust(worker, peer.Rule{Grant: []string{"read"}})
	delegated := server.tokenOf(worker, worker.DelegatedClient(client.delegate(server, worker, "read")))
	server.askedToRenew(worker.renewalRequest(delegated)).refused(t, http.StatusBadRequest, aitp.ErrPolicyViolation)

	server.untrust(client)
	server.askedToRenew(client.renewalRequest(token)).refused(t, http.StatusBadRequest, aitp.ErrPolicyViolation)
	testkit.Must(server.Revoke(t.Context(), token.ID()))
	server.askedToRenew(client.renewalRequest(token)).refused(t, http.StatusBadRequest, aitp.ErrTCTRevoked)
	server.update(func(c *peer.Config) { c.Drafts.Renewal = false })
	assert.Equal(t, http.StatusNotFound, server.askedToRenew(client.renewalRequest(token)).status)
}

// tokenOf returns the token that a holder's client sends.
func (a *agent) tokenOf(holder *agent, client *http.Client) *tct.Token {
	a.on("/need/token", func(w http.ResponseWriter, r *http.Request, _ http.Handler) {
		w.Header().Set("Content-Type", "text/plain")
		_, _ = io.Copy(w, strings.NewReader(r.Header.Get("X-Aitp-Tct")))
	})
	return testkit.Must(tct.Verify(a.calledBy(client, "token").body, tct.Expect{
		Revision: aitp.V03, Issuer: testkit.Must(a.AID().PublicKey()), Holder: holder.AID(), Now: a.config.Now(),
	}))
}

func TestRenewalIsWithinTheGatesLimits(t *testing.T) {
	_, server, client := renewingPair(t)
	server.update(func(c *peer.Config) { c.Limits.PerAID = 2 })
	token := testkit.Must(client.Handshake(t.Context(), server.config.URL))
	body := client.renewalRequest(token)
	statuses := func(bodies ...[]byte) (all []int) {
		for _, body := range bodies {
			all = append(all, server.askedToRenew(body).status)
		}
		return all
	}
	assert.Equal(t, []int{200, 400, 400, 200, 429}, statuses(body, body, body, client.renewalRequest(token), client.renewalRequest(token)),
		"a replay spends nothing of the holder's")
	server.update(func(c *peer.Config) { c.Limits.PerSource = 1 })
	assert.Equal(t, []int{400, 429}, statuses([]byte("x"), []byte("x")))
}

func TestRenewalGoesByTheEnvelopeAndNotTheStatus(t *testing.T) {
	w, server, client := renewingPair(t)
	first := client.call(server, "read").caller(t)
	server.on(renewalPath, func(w http.ResponseWriter, r *http.Request, next http.Handler) {
		w.WriteHeader(http.StatusCreated)
		next.ServeHTTP(w, r)
	})
	w.advance(nearlyOver)
	assert.NotEqual(t, first.TokenID, client.call(server, "read").caller(t).TokenID)
	assert.Len(t, server.saw(peer.Shook), 1)
}
