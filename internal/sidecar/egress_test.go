package sidecar_test

import (
	"fmt"
	"io"
	"net/http"
	"net/url"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/aitp-go/aitp"
	"github.com/aitp-go/aitp/internal/relay"
)

func TestEgressIsNoOpenProxyAndNotForBrowsers(t *testing.T) {
	t.Parallel()
	caller, server := newPair(t, func(http.ResponseWriter, *http.Request) { t.Error("the upstream was reached") }, routes)
	c := caller.serve().agent()
	for _, target := range []string{"/", "/nobody/read/", "//" + server.listen + "/read/", "/" + server.url + "/read/", "/server@localhost/read/"} {
		c.get(target).refused(404, relay.ErrUnknownPeer)
	}
	c.get("/server/read/", "Origin", "https://page.example").refused(403, aitp.ErrPolicyViolation)
	c.get("/server/read/", "Origin", "null").refused(403, aitp.ErrPolicyViolation)
	c.get("/server/read/", "Sec-Fetch-Site", "cross-site").refused(403, aitp.ErrPolicyViolation)
	for _, host := range []string{"rebound.example", "localhost.example", "127.0.0.1.example:80"} {
		r := c.request(http.MethodGet, "/server/read/", nil)
		r.Host = host
		c.send(r).refused(403, aitp.ErrPolicyViolation)
	}
	c.transport.Proxy = http.ProxyURL(&url.URL{Scheme: "http", Host: caller.egress})
	r, err := http.NewRequestWithContext(t.Context(), http.MethodGet, "http://"+server.listen+"/server/read/", nil)
	require.NoError(t, err)
	c.send(r).refused(403, aitp.ErrPolicyViolation)
}

func TestEgressCarriesTheRequestAndNoProtocolHeader(t *testing.T) {
	t.Parallel()
	caller, _ := newPair(t, mirror, routes)
	c := caller.serve().agent()
	headers := append([]string{"Authorization", "Bearer app", "X-Aitp-Tct", "junk", "Sec-Fetch-Mode", "cors"}, forged...) // Node.js sends the mode
	got := c.send(c.request(http.MethodPatch, "/server/read/x?y=1", strings.NewReader("body"), headers...)).seen()
	assert.Equal(t, []string{"PATCH", "/read/x?y=1", "body", "Bearer app", "caller"},
		[]string{got.Method, got.Target, got.Body, got.Header.Get("Authorization"), got.Header.Get("X-Aitp-Peer")})

	challenged := c.get("/server/aitp/challenge")
	assert.Equal(t, http.StatusUnauthorized, challenged.StatusCode)
	assert.Empty(t, family(challenged.Header))
}

func TestEgressTellsRefusalsFromOutages(t *testing.T) {
	t.Parallel()
	caller, server := newPair(t, mirror, routes)
	c := caller.serve().agent()
	server.ok("untrust", "caller")
	refused := c.get("/server/read/")
	assert.Equal(t, string(aitp.ErrIdentityFailed), refused.Header.Get(relay.ErrorHeader))
	refused.refused(403, aitp.ErrIdentityFailed)

	server.trust(caller, "--grant", "read")
	c.get("/server/read/").seen()
	server.stop()
	c.get("/server/read/").refused(502, relay.ErrUpstreamFailed)
	server.serve()
	c.get("/server/read/").seen()
}

func TestARedirectCannotSteerTheAgentToAnotherPeer(t *testing.T) {
	t.Parallel()
	caller, server := newPair(t, func(w http.ResponseWriter, r *http.Request) {
		w.Header().Set("Location", r.Header.Get("To"))
		w.WriteHeader(http.StatusTemporaryRedirect)
	}, routes)
	c := caller.serve().agent()
	for sent, want := range map[string]string{
		"/bank/pay?x=1": "/server/bank/pay?x=1", "next": "/server/read/next", "../../../bank/pay": "/server/bank/pay",
		server.url + "/read/a%2Fb": "/server/read/a%2Fb", "https://elsewhere.example/x": "https://elsewhere.example/x",
		"/%2e%2e/bank/pay": "", `/..\bank/pay`: "", "http://" + caller.egress + "/bank/pay": "", "http:/bank/pay": "",
	} {
		got := c.get("/server/read/here", "To", sent)
		assert.Equal(t, http.StatusTemporaryRedirect, got.StatusCode)
		assert.Equal(t, want, got.Header.Get("Location"), sent)
	}
}

// The second half is sent only once the upstream has the first, so it cannot
// have been held in memory.
func TestALargeUploadSurvivesAChallenge(t *testing.T) {
	t.Parallel()
	const half = 4 << 20
	var requests atomic.Int64
	halfway := make(chan struct{})
	caller, server := newPair(t, func(w http.ResponseWriter, r *http.Request) {
		requests.Add(1)
		first, _ := io.CopyN(io.Discard, r.Body, half/2)
		close(halfway)
		rest, _ := io.Copy(io.Discard, r.Body)
		fmt.Fprint(w, first+rest)
	}, routes)
	server.trust(caller, "--grant", "read#pop_required")
	body, upload := io.Pipe()
	go func() {
		_, _ = upload.Write(make([]byte, half))
		<-halfway
		_, _ = upload.Write(make([]byte, half))
		upload.Close()
	}()
	c := caller.serve().agent()
	assert.Equal(t, fmt.Sprint(2*half), c.send(c.request(http.MethodPost, "/server/read/", body)).text())
	assert.EqualValues(t, 1, requests.Load())
	assert.Contains(t, server.log.String(), "answer the challenge")
	c.get("/server/aitp/whoami").text()
	assert.NotContains(t, server.log.String(), "aitp refusal", "a routine challenge is not one")
}

// To the agent's cookie jar, every peer is the one host of the egress.
func TestACookieGoesBackOnlyToThePeerThatSetIt(t *testing.T) {
	t.Parallel()
	caller, _ := newPair(t, func(w http.ResponseWriter, r *http.Request) { w.Header().Set("Set-Cookie", r.Header.Get("Set")) }, routes)
	c := caller.serve().agent()
	for sent, want := range map[string]string{
		"id=1; Path=/; HttpOnly":               "id=1; HttpOnly; Path=/server/",
		"id=1; path = /bank; Domain=localhost": "id=1; Path=/server/bank",
		"id=1; Path=/read; PATH=/":             "id=1; Path=/server/",
		"id=1":                                 "id=1; Path=/server/read",
		`path={"a":1};Path=bank;Max-Age=60`:    `path={"a":1};Max-Age=60; Path=/server/read`,
	} {
		assert.Equal(t, []string{want}, c.get("/server/read/here", "Set", sent).Header["Set-Cookie"], sent)
	}
	assert.Equal(t, "id=1; Path=/server/read/%3BPath=", c.get("/server/read/;Path=/here", "Set", "id=1").Header.Get("Set-Cookie"))
}
