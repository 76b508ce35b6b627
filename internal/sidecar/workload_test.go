//go:build unix

package sidecar_test

import (
	"crypto/x509"
	"net/http"
	"net/http/httptest"
	"testing"
	"time"

	"github.com/spiffe/go-spiffe/v2/proto/spiffe/workload"
	"github.com/spiffe/go-spiffe/v2/svid/x509svid"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"google.golang.org/grpc"

	"github.com/aitp-go/aitp/aid"
	"github.com/aitp-go/aitp/internal/socket"
	"github.com/aitp-go/aitp/internal/testkit"
)

// A workloadAPI serves one SVID, and its domain's bundle.
type workloadAPI struct {
	workload.UnimplementedSpiffeWorkloadAPIServer
	domain *testkit.Domain
	svid   *x509svid.SVID
}

func (a workloadAPI) FetchX509SVID(_ *workload.X509SVIDRequest, stream grpc.ServerStreamingServer[workload.X509SVIDResponse]) error {
	return sendAndStay(stream, &workload.X509SVIDResponse{Svids: []*workload.X509SVID{{
		SpiffeId: a.svid.ID.String(), X509Svid: a.svid.Certificates[0].Raw,
		X509SvidKey: testkit.Must(x509.MarshalPKCS8PrivateKey(a.svid.PrivateKey)), Bundle: a.domain.Bundle.X509Authorities()[0].Raw,
	}}})
}

func (workloadAPI) FetchJWTBundles(_ *workload.JWTBundlesRequest, stream grpc.ServerStreamingServer[workload.JWTBundlesResponse]) error {
	return sendAndStay(stream, &workload.JWTBundlesResponse{})
}

func sendAndStay[T any](stream grpc.ServerStreamingServer[T], response *T) error {
	err := stream.Send(response)
	<-stream.Context().Done()
	return err
}

func TestSPIFFEFromFilesAndTheWorkloadAPI(t *testing.T) {
	t.Parallel()
	const planner, calendar = "spiffe://example.org/planner", "spiffe://example.org/calendar"
	domain := testkit.NewDomain("example.org", time.Now())
	agent := httptest.NewServer(http.HandlerFunc(mirror))
	t.Cleanup(agent.Close)
	caller, server := newSite(t, "caller"), newSite(t, "server", "--upstream", agent.URL)

	api, listener := grpc.NewServer(), testkit.Must(socket.Listen(socket.Scheme+server.path("w"), 0o600))
	workload.RegisterSpiffeWorkloadAPIServer(api, workloadAPI{domain: domain, svid: domain.SVID(calendar, testkit.Must(aid.Generate(aid.P256)))})
	go func() { _ = api.Serve(listener) }()
	t.Cleanup(api.Stop)
	server.certify()
	server.configure(routes, "tls: {cert: web.crt, key: web.key}", "drafts: {spiffe: {workload_api: 'unix://w', id: '"+calendar+"'}}",
		"peers: [{name: planner, spiffe: '"+planner+"', grant: [read]}]")
	server.serve()

	issue := func(id string) {
		cert, key, err := domain.SVID(id, testkit.Must(aid.Generate(aid.P256))).Marshal()
		require.NoError(t, err)
		caller.write("svid.pem", string(cert))
		caller.write("svid.key", string(key))
	}
	issue(planner)
	caller.configure("tls: {ca: "+server.path("web.crt")+"}", "peers: [{name: server, spiffe: '"+calendar+"', url: '"+server.url+"'}]",
		"drafts: {spiffe: {id: '"+planner+"', cert: svid.pem, key: svid.key, domains: [{name: example.org, bundle: roots}]}}")
	for _, bundle := range [][]byte{testkit.Must(domain.Bundle.Marshal()), testkit.Must(domain.Bundle.X509Bundle().Marshal())} {
		caller.write("roots", string(bundle))
		caller.ok("handshake", "server")
	}
	assert.Contains(t, caller.ok("call", "server", "/read/"), `"X-Aitp-Subject":["`+planner)

	issue(planner + "2")
	caller.fails("is the SVID of", "check")
	caller.edit(planner, planner+"2")
	caller.fails("POLICY_VIOLATION", "handshake", "server")
}
