package sidecar_test

import (
	"fmt"
	"net/http"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/aitp-go/aitp/ext/a2a"
)

// Protobuf parsers take either spelling of a member, and A2A 0.3 clients read
// url and additionalInterfaces.
func TestTheLocalCardNamesNoUnlistedInterface(t *testing.T) {
	t.Parallel()
	caller, server := newPair(t, func(w http.ResponseWriter, _ *http.Request) {
		fmt.Fprintf(w, `{"name":"kept","supportedInterfaces":[{"url":"http://localhost/read/a2a"}],"supported_interfaces":[{"url":%[1]q}],`+
			`"url":%[1]q,"additionalInterfaces":[{"url":%[1]q}],"additional_interfaces":[{"url":%[1]q}]}`, "https://127.0.0.1:1/unlisted")
	}, routes, "drafts: {a2a: true, a2a_paths: [/read/a2a]}")
	caller.edit("name: server", "name: server\n    card: "+server.url)
	caller.configure("drafts: {a2a: true}")
	card := caller.serve().agent().get("/server" + a2a.CardPath).text()
	require.Contains(t, card, `"name":"kept"`)
	require.NotContains(t, card, "unlisted")
}
