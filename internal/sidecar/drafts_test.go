package sidecar_test

import (
	"fmt"
	"net/http"
	"os"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/aitp-go/aitp"
	"github.com/aitp-go/aitp/ext/a2a"
	"github.com/aitp-go/aitp/ext/renewal"
	"github.com/aitp-go/aitp/internal/audit"
	"github.com/aitp-go/aitp/manifest"
)

func TestDraftsAreOffUntilConfigured(t *testing.T) {
	t.Parallel()
	caller, server := newPair(t, mirror, routes)
	file := caller.write("file", "{}")
	caller.fails("chains: true", "delegate", "--delegation", file, "--to", server.aid, "--scope", "read")
	caller.fails("bundles: true", "bundle", "verify", "server", file)
	caller.fails("attestations: true", "attestation", "sign", "com.example.x", file)
	caller.fails("admission: true", "present", "server", "/join")
	assert.NotContains(t, newClient(t, server.url).get(manifest.Path).text(), renewal.ManifestKey)

	server.configure("drafts: {renewal: true}")
	server.logs("reloaded", server.hangUp)
	assert.Contains(t, newClient(t, server.url).get(manifest.Path).text(), renewal.ManifestKey)
}

func TestADelegationIsPassedOn(t *testing.T) {
	t.Parallel()
	const chains = "drafts: {chains: true}"
	b, a := newPair(t, mirror, routes, chains)
	c, d := newSite(t, "c"), newSite(t, "d")
	b.configure(chains)
	c.configure(chains)
	a.trust(b, "--grant", "read", "--delegate")
	d.trust(a)
	b.serve()
	c.serve()

	first := c.write("given", b.ok("delegate", "server", "--to", c.aid, "--scope", "read"))
	c.fails("DELEGATION_SCOPE_EXCEEDED", "delegate", "--delegation", first, "--to", d.aid, "--scope", "write")
	second := d.write("given", c.ok("delegate", "--delegation", first, "--to", d.aid, "--scope", "read"))
	assert.Contains(t, d.ok("call", "server", "/read/", "--delegation", second), `"X-Aitp-Aid":["`+d.aid)
	assert.Contains(t, c.ok("tokens"), d.aid)

	// The server hears that the hop is revoked when it is next redeemed, and ends
	// the token that it issued for it before.
	c.ok("revoke", "--peer", d.aid)
	withToken := d.read("state.db")
	require.NoError(t, os.Remove(d.path("state.db")))
	d.fails("DELEGATION_SOURCE_TCT_REVOKED", "call", "server", "/read/", "--delegation", second)
	d.write("state.db", withToken)
	d.fails("DELEGATION_SOURCE_TCT_REVOKED", "call", "server", "/read/", "--delegation", second)
	a.stop()
	revoked := a.records(audit.Revocation)
	require.Len(t, revoked, 1)
	assert.Equal(t, []any{d.aid, audit.OK, aitp.ErrDelegationSourceTCTRevoked}, []any{revoked[0].Actor.String(), revoked[0].Outcome, revoked[0].Code})
}

func TestBundlesAttestationsAndAdmission(t *testing.T) {
	t.Parallel()
	const drafts = "drafts: {bundles: true, attestations: true, admission: true}"
	caller, server := newPair(t, mirror, routes, "  - {match: /join, admit: true}", drafts)
	caller.configure(drafts)

	caller.ok("handshake", "server")
	bundle := caller.write("bundle", server.ok("bundle", "sign", caller.aid))
	assert.Contains(t, caller.ok("bundle", "verify", "server", bundle), caller.aid+"  peer.ping,read")

	signed := caller.write("signed", server.ok("attestation", "sign", "com.example.x", server.write("statement", "\ufeff{\"ok\": true}\r\n")))
	assert.JSONEq(t, `{"ok":true}`, caller.ok("attestation", "verify", "server", "com.example.x", signed))
	caller.fails("aitp-peer:", "attestation", "verify", "server", "com.example.other", signed)

	admitted := caller.ok("present", "server", "/join")
	assert.Contains(t, admitted, `"X-Aitp-Aid":["`+caller.aid)
	assert.Contains(t, admitted, `"Body":""`)
	server.ok("untrust", "caller")
	caller.fails("IDENTITY_FAILED", "present", "server", "/join")
}

func TestACallerStartsFromACard(t *testing.T) {
	t.Parallel()
	caller, server := newPair(t, func(w http.ResponseWriter, r *http.Request) {
		if r.URL.Path != a2a.CardPath {
			mirror(w, r)
			return
		}
		fmt.Fprint(w, `{"supportedInterfaces":[{"url":"https://127.0.0.1:1/other"},{"url":"http://localhost/read/a2a"}]}`)
	}, routes, "drafts: {a2a: true, a2a_paths: [/read/a2a]}")
	caller.edit("name: server", "name: server\n    card: "+server.url)
	caller.edit("peers:\n", "peers:\n  - {name: other, aid: '"+newSite(t, "other").aid+"', card: '"+server.url+"'}\n")
	caller.configure("drafts: {a2a: true}")
	c := caller.serve().agent()

	assert.Contains(t, newClient(t, server.url).get(a2a.CardPath).text(), server.aid)
	assert.Contains(t, c.get("/server"+a2a.CardPath).text(), `"supportedInterfaces":[{"url":"`+c.base+`/server/read/a2a"}]`)
	assert.Equal(t, a2a.ExtensionURI, c.get("/server/read/a2a").seen().Header.Get("A2a-Extensions"))
	c.get("/server/read/else").refused(403, aitp.ErrIdentityFailed)
	assert.Contains(t, c.get("/other/read/a2a").text(), "another rule's agent")
}
