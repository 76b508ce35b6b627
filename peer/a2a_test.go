package peer_test

import (
	"net/http"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/aitp-go/aitp"
	"github.com/aitp-go/aitp/ext/a2a"
	"github.com/aitp-go/aitp/internal/testkit"
	"github.com/aitp-go/aitp/manifest"
	"github.com/aitp-go/aitp/peer"
)

func a2aPair(t *testing.T) (w *world, server, client *agent, card string) {
	w = newWorld(t, aitp.V03, "https")
	server, client = w.pair("read")
	server.update(func(c *peer.Config) { c.Drafts = peer.Drafts{A2A: true, A2APaths: []string{"/need/read"}} })
	client.update(func(c *peer.Config) { c.Drafts.A2A = true })
	own := `{"supportedInterfaces": [{"url": "` + server.url("/need/admin") + `"}, {"url": "http://127.0.0.1:8080/need/read"}]}`
	return w, server, client, string(testkit.Must(server.AgentCard([]byte(own))))
}

func (a *agent) serveCard(card string) {
	a.on(a2a.CardPath, func(w http.ResponseWriter, _ *http.Request, _ http.Handler) { _, _ = w.Write([]byte(card)) })
}

func TestA2ACallStartsFromACard(t *testing.T) {
	_, server, client, card := a2aPair(t)
	server.serveCard(card)
	bound, err := client.ResolveCard(t.Context(), server.config.URL)
	require.NoError(t, err)
	assert.Equal(t, server.AID(), bound.Manifest.AID())
	assert.Equal(t, []string{server.url("/need/read")}, bound.Interfaces)

	server.on("/need/read", func(w http.ResponseWriter, r *http.Request, next http.Handler) {
		assert.Equal(t, []string{"urn:other," + a2a.ExtensionURI}, r.Header.Values("A2A-Extensions"))
		next.ServeHTTP(w, r)
	})
	assert.Equal(t, client.AID(), do(bound.Client, request(t, http.MethodGet, bound.Interfaces[0], nil, "A2A-Extensions", "urn:other")).caller(t).AID)
	assert.NoError(t, do(bound.Client, request(t, http.MethodGet, server.url("/need/read/message:send"), nil)).err)
	for _, url := range []string{server.url("/need/admin"), server.url("/need/reader"), server.url("/need/read/%2e%2e/admin"), client.url("/need/read")} {
		assert.ErrorContains(t, do(bound.Client, request(t, http.MethodGet, url, nil)).err, "lists no interface")
	}
	assert.Zero(t, server.served("/need/admin"))
}

func TestA2ACardIsOnlyAPointer(t *testing.T) {
	w, server, client, card := a2aPair(t)
	registry, stranger := w.agent("registry"), w.agent("stranger")
	client.trust(registry, peer.Rule{})
	resolve := func(card string) error {
		registry.serveCard(card)
		_, err := client.ResolveCard(t.Context(), registry.url(a2a.CardPath))
		return err
	}
	require.NoError(t, resolve(card))
	assert.ErrorContains(t, resolve(strings.ReplaceAll(card, server.url("/need/read"), registry.url("/need/read"))), "does not list")
	renamed := strings.ReplaceAll(card, server.AID().String(), stranger.AID().String())
	assert.ErrorContains(t, resolve(renamed), "and its manifest is of")
	inward := strings.Replace(stranger.config.URL, "127.0.0.1", "localhost", 1)
	err := resolve(strings.ReplaceAll(renamed, server.config.URL, inward))
	testkit.Code(t, aitp.ErrManifestNotFound, err)
	assert.ErrorContains(t, err, "not a public address")

	registry.mux.HandleFunc("/copy", func(w http.ResponseWriter, r *http.Request) {
		r.URL.Path = manifest.Path
		stranger.ServeHTTP(w, r)
	})
	assert.ErrorContains(t, resolve(strings.ReplaceAll(renamed, server.url(manifest.Path), registry.url("/copy"))), "no rule trusts")
	assert.Empty(t, server.saw(peer.Shook))
}
