package conformance

import (
	"bufio"
	"encoding/json"
	"io"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/aitp-go/aitp/internal/conformance/mint"
	"github.com/aitp-go/aitp/internal/testkit"
)

// A client is a runner at the other end of the adapter's pipes. They have no
// buffer, so an adapter that held back an answer would hang the test.
type client struct {
	t         *testing.T
	requests  io.Writer
	responses *bufio.Reader
}

func connect(t *testing.T) client {
	in, requests := io.Pipe()
	responses, out := io.Pipe()
	done := make(chan error)
	go func() { done <- Adapter(in, out) }()
	t.Cleanup(func() {
		assert.NoError(t, requests.Close())
		assert.NoError(t, <-done)
	})
	return client{t, requests, bufio.NewReader(responses)}
}

func (c client) send(line string) string {
	c.t.Helper()
	_, err := io.WriteString(c.requests, line+"\n")
	require.NoError(c.t, err)
	answer, err := c.responses.ReadString('\n')
	require.NoError(c.t, err)
	return answer
}

type reply struct {
	outcome
	ID      string          `json:"id"`
	OK      bool            `json:"ok"`
	Result  json.RawMessage `json:"result"`
	Message string          `json:"message"`
}

func (c client) call(op, params string) (r reply) {
	c.t.Helper()
	require.NoError(c.t, json.Unmarshal([]byte(c.send(`{"id": "req-1", "op": "`+op+`", "params": `+params+`}`)), &r))
	require.Equal(c.t, "req-1", r.ID)
	if r.Outcome = "failure"; r.OK {
		r.Outcome = "success"
	}
	require.Equal(c.t, r.OK, r.Result != nil, "a success, and only a success, has a result")
	require.Equal(c.t, r.OK, r.Message == "", "a failure, and only a failure, has a message")
	return r
}

func (c client) run(in input) reply {
	c.t.Helper()
	params := testkit.Must(mint.Fill([]byte(expand(in.json)), nil))
	return c.call(testkit.Get[string](params, "operation"), string(params))
}

func TestAdapterDescribesItself(t *testing.T) {
	c := connect(t)
	d := peek[description](c.call("init", `{"version": "1"}`).Result)
	assert.Subset(t, d.Operations, []string{"set_clock", "begin_fixture", "verify_tct", "renew_tct"})
	assert.Contains(t, d.Features, multihop)
	assert.Equal(t, codeNotSupported, c.call("init", `{"version": "2"}`).Code)
}

func TestAdapterKeepsStateForOneFixture(t *testing.T) {
	c := connect(t)
	assert.True(t, c.run(envelope).OK)
	assert.EqualValues(t, "REPLAY_DETECTED", c.run(envelope).Code)
	c.call("begin_fixture", `{}`)
	assert.True(t, c.run(envelope).OK)
}

func TestAdapterKeepsItsClockAndFeatures(t *testing.T) {
	c := connect(t)
	assert.EqualValues(t, "DELEGATION_MULTIHOP_NOT_SUPPORTED", c.run(chained).Code)
	c.call("set_features", `{"features": ["`+multihop+`"]}`)
	assert.True(t, c.run(chained).OK)
	c.call("set_clock", `{"now_unix_secs": 1711900600}`)
	c.call("begin_fixture", `{}`)
	assert.EqualValues(t, "DELEGATION_EXPIRED", c.run(chained).Code)
}

func TestAdapterSurvivesBadRequests(t *testing.T) {
	c := connect(t)
	for _, line := range []string{"{", "[]", `{"op": 1}`, "\n\r\n{}", `{"op": "set_clock", "params": {"now": "soon"}}`} {
		assert.Contains(t, c.send(line), `{"id":null,"ok":false,"error_code":"MALFORMED_REQUEST","message":`, line)
	}
	assert.Equal(t, codeNotSupported, c.call("verify_more", `{}`).Code)
	for op := range operations {
		for _, params := range []string{`{}`, `null`, `[]`, `{"self_aid": 1}`, `{"envelope": null, "tct_token": null, "manifest": null}`} {
			c.call("begin_fixture", `{}`)
			c.call(op, params)
		}
	}
	assert.True(t, c.run(token).OK)
}

func TestAdapterStopsAtShutdown(t *testing.T) {
	var out strings.Builder
	require.NoError(t, Adapter(strings.NewReader(`{"id": 7, "op": "shutdown"}`+"\r\n"+`{"id": 8, "op": "init"}`), &out))
	assert.Equal(t, `{"id":7,"ok":true,"result":{}}`+"\n", out.String())
}

func TestAdapterBoundsARequest(t *testing.T) {
	assert.ErrorContains(t, Adapter(strings.NewReader(strings.Repeat("x", maxRequest+1)), io.Discard), "longer than 32 MiB")
}
