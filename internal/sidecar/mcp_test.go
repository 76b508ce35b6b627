package sidecar_test

import (
	"fmt"
	"io"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/stretchr/testify/assert"

	"github.com/aitp-go/aitp/internal/audit"
	"github.com/aitp-go/aitp/internal/mcp"
	"github.com/aitp-go/aitp/internal/relay"
)

const mcpRoutes = `routes:
  - match: /mcp
    require: peer.ping
    audit: true
    tools:
      - {name: search, require: read}
      - {name: erase, require: write}
      - {name: pay, require: read, approve: true}`

func toolCall(name string) string {
	return fmt.Sprintf(`{"jsonrpc":"2.0","id":7,"method":"tools/call","params":{"name":%q}}`, name)
}

func (c *client) rpc(target, body string) func() reply {
	return c.start(target, body, "Content-Type", "application/json", "Authorization", "Bearer app")
}

func TestEachToolNeedsItsGrant(t *testing.T) {
	t.Parallel()
	var runs atomic.Int64
	caller, server := newPair(t, counting(&runs), mcpRoutes)
	c := caller.serve().agent()

	got := c.rpc("/server/mcp", toolCall("search"))().seen()
	assert.Equal(t, toolCall("search"), got.Body)
	assert.Equal(t, "Bearer app", got.Header.Get("Authorization"))
	assert.Equal(t, "search", server.records(audit.Request)[0].Details["tools"])
	assert.Equal(t, []string{"read"}, server.records(audit.Request)[0].Grants)

	for body, want := range map[string]string{
		toolCall("erase"):    `POLICY_VIOLATION.*"id":7`,
		toolCall("unlisted"): `POLICY_VIOLATION.*"id":7`,
		"[" + toolCall("search") + "," + toolCall("erase") + "]":                  `POLICY_VIOLATION.*"id":null`,
		strings.Replace(toolCall("search"), `"name"`, `"Name":"erase","name"`, 1): `INVALID_ENVELOPE`,
	} {
		assert.Regexp(t, want, c.rpc("/server/mcp", body)().text(), body)
	}
	assert.Contains(t, c.rpc("/server/mcp", toolCall("search")+strings.Repeat(" ", mcp.DefaultMaxBody+1-len(toolCall("search"))))().text(), "INVALID_ENVELOPE")
	c.get("/server/mcp", "Connection", "Upgrade", "Upgrade", "websocket").refused(400, relay.ErrBadRequest)

	denied := c.rpc("/server/mcp", "["+toolCall("search")+","+toolCall("pay")+"]")
	server.ok("deny", server.waiting().ID)
	assert.Regexp(t, `APPROVAL_DENIED.*"jsonrpc"`, denied().text())
	assert.EqualValues(t, 1, runs.Load())

	approved := c.rpc("/server/mcp", toolCall("pay"))
	waiting := server.waiting()
	assert.Equal(t, "pay", waiting.Tool)
	server.ok("approve", waiting.ID)
	assert.Equal(t, toolCall("pay"), approved().seen().Body)
}

func TestAToolsStreamEndsWithItsGrant(t *testing.T) {
	t.Parallel()
	for name, lose := range map[string]func(caller, server *site){
		"the rule loses it": func(caller, server *site) { server.trust(caller) },
		"the tool is unlisted": func(_, server *site) {
			server.edit("name: search", "name: find")
			server.hangUp()
		},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			caller, server := newPair(t, endless, strings.Replace(mcpRoutes, "audit: true", "", 1))
			stream := caller.clientOf(server).rpc("/mcp", toolCall("search"))()
			stream.next("data: 1\n\n")
			lose(caller, server)
			_, err := io.ReadAll(stream.Body)
			assert.Error(t, err)
		})
	}
}
