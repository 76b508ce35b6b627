package agents_test

import (
	"context"
	"net/http"
	"sync/atomic"
	"testing"
	"time"

	"github.com/modelcontextprotocol/go-sdk/mcp"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

const mcpRoutes = `routes:
  - match: /mcp
    require: use
    tools:
      - {name: search, require: use}
      - {name: erase, require: admin}
`

func TestMCP(t *testing.T) {
	var forbidden atomic.Int64
	progressed := make(chan string, 2)
	server := mcp.NewServer(&mcp.Implementation{Name: "library"}, nil)
	// It answers only once the client has its progress, so a buffered stream would hang.
	mcp.AddTool(server, &mcp.Tool{Name: "search"}, func(ctx context.Context, r *mcp.CallToolRequest, _ struct{}) (*mcp.CallToolResult, any, error) {
		if err := r.Session.NotifyProgress(ctx, &mcp.ProgressNotificationParams{ProgressToken: r.Params.GetProgressToken(), Message: "halfway"}); err != nil {
			return nil, nil, err
		}
		select {
		case message := <-progressed:
			return &mcp.CallToolResult{Content: []mcp.Content{&mcp.TextContent{Text: message + " for " + r.Extra.Header.Get("X-Aitp-Peer")}}}, nil, nil
		case <-ctx.Done():
			return nil, nil, ctx.Err()
		}
	})
	for _, name := range []string{"erase", "unlisted"} {
		mcp.AddTool(server, &mcp.Tool{Name: name}, func(context.Context, *mcp.CallToolRequest, struct{}) (*mcp.CallToolResult, any, error) {
			forbidden.Add(1)
			return &mcp.CallToolResult{}, nil, nil
		})
	}
	base := between(t, mcp.NewStreamableHTTPHandler(func(*http.Request) *mcp.Server { return server }, nil), mcpRoutes, false)

	ctx, cancel := context.WithTimeout(t.Context(), 30*time.Second)
	defer cancel()
	session, err := mcp.NewClient(&mcp.Implementation{Name: "reader"}, &mcp.ClientOptions{
		ProgressNotificationHandler: func(_ context.Context, r *mcp.ProgressNotificationClientRequest) { progressed <- r.Params.Message },
	}).Connect(ctx, &mcp.StreamableClientTransport{Endpoint: base + "/mcp"}, nil)
	require.NoError(t, err)
	defer session.Close()

	for _, name := range []string{"erase", "unlisted"} {
		_, err := session.CallTool(ctx, &mcp.CallToolParams{Name: name})
		require.ErrorContains(t, err, "POLICY_VIOLATION", name)
	}
	assert.Zero(t, forbidden.Load())

	result, err := session.CallTool(ctx, &mcp.CallToolParams{Name: "search", Meta: mcp.Meta{"progressToken": "1"}})
	require.NoError(t, err, "the session outlives a refusal")
	assert.Equal(t, []mcp.Content{&mcp.TextContent{Text: "halfway for caller"}}, result.Content)
}
