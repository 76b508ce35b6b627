package mcp_test

import (
	"bytes"
	"encoding/json"
	"net/http"
	"slices"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/aitp-go/aitp"
	"github.com/aitp-go/aitp/internal/mcp"
	"github.com/aitp-go/aitp/internal/testkit"
)

var route = mcp.Route{Grant: "mcp", Tools: map[string]string{"search": "read", "delete": "write", "größe": "read"}}

const list = `{"jsonrpc":"2.0","id":1,"method":"tools/list"}`

func call(params string) string {
	return `{"jsonrpc":"2.0","id":7,"method":"tools/call","params":` + params + `}`
}

var search, remove = call(`{"name":"search"}`), call(`{"name":"delete"}`)

func header(pairs ...string) http.Header {
	h := http.Header{}
	for pair := range slices.Chunk(pairs, 2) {
		h.Add(pair[0], pair[1])
	}
	if h.Get("Content-Type") == "" {
		h.Set("Content-Type", "application/json")
	}
	return h
}

func batch(messages ...string) string { return "[" + strings.Join(messages, ",") + "]" }

var allowed = map[string]struct {
	body, grants string
	header       []string
}{
	"a tool":              {body: search, grants: "read"},
	"another method":      {body: list, grants: "mcp"},
	"a notification":      {body: `{"jsonrpc":"2.0","method":"notifications/initialized"}`, grants: "mcp"},
	"a tool without id":   {body: `{"jsonrpc":"2.0","method":"tools/call","params":{"name":"delete"}}`, grants: "write"},
	"a response":          {body: `{"jsonrpc":"2.0","id":"a","result":{}}`, grants: "mcp"},
	"escapes":             {body: `{"jsonrpc":"2.0","m\u0065thod":"tools\/call","params":{"n\u0061me":"d\u0065lete"}}`, grants: "write"},
	"white space":         {body: " \n" + search + "\n", grants: "read"},
	"a batch":             {body: batch(search, list, remove, search), grants: "read mcp write"},
	"the largest batch":   {body: batch(strings.Fields(strings.Repeat(list+" ", mcp.MaxBatch))...), grants: "mcp"},
	"any arguments":       {body: call(`{"name":"search","arguments":{"name":"delete","Name":` + strings.Repeat("[", 99) + strings.Repeat("]", 99) + `}}`), grants: "read"},
	"headers that agree":  {body: search, grants: "read", header: []string{"Mcp-Method", "tools/call", "Mcp-Name", "search"}},
	"a name in base64":    {body: call(`{"name":"größe"}`), grants: "read", header: []string{"Mcp-Name", "=?base64?Z3LDtsOfZQ==?="}},
	"a charset of UTF-8":  {body: list, grants: "mcp", header: []string{"Content-Type", "Application/JSON; charset=UTF-8"}},
	"a quoted charset":    {body: list, grants: "mcp", header: []string{"Content-Type", `application/json;charset="utf-8"`}},
	"a resource, by name": {body: `{"jsonrpc":"2.0","id":1,"method":"resources/read","params":{"uri":"a:b"}}`, grants: "mcp", header: []string{"Mcp-Name", "a:b"}},
}

func TestAllowed(t *testing.T) {
	for name, c := range allowed {
		t.Run(name, func(t *testing.T) {
			request, err := route.Read(http.MethodPost, header(c.header...), []byte(c.body))
			require.NoError(t, err)
			assert.Equal(t, strings.Fields(c.grants), request.Grants)
		})
	}
}

var unreadable = map[string]struct {
	body, cause string
	header      []string
}{
	"nothing":              {body: "", cause: "one JSON value"},
	"two values":           {body: list + remove, cause: "one JSON value"},
	"a byte order mark":    {body: "\ufeff" + list, cause: "one JSON value"},
	"bad UTF-8":            {body: call("{\"name\":\"search\xff\"}"), cause: "UTF-8"},
	"a duplicate":          {body: call(`{"name":"search","name":"delete"}`), cause: "duplicate"},
	"an escaped duplicate": {body: call(`{"name":"search","n\u0061me":"delete"}`), cause: "duplicate"},
	"a deep duplicate":     {body: call(`{"name":"search","arguments":{"a":1,"a":2}}`), cause: "duplicate"},
	"a capital":            {body: call(`{"name":"search","Name":"delete"}`), cause: "spelling"},
	"a separator":          {body: call(`{"name":"search","na_me":"delete"}`), cause: "spelling"},
	"a zero byte":          {body: call(`{"name":"search","name\u0000x":"delete"}`), cause: "spelling"},
	"only a capital":       {body: call(`{"NAME":"delete"}`), cause: "params.name"},
	"a long s":             {body: `{"jsonrpc":"2.0","method":"tools/call","params":{"name":"search"},"paramſ":{"name":"delete"}}`, cause: "spelling"},
	"a hidden method":      {body: `{"jsonrpc":"2.0","id":1,"result":{},"Method":"tools/call"}`, cause: `"Method"`},
	"a call and a result":  {body: `{"jsonrpc":"2.0","id":1,"method":"ping","result":{}}`, cause: `"result"`},
	"neither":              {body: `{"jsonrpc":"2.0","id":1}`, cause: "one of method"},
	"a method's case":      {body: `{"jsonrpc":"2.0","method":"Tools/Call","params":{"name":"delete"}}`, cause: "spelled"},
	"a padded method":      {body: `{"jsonrpc":"2.0","method":"tools/call ","params":{"name":"delete"}}`, cause: "visible"},
	"a method in an array": {body: `{"jsonrpc":"2.0","method":["tools/call"],"params":{"name":"delete"}}`, cause: "visible"},
	"a name in an array":   {body: call(`{"name":["delete"]}`), cause: "params.name"},
	"params by position":   {body: call(`["delete"]`), cause: "objects"},
	"no params":            {body: `{"jsonrpc":"2.0","method":"tools/call"}`, cause: "objects"},
	"another version":      {body: `{"jsonrpc":"1.0","method":"ping"}`, cause: "jsonrpc"},
	"an object as id":      {body: `{"jsonrpc":"2.0","id":{},"method":"ping"}`, cause: "id must"},
	"an empty batch":       {body: "[]", cause: "objects"},
	"a nested batch":       {body: batch(batch(remove)), cause: "objects"},
	"a long batch":         {body: batch(strings.Fields(strings.Repeat(list+" ", mcp.MaxBatch+1))...), cause: "at most 100"},
	"another Mcp-Name":     {body: search, cause: "Mcp-Name disagrees", header: []string{"Mcp-Name", "delete"}},
	"a wrapped Mcp-Name":   {body: search, cause: "Mcp-Name disagrees", header: []string{"Mcp-Name", "=?base64?ZGVsZXRl?="}},
	"an underscore":        {body: search, cause: "Mcp-Name disagrees", header: []string{"Mcp_Name", "delete"}},
	"another Mcp-Method":   {body: list, cause: "Mcp-Method disagrees", header: []string{"Mcp-Method", "tools/call"}},
	"a header for one":     {body: batch(search, remove), cause: "Mcp-Name disagrees", header: []string{"Mcp-Name", "search"}},
	"a repeated header":    {body: search, cause: "repeated", header: []string{"Mcp-Name", "search", "Mcp-Name", "delete"}},
	"UTF-7":                {body: list, cause: "content type", header: []string{"Content-Type", "application/json; charset=utf-7"}},
	"UTF-7 behind a star":  {body: list, cause: "content type", header: []string{"Content-Type", "application/json; charset=utf-7; charset*=utf-8''utf-8"}},
	"UTF-7 behind a piece": {body: list, cause: "content type", header: []string{"Content-Type", "application/json; charset=utf-7; charset*0=utf-8"}},
	"UTF-7 in quotes":      {body: list, cause: "content type", header: []string{"Content-Type", `application/json; a="; charset=utf-7"`}},
	"a form":               {body: list, cause: "content type", header: []string{"Content-Type", "application/x-www-form-urlencoded"}},
	"compression":          {body: list, cause: "Content-Encoding", header: []string{"Content-Encoding", "gzip"}},
}

func TestUnreadable(t *testing.T) {
	for name, c := range unreadable {
		t.Run(name, func(t *testing.T) {
			request, err := route.Read(http.MethodPost, header(c.header...), []byte(c.body))
			testkit.Code(t, aitp.ErrInvalidEnvelope, err)
			assert.ErrorContains(t, err, c.cause)
			assert.Empty(t, request.Grants)
		})
	}
}

func TestUnlistedTool(t *testing.T) {
	for body, id := range map[string]string{call(`{"name":"Search"}`): "7", batch(search, call(`{"name":"shell"}`)): "null"} {
		request, err := route.Read(http.MethodPost, header(), []byte(body))
		testkit.Code(t, aitp.ErrPolicyViolation, err)
		assert.Empty(t, request.Grants)
		assert.JSONEq(t, `{"jsonrpc":"2.0","id":`+id+`,"error":{"code":-32003,"message":"POLICY_VIOLATION"}}`, string(request.Refusal(aitp.CodeOf(err))))
	}
}

func TestOtherHTTPMethods(t *testing.T) {
	for _, method := range []string{http.MethodGet, http.MethodDelete} {
		request, err := route.Read(method, http.Header{}, nil)
		require.NoError(t, err)
		assert.Equal(t, []string{"mcp"}, request.Grants)
		_, err = route.Read(method, header(), []byte(remove))
		assert.ErrorContains(t, err, "only POST")
		_, err = route.Read(method, header("Mcp-Method", "tools/call"), nil)
		assert.ErrorContains(t, err, "disagrees")
	}
}

func TestBodyLimit(t *testing.T) {
	small := route
	small.MaxBody = len(search)
	request, err := small.Read(http.MethodPost, header(), []byte(search))
	require.NoError(t, err)
	assert.Equal(t, []string{"search"}, request.Tools)
	_, err = small.Read(http.MethodPost, header(), []byte(search+" "))
	assert.ErrorContains(t, err, "larger than")
}

func TestValidate(t *testing.T) {
	require.NoError(t, route.Validate())
	assert.ErrorContains(t, mcp.Route{}.Validate(), "grant of its own")
	assert.ErrorContains(t, mcp.Route{Grant: "a", MaxBody: -1}.Validate(), "negative")
	assert.ErrorContains(t, mcp.Route{Grant: "a", Tools: map[string]string{"x": ""}}.Validate(), `"x"`)
}

// A server built on encoding/json, which matches names loosely, must never find
// a call whose grant was not asked for.
func FuzzRead(f *testing.F) {
	for _, c := range allowed {
		f.Add([]byte(c.body))
	}
	for _, c := range unreadable {
		f.Add([]byte(c.body))
	}
	f.Fuzz(func(t *testing.T, body []byte) {
		request, err := route.Read(http.MethodPost, header(), body)
		require.True(t, json.Valid(request.Refusal(aitp.ErrPolicyViolation)))
		if err != nil {
			return
		}
		if body = bytes.TrimSpace(body); body[0] != '[' {
			body = []byte(batch(string(body)))
		}
		var messages []struct {
			Method string
			Params json.RawMessage
		}
		require.NoError(t, json.Unmarshal(body, &messages))
		for _, m := range messages {
			need := route.Grant
			if strings.EqualFold(m.Method, "tools/call") {
				var params struct{ Name string }
				require.NoError(t, json.Unmarshal(m.Params, &params))
				need = route.Tools[params.Name]
			}
			require.Contains(t, request.Grants, need)
		}
	})
}
