package approval_test

import (
	"context"
	"fmt"
	"io/fs"
	"net/http"
	"os"
	"os/exec"
	"path"
	"path/filepath"
	"strings"
	"testing"

	"github.com/go-json-experiment/json"
	"github.com/santhosh-tekuri/jsonschema/v6"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/aitp-go/aitp/internal/approval"
	"github.com/aitp-go/aitp/internal/testenv"
)

// everyEnding records sessions that end in each way that gives other events.
func everyEnding(t *testing.T) (events, replies []string) {
	s := newSidecar(t, approval.Config{})
	subscriber := s.overSSE()
	answer := func(body, decision, ending string) {
		s.pay(t.Context(), body)
		replies = append(replies, reply(subscriber.until(awaiting), decision))
		subscriber.send(replies[len(replies)-1])
		subscriber.until(ending)
	}
	answer(payment, "accept", completed)
	answer("", "reject", cancelled)

	long := strings.Repeat("9 é", 400)
	s.with(func() {
		s.call.Tool, s.call.Subject, s.call.Peer = long, long, long
		s.upstream = http.NotFound
	})
	answer("{"+strings.Repeat(fmt.Sprintf("%q:%q,", long, long), 40)+`"":0}`, "accept", errored)

	ctx, leave := context.WithCancel(t.Context())
	s.pay(ctx, payment)
	subscriber.until(awaiting)
	leave()
	subscriber.until(cancelled)
	return subscriber.seen, replies
}

// publishedSchemas returns AAEP's schemas, by the type of message.
func publishedSchemas(t *testing.T) map[string]*jsonschema.Schema {
	dir := os.DirFS(testenv.Conformance(t, "aaep", "schemas"))
	names, err := fs.Glob(dir, "*/*.schema.json")
	require.NoError(t, err)
	const base = "https://aaep-protocol.org/schemas/v1/"
	compiler := jsonschema.NewCompiler()
	compiler.AssertFormat()
	for _, name := range append(names, "envelope.schema.json") {
		text, err := fs.ReadFile(dir, name)
		require.NoError(t, err)
		document, err := jsonschema.UnmarshalJSON(strings.NewReader(string(text)))
		require.NoError(t, err)
		require.NoError(t, compiler.AddResource(base+name, document))
	}
	schemas := map[string]*jsonschema.Schema{}
	for _, name := range names {
		schemas[strings.TrimSuffix(path.Base(name), ".schema.json")], err = compiler.Compile(base + name)
		require.NoError(t, err)
	}
	return schemas
}

func TestAllThatWeEmitFitsThePublishedSchemas(t *testing.T) {
	schemas := publishedSchemas(t)
	emitted, _ := everyEnding(t)
	subscriber := newSidecar(t, approval.Config{}).overWebSocket()
	for request, want := range map[string]string{
		subscription(`{}`): accepted,
		subscription(`{"max_events_per_second":3,"languages":["yo-NG","en-US"],"event_filters":{"exclude":["a*"]},"accept_signed_manifests_only":true}`): accepted,
		subscription(`{"languages":["yo-NG"]}`):                  "capabilities_incompatible",
		subscription(`{"max_events_per_second":1.5}`):            "capabilities_incompatible",
		subscription(`{"event_filters":{"include":["a","a"]}}`):  "capabilities_incompatible",
		strings.Replace(subscription(`{}`), "1.0.0", "2.0.0", 1): "version_unsupported",
	} {
		subscriber.send(request)
		subscriber.next()
		assert.Contains(t, subscriber.seen[len(subscriber.seen)-1], want)
	}

	types := map[string]bool{}
	for _, text := range append(emitted, subscriber.seen...) {
		var m message
		require.NoError(t, json.Unmarshal([]byte(text), &m))
		value, err := jsonschema.UnmarshalJSON(strings.NewReader(text))
		require.NoError(t, err)
		assert.NoError(t, schemas[strings.TrimPrefix(m.Type, "aaep:")].Validate(value))
		types[m.Type] = true
	}
	assert.Len(t, types, 10, "eight types of event, and two of response")
}

func TestAAEPListen(t *testing.T) {
	t.Parallel()
	command := exec.CommandContext(t.Context(), testenv.Tool(t, "aaep/bin/aaep-listen"))
	s := newSidecar(t, approval.Config{})
	command.Args = append(command.Args, "--endpoint", s.url(approval.Approver))
	command.Stdin = strings.NewReader("y\nn\n")
	require.NoError(t, command.Start())
	t.Cleanup(func() { _ = command.Wait() })

	assert.Equal(t, "paid", (<-s.pay(t.Context(), payment)).body)
	assert.Equal(t, "APPROVAL_DENIED", (<-s.pay(t.Context(), payment)).code())
	assert.Len(t, s.forwarded(), 1)
}

func TestAAEPConformanceChecksOnRealEvents(t *testing.T) {
	t.Parallel()
	command := exec.CommandContext(t.Context(), testenv.Tool(t, "aaep/bin/python"), "testdata/checks.py")
	events, replies := everyEnding(t)
	command.Stdin = strings.NewReader(fmt.Sprintf(`{"events":[%s],"replies":[%s]}`, strings.Join(events, ","), strings.Join(replies, ",")))
	output, err := command.CombinedOutput()
	t.Logf("%s", output)
	assert.NoError(t, err)
}

// These are the runner's scenarios that send no user input.
func TestAAEPConformanceHandshakes(t *testing.T) {
	t.Parallel()
	runner := testenv.Tool(t, "aaep/bin/aaep-conformance")
	endpoint := "ws" + strings.TrimPrefix(newSidecar(t, approval.Config{}).url(approval.Approver), "http") + "ws"
	for scenario, checks := range map[string]int{"L3-HS-BASIC": 4, "L3-CAP-LANG": 1, "L3-REJECT": 2, "L3-SIG-MANIFEST": 1} {
		t.Run(scenario, func(t *testing.T) {
			command := exec.CommandContext(t.Context(), runner, "producer", "--endpoint", endpoint, "--level", "3", "--filter", scenario)
			command.Dir = t.TempDir()
			output, err := command.CombinedOutput()
			require.NoError(t, err, "%s", output)
			report, err := os.ReadFile(filepath.Join(command.Dir, "conformance-report.json"))
			require.NoError(t, err)
			assert.Equal(t, checks, strings.Count(string(report), `"passed": true`), "%s", report)
			assert.NotContains(t, string(report), `"passed": false`)
		})
	}
}
