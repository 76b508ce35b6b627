package sidecar_test

import (
	"io"
	"net/http"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"
)

func TestAnMCPBodyOfUnknownLengthIsChargedByItsSize(t *testing.T) {
	t.Parallel()
	caller, server := newPair(t, endless, mcpRoutes)
	c := caller.clientOf(server)
	for i := range 9 { // 8 of the largest size would use the whole budget
		unsized := io.MultiReader(strings.NewReader(toolCall("search")))
		stream := c.send(c.request(http.MethodPost, "/mcp", unsized, "Content-Type", "application/json"))
		require.Equal(t, http.StatusOK, stream.StatusCode, "call %d", i)
	}
}
