package peer_test

import (
	"io"
	"net/http"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/aitp-go/aitp"
	"github.com/aitp-go/aitp/denylist"
	"github.com/aitp-go/aitp/internal/testkit"
	"github.com/aitp-go/aitp/peer"
)

func (a *agent) list(query string) string {
	return do(a.plain(), request(a.t, http.MethodGet, a.url(listPath+query), nil)).body
}

func (a *agent) serveList(document string) {
	a.on(listPath, func(w http.ResponseWriter, _ *http.Request, _ http.Handler) { _, _ = io.WriteString(w, document) })
}

func TestRevocationList(t *testing.T) {
	eachWorld(t, func(t *testing.T, w *world) {
		server, client := w.pair()
		entries := func() []denylist.Entry {
			return testkit.Must(denylist.Verify([]byte(server.list("")), server.key().PublicKey(), w.revision)).Claims().Entries
		}
		kept, revoked := client.token(server), client.token(server)
		assert.Empty(t, entries())
		empty := server.list("")
		w.advance(5 * time.Second)
		assert.Equal(t, empty, server.list(""), "cached between changes")

		_, err := server.Revoke(t.Context(), kept.ID(), testkit.ID(1))
		require.ErrorContains(t, err, "no live token "+testkit.ID(1))
		testkit.Must(server.Revoke(t.Context(), " "+strings.ToUpper(revoked.ID())))
		require.Len(t, entries(), 1)
		assert.Equal(t, revoked.ID(), entries()[0].ID)
		assert.Empty(t, testkit.Must(server.Revoke(t.Context(), revoked.ID())), "it was not in force")

		w.advance(time.Hour)
		assert.Empty(t, entries(), "expired tokens are pruned")
		assert.Empty(t, testkit.Must(server.Tokens(t.Context())))
	})
}

func TestRevokePeer(t *testing.T) {
	server, holder, worker := newWorld(t, aitp.V03, "https").trio("read")
	server.calledBy(worker.DelegatedClient(holder.delegate(server, worker, "read")), "read").caller(t)
	_, err := server.RevokePeer(t.Context(), "clinet")
	require.ErrorContains(t, err, `"clinet"`)
	server.untrust(holder)
	assert.Len(t, testkit.Must(server.RevokePeer(t.Context(), "client")), 2, "by the name it had")
	assert.Len(t, server.saw(peer.Revoked), 2)
}

func TestRevokePeerKnowsAnAIDInAnySpelling(t *testing.T) {
	server, client := newWorld(t, aitp.V03, "http").pair()
	client.token(server)
	assert.Len(t, testkit.Must(server.RevokePeer(t.Context(), "aid:pubkey:ed25519:"+client.AID().Identifier())), 1)
	assert.Empty(t, testkit.Must(server.RevokePeer(t.Context(), client.AID().DID())), "now only its rule knows it")
}

func TestHolderRechecksEveryFiveMinutes(t *testing.T) {
	eachWorld(t, func(t *testing.T, w *world) {
		server, client := w.pair()
		first := client.call(server, peer.Ping).caller(t).TokenID
		w.advance(4 * time.Minute)
		client.call(server, peer.Ping).caller(t)
		assert.Zero(t, server.served(listPath))
		w.advance(2 * time.Minute)
		assert.Equal(t, first, client.call(server, peer.Ping).caller(t).TokenID)
		assert.Equal(t, 1, server.served(listPath))

		testkit.Must(server.Revoke(t.Context(), first))
		w.advance(6 * time.Minute)
		assert.NotEqual(t, first, client.call(server, peer.Ping).caller(t).TokenID)
		for _, e := range server.saw(peer.Refused) {
			assert.NotErrorIs(t, e.Err, aitp.ErrTCTRevoked, "the revoked token was never sent")
		}
	})
}

func TestDiscardedListIsNotAnEmptyOne(t *testing.T) {
	policies := map[string]struct {
		policy denylist.Policy
		keeps  bool
	}{
		"default":     {denylist.Policy{}, false},
		"fail open":   {denylist.Policy{Mode: denylist.FailOpen}, true},
		"soft safe":   {denylist.Policy{Mode: denylist.SoftFail, Safe: []string{"read"}}, true},
		"soft unsafe": {denylist.Policy{Mode: denylist.SoftFail, Safe: []string{"other"}}, false},
	}
	lists := map[string]func(server, other *agent) string{
		"garbage":   func(*agent, *agent) string { return "{}" },
		"another's": func(_, other *agent) string { return other.list("") },
		"stale":     func(server, _ *agent) string { return server.list("") },
	}
	for name, c := range policies {
		for kind, list := range lists {
			t.Run(name+"/"+kind, func(t *testing.T) {
				w := newWorld(t, aitp.V03, "http")
				server, client := w.pair("read")
				client.update(func(config *peer.Config) { config.Revocation = c.policy })
				first := client.call(server, "read").caller(t).TokenID
				server.serveList(list(server, client))
				w.advance(6 * time.Minute)
				assert.Equal(t, c.keeps, first == client.call(server, "read").caller(t).TokenID)
				assert.Equal(t, c.keeps, strings.Contains(client.logged(), "revocation could not be checked"))
			})
		}
	}
}

func TestOlderListNeverReplacesANewerOne(t *testing.T) {
	w := newWorld(t, aitp.V03, "http")
	server, holder, worker := w.trio("read")
	holder.token(server)
	older := server.list("")
	w.advance(4 * time.Minute)
	holder.delegate(server, worker, "read") // sees a newer list

	w.advance(2 * time.Minute) // only the newer one is still fresh
	server.serveList(older)
	holder.delegate(server, worker, "read")
	assert.Equal(t, 1, server.served(helloPath))
}

func TestDiscardedListNeverReplacesAGoodOne(t *testing.T) {
	w := newWorld(t, aitp.V03, "http")
	server, client := w.pair()
	server.update(func(c *peer.Config) { c.Drafts.Attestations = true })
	client.update(func(c *peer.Config) { c.Drafts.Attestations, c.Revocation.Mode = true, denylist.FailOpen })
	const key = "com.example.decision"
	statement := testkit.Must(server.Attest(t.Context(), key, []byte("{}")))
	testkit.Must(server.Revoke(t.Context(), server.saw(peer.Issued)[0].TokenID))
	_, err := client.VerifyAttestation(t.Context(), server.config.URL, statement, key)
	require.ErrorContains(t, err, "has revoked")

	ahead := w.now().Add(time.Hour)
	server.serveList(string(testkit.Must(denylist.Sign(server.key(), denylist.Claims{Revision: aitp.V03, Published: ahead, Expires: ahead.Add(time.Minute)}))))
	_, err = client.VerifyAttestation(t.Context(), server.config.URL, statement, key)
	require.ErrorContains(t, err, "has revoked")
	assert.Contains(t, client.logged(), "the list is not fresh")
}
