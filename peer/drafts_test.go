package peer_test

import (
	"encoding/json"
	"fmt"
	"net/http"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/aitp-go/aitp"
	"github.com/aitp-go/aitp/aid"
	"github.com/aitp-go/aitp/delegation"
	"github.com/aitp-go/aitp/denylist"
	"github.com/aitp-go/aitp/ext/bundle"
	"github.com/aitp-go/aitp/identity"
	"github.com/aitp-go/aitp/internal/testkit"
	"github.com/aitp-go/aitp/manifest"
	"github.com/aitp-go/aitp/peer"
)

func errOf[T any](_ T, err error) error { return err }

func TestDraftsAreOffByDefault(t *testing.T) {
	server, client := newWorld(t, aitp.V03, "http").pair()
	ctx, url := t.Context(), server.config.URL
	_, _, bundleErr := client.VerifyBundle(ctx, url, nil)
	for _, err := range []error{
		errOf(client.Redelegate(ctx, "", delegation.Claims{})), errOf(client.AgentCard(nil)), errOf(client.ResolveCard(ctx, url)),
		errOf(client.SignBundle(ctx)), bundleErr, errOf(client.Attest(ctx, "k", nil)), errOf(client.VerifyAttestation(ctx, url, "", "k")),
		errOf(client.Present(ctx, url)),
	} {
		assert.ErrorContains(t, err, "this needs Drafts.")
	}
	server.mux.Handle("/admit", server.Admit(nil))
	assert.Equal(t, http.StatusNotFound, do(server.plain(), request(t, http.MethodGet, server.url("/admit"), nil)).status)
	document := do(server.plain(), request(t, http.MethodGet, server.url(manifest.Path), nil)).body
	assert.Len(t, testkit.Get[testkit.Object](document, "extensions"), 1, "only the revocation list")
}

func TestDraftsConfiguration(t *testing.T) {
	bundles := testkit.NewDomain("example.org", time.Now()).Bundle
	workload := func(id string) peer.Config {
		return peer.Config{Drafts: peer.Drafts{X509Bundles: bundles}, Trust: []peer.Rule{{SPIFFE: id}}}
	}
	for cause, c := range map[string]peer.Config{
		"need the revision":   {Revisions: []aitp.Revision{aitp.V01}, Drafts: peer.Drafts{Renewal: true}},
		"the first revision":  {Revisions: []aitp.Revision{aitp.V01, aitp.V03}, Drafts: peer.Drafts{Chains: true}},
		"needs chains":        {Drafts: peer.Drafts{MaxHops: 4}},
		"from 3 to 6":         {Drafts: peer.Drafts{Chains: true, MaxHops: 7}},
		"must be over 1m":     {Drafts: peer.Drafts{Chains: true}, Revocation: denylist.Policy{MaxAge: time.Minute}},
		"need A2A":            {Drafts: peer.Drafts{A2APaths: []string{"/a2a"}}},
		"needs an https URL":  {URL: "http://localhost", Drafts: peer.Drafts{A2A: true, A2APaths: []string{"/a2a"}}},
		"must look like /a2a": {URL: "https://example.com", Drafts: peer.Drafts{A2A: true, A2APaths: []string{".evil.example/"}}},
		"no SPIFFE bundle":    {Trust: []peer.Rule{{SPIFFE: "spiffe://example.org/a"}}},
		"choose one":          {Trust: []peer.Rule{{SPIFFE: "spiffe://example.org/a", AID: testkit.V03.AID("bob")}}},
		"its SPIFFE ID:":      workload("spiffe://Example.org/a"),
		"one workload":        workload("spiffe://example.org"),
		"all of the domain":   workload("spiffe://example.org/ns/*"),
	} {
		c.Key = newKey(t, aid.Ed25519)
		assert.ErrorContains(t, errOf(peer.New(c)), cause)
	}
}

func TestDraftsLeaveTheOlderRevisionAlone(t *testing.T) {
	w := newWorld(t, aitp.V01, "https")
	server, holder, worker := w.trio("read")
	for _, a := range []*agent{holder, server} {
		a.update(func(c *peer.Config) {
			c.Revisions, c.Drafts = []aitp.Revision{aitp.V01, aitp.V03}, peer.Drafts{Renewal: true, X509Bundles: testkit.NewDomain("example.org", w.now()).Bundle}
			c.Trust = append(c.Trust, peer.Rule{SPIFFE: "spiffe://example.org/*"})
		})
	}
	server.calledBy(worker.DelegatedClient(holder.delegate(server, worker, "read")), "read").caller(t)
	w.advance(nearlyOver)
	holder.call(server, "read").caller(t)
	assert.Zero(t, server.served(renewalPath))
}

func TestRulesBySPIFFEID(t *testing.T) {
	w := newWorld(t, aitp.V03, "https")
	domain, forged := testkit.NewDomain("example.org", w.now()), testkit.NewDomain("example.net", w.now())
	server := w.agent("server", func(c *peer.Config) {
		c.Drafts = peer.Drafts{X509Bundles: domain.Bundle, Renewal: true}
		c.Trust = []peer.Rule{{SPIFFE: "spiffe://example.org/pay", Grant: []string{"pay"}}, {Name: "all", SPIFFE: "spiffe://example.org/*", Grant: []string{"read"}}}
	})
	workload := func(d *testkit.Domain, id string) *agent {
		svid := d.SVID(id, newKey(t, aid.P256))
		a := w.agent(id, withRenewal, func(c *peer.Config) { c.Identity = identity.X509SVID{ID: svid.ID, Source: svid} })
		a.trust(server, peer.Rule{})
		return a
	}
	payer, reader := workload(domain, "spiffe://example.org/pay"), workload(domain, "spiffe://example.org/pay/other")
	assert.Equal(t, "spiffe://example.org/pay", payer.call(server, "pay").caller(t).Subject)
	assert.Equal(t, "all", reader.call(server, "read").caller(t).Peer)
	reader.call(server, "pay").refused(t, http.StatusForbidden, aitp.ErrPolicyViolation)
	assert.ErrorIs(t, workload(forged, "spiffe://example.org/pay").call(server, "pay").err, aitp.ErrIdentityFailed)
	assert.ErrorIs(t, workload(forged, "spiffe://example.net/pay").call(server, "read").err, aitp.ErrIdentityFailed)

	// An SVID is proved again for each token.
	token := testkit.Must(payer.Handshake(t.Context(), server.config.URL))
	w.advance(nearlyOver)
	assert.NotEqual(t, token.ID(), payer.call(server, "pay").caller(t).TokenID)
	assert.Zero(t, server.served(renewalPath))
	server.askedToRenew(payer.renewalRequest(token)).refused(t, http.StatusBadRequest, aitp.ErrPolicyViolation)
}

func TestSessionBundle(t *testing.T) {
	w, ctx := newWorld(t, aitp.V03, "https"), t.Context()
	on := func(c *peer.Config) { c.Drafts.SessionBundles = true }
	coordinator, first, second := w.agent("coordinator", on), w.agent("first", on), w.agent("second", on)
	url := coordinator.config.URL
	var held string
	for _, member := range []*agent{first, second} {
		coordinator.trust(member, peer.Rule{Grant: []string{"vote"}})
		member.trust(coordinator, peer.Rule{})
		assert.ErrorContains(t, errOf(coordinator.SignBundle(ctx, member.AID())), "must shake hands")
		held = testkit.Must(member.Handshake(ctx, url)).Encoded()
	}
	document := testkit.Must(coordinator.SignBundle(ctx, first.AID(), second.AID()))
	assert.Contains(t, string(document), held)
	both := []bundle.Member{{AID: first.AID(), Grants: []string{peer.Ping, "vote"}}, {AID: second.AID(), Grants: []string{peer.Ping, "vote"}}}
	session, members, err := first.VerifyBundle(ctx, url, document)
	require.NoError(t, err)
	assert.Equal(t, both, members)
	assert.Equal(t, testkit.Get[string](document, "session_bundle.session_id"), session)

	testkit.Must(coordinator.RevokePeer(ctx, "second"))
	_, members, err = first.VerifyBundle(ctx, url, document)
	require.NoError(t, err)
	assert.Equal(t, both[:1], members)
	_, _, err = second.VerifyBundle(ctx, url, document)
	testkit.Code(t, aitp.ErrTCTRevoked, err)
	testkit.Code(t, aitp.ErrPolicyViolation, errOf(coordinator.SignBundle(ctx, second.AID())))
	coordinator.trust(first, peer.Rule{})
	testkit.Code(t, aitp.ErrPolicyViolation, errOf(coordinator.SignBundle(ctx, first.AID())))

	first.trust(second, peer.Rule{})
	_, _, err = first.VerifyBundle(ctx, second.config.URL, document)
	testkit.Code(t, aitp.ErrKeyResolutionFailed, err)
}

func TestAttestation(t *testing.T) {
	w, ctx := newWorld(t, aitp.V03, "http"), t.Context()
	on := func(c *peer.Config) { c.Drafts.Attestations = true }
	issuer, reader := w.agent("issuer", on), w.agent("reader", on)
	encoded := testkit.Must(issuer.Attest(ctx, "example", json.RawMessage(`{"ok":true}`)))
	verify := func() error { return errOf(reader.VerifyAttestation(ctx, issuer.config.URL, encoded, "example")) }
	reader.trust(issuer, peer.Rule{AID: testkit.V03.AID("eve")})
	testkit.Code(t, aitp.ErrPeerMismatch, verify())

	reader.trust(issuer, peer.Rule{})
	a, err := reader.VerifyAttestation(ctx, issuer.config.URL, encoded, "example")
	require.NoError(t, err)
	assert.JSONEq(t, `{"ok":true}`, string(a.Statement))
	do(issuer.plain(), request(t, http.MethodGet, issuer.url("/aitp/whoami"), nil, "X-Aitp-Tct", encoded)).
		refused(t, http.StatusUnauthorized, aitp.ErrTCTSignatureInvalid)
	testkit.Must(issuer.Revoke(ctx, a.ID))
	testkit.Code(t, aitp.ErrTCTRevoked, verify())

	issuer.withhold(hopListPath)
	reader.update(func(c *peer.Config) { c.Revocation = denylist.Policy{Mode: denylist.SoftFail, Safe: []string{"read"}} })
	assert.ErrorContains(t, verify(), "no fresh revocation list")
}

func TestAdmission(t *testing.T) {
	w, ctx := newWorld(t, aitp.V03, "https"), t.Context()
	on := func(c *peer.Config) { c.Drafts.Admission = true }
	gateway, worker := w.agent("gateway", on), w.agent("worker", on)
	gateway.mux.Handle("/admit", gateway.Admit(func(w http.ResponseWriter, r *http.Request, caller peer.Caller) {
		assert.ErrorIs(t, gateway.Recheck(r.Context()), aitp.ErrTCTMissing)
		fmt.Fprint(w, caller.AID == worker.AID(), caller.Peer == "worker", len(caller.Grants))
	}))
	url := gateway.url("/admit")
	assert.ErrorContains(t, errOf(worker.Present(ctx, url)), "no rule pins")
	worker.trust(gateway, peer.Rule{})
	testkit.Code(t, aitp.ErrIdentityFailed, errOf(worker.Present(ctx, url)))
	gateway.trust(worker, peer.Rule{Grant: []string{"read"}})
	assert.Equal(t, "true true 0", string(testkit.Must(worker.Present(ctx, url))))

	gateway.update(func(c *peer.Config) { c.Limits.PerSource = 1 })
	testkit.Code(t, aitp.ErrRateLimited, errOf(worker.Present(ctx, url)))
	limited := do(gateway.plain(), request(t, http.MethodGet, url, nil))
	assert.Equal(t, http.StatusTooManyRequests, limited.status)
	assert.Empty(t, limited.body)
}
