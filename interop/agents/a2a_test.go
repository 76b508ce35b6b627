package agents_test

import (
	"context"
	"iter"
	"net/http"
	"testing"

	"github.com/a2aproject/a2a-go/v2/a2a"
	"github.com/a2aproject/a2a-go/v2/a2aclient"
	"github.com/a2aproject/a2a-go/v2/a2aclient/agentcard"
	"github.com/a2aproject/a2a-go/v2/a2asrv"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

// A greeter answers with the name that its sidecar gave the caller.
type greeter struct{}

func (greeter) Execute(_ context.Context, c *a2asrv.ExecutorContext) iter.Seq2[a2a.Event, error] {
	return func(yield func(a2a.Event, error) bool) {
		greeting := "hello"
		names, _ := c.ServiceParams.Get("X-Aitp-Peer")
		for _, name := range names {
			greeting += " " + name
		}
		yield(a2a.NewMessage(a2a.MessageRoleAgent, a2a.NewTextPart(greeting)), nil)
	}
}

func (greeter) Cancel(context.Context, *a2asrv.ExecutorContext) iter.Seq2[a2a.Event, error] {
	return func(func(a2a.Event, error) bool) {}
}

func TestA2A(t *testing.T) {
	agent := http.NewServeMux()
	agent.Handle("/a2a", a2asrv.NewJSONRPCHandler(a2asrv.NewHandler(greeter{})))
	agent.Handle(a2asrv.WellKnownAgentCardPath, a2asrv.NewStaticAgentCardHandler(&a2a.AgentCard{
		Name: "greeter", SupportedInterfaces: []*a2a.AgentInterface{a2a.NewAgentInterface("http://127.0.0.1:1/a2a", a2a.TransportProtocolJSONRPC)},
	}))
	base := between(t, agent, "drafts: {a2a: true, a2a_paths: [/a2a]}\nroutes: [{match: /a2a, require: use}]\n", true)

	card, err := agentcard.DefaultResolver.Resolve(t.Context(), base)
	require.NoError(t, err)
	client, err := a2aclient.NewFromCard(t.Context(), card)
	require.NoError(t, err)
	answer, err := client.SendMessage(t.Context(), &a2a.SendMessageRequest{Message: a2a.NewMessage(a2a.MessageRoleUser, a2a.NewTextPart("hi"))})
	require.NoError(t, err)
	require.IsType(t, &a2a.Message{}, answer)
	assert.Equal(t, "hello caller", answer.(*a2a.Message).Parts[0].Text())
}
