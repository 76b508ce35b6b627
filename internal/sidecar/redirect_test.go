package sidecar_test

import (
	"net/http"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
)

// Flask and FastAPI build a redirect from Host, which is the upstream's own.
func TestARedirectToTheUpstreamsOwnAddressLeadsToThePeer(t *testing.T) {
	t.Parallel()
	caller, server := newPair(t, func(w http.ResponseWriter, r *http.Request) {
		w.Header().Set("Location", strings.ReplaceAll(r.Header.Get("To"), "HOST", r.Host))
		w.WriteHeader(http.StatusTemporaryRedirect)
	}, routes)
	direct, agent := newClient(t, server.url), caller.serve().agent()
	for sent, want := range map[string]string{
		"http://HOST/read/a%2Fb/?x=1": server.url + "/read/a%2Fb/?x=1", "https://HOST/read/#part": server.url + "/read/#part",
		"http://127.0.0.1:1/x": "http://127.0.0.1:1/x", "https://elsewhere.example/x": "https://elsewhere.example/x", "next": "next",
	} {
		assert.Equal(t, want, direct.get("/public/", "To", sent).Header.Get("Location"), sent)
	}
	for sent, want := range map[string]string{"http://HOST/read/dir/?x=1": "/server/read/dir/?x=1", "/read/#a%20b": "/server/read/#a%20b"} {
		assert.Equal(t, want, agent.get("/server/read/dir", "To", sent).Header.Get("Location"), sent)
	}
}
