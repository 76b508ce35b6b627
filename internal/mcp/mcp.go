// Package mcp decides which grants a request to a Model Context Protocol server
// needs, over the Streamable HTTP transport.
//
// The proxy reads the body, calls [Route.Read], checks every grant of the
// result, and forwards those same bytes. Whatever the server could read
// differently from us is refused.
package mcp

import (
	"cmp"
	"fmt"
	"maps"
	"net/http"
	"slices"

	"github.com/aitp-go/aitp"
	"github.com/aitp-go/aitp/internal/wire"
)

// Limits on a request.
const (
	DefaultMaxBody = 4 << 20 // bytes
	MaxBatch       = 100     // messages
	maxMembers     = 256     // in a message, and in its params
)

const callTool = "tools/call"

// A Route says what each use of one MCP server needs.
type Route struct {
	// Grant is needed for everything but calling a tool.
	Grant string
	// Tools maps each tool that may be called to its grant.
	Tools map[string]string
	// MaxBody is the size of the largest body. Zero means DefaultMaxBody.
	MaxBody int
}

// Validate reports a route that cannot be applied as it is written.
func (r Route) Validate() error {
	if !wire.IsCapability(r.Grant) {
		return fmt.Errorf("an MCP route needs a grant of its own without white space, not %q", r.Grant)
	}
	if r.MaxBody < 0 {
		return fmt.Errorf("an MCP route's body limit is negative: %d", r.MaxBody)
	}
	for _, tool := range slices.Sorted(maps.Keys(r.Tools)) {
		if tool == "" || !wire.IsCapability(r.Tools[tool]) {
			return fmt.Errorf("the tool %q needs a name, and a grant without white space", tool)
		}
	}
	return nil
}

// Limit returns the size of the largest body. Read at most one byte more.
func (r Route) Limit() int { return cmp.Or(r.MaxBody, DefaultMaxBody) }

// A Request is what an HTTP request asks of the server.
type Request struct {
	// Grants are all needed. There is at least one, unless Read failed.
	Grants []string
	// Tools are the listed tools that it calls, for the audit log.
	Tools []string
	// Other says that it holds something besides calls of tools.
	Other bool
	id    []byte // of a lone JSON-RPC call
}

// Read returns what a request needs. It fails with [aitp.ErrPolicyViolation] for
// a tool that is not listed, and with [aitp.ErrInvalidEnvelope] for a request
// that does not read in exactly one way. After either, the result is good only
// for [Request.Refusal].
func (r Route) Read(method string, header http.Header, body []byte) (Request, error) {
	messages, batch, err := r.messages(method, header, body)
	if err != nil {
		return Request{}, &aitp.Error{Code: aitp.ErrInvalidEnvelope, Cause: err}
	}
	var request Request
	if !batch && messages[0].method != "" {
		request.id = messages[0].id
	}
	for _, m := range messages {
		if err := checkAgreement(header, m); err != nil {
			return Request{id: request.id}, &aitp.Error{Code: aitp.ErrInvalidEnvelope, Cause: err}
		}
		grant, listed := r.Grant, true
		if m.method == callTool {
			grant, listed = r.Tools[m.name]
			request.Tools = addOnce(request.Tools, m.name)
		} else {
			request.Other = true
		}
		if !listed {
			return Request{id: request.id}, aitp.Errorf(aitp.ErrPolicyViolation, "the tool %.100q is not listed", m.name)
		}
		request.Grants = addOnce(request.Grants, grant)
	}
	return request, nil
}

// messages reads a POST's body. Any other request, which opens a stream or ends
// a session, counts as one message without a method.
func (r Route) messages(method string, header http.Header, body []byte) (list []message, batch bool, err error) {
	switch {
	case len(body) > r.Limit():
		return nil, false, fmt.Errorf("the body is larger than %d bytes", r.Limit())
	case method != http.MethodPost && len(body) > 0:
		return nil, false, fmt.Errorf("only %s may have a body", http.MethodPost)
	case method != http.MethodPost:
		return []message{{}}, false, nil
	}
	if err := checkContent(header); err != nil {
		return nil, false, err
	}
	return parseBody(body)
}

func addOnce(list []string, value string) []string {
	if slices.Contains(list, value) {
		return list
	}
	return append(list, value)
}

// Refusal returns a JSON-RPC error that answers the request with an AITP code.
// It has the call's ID, so that a client fails that call and keeps its session.
func (r Request) Refusal(code aitp.Code) []byte {
	number, id := "-32003", r.id // in the range that JSON-RPC leaves to servers
	if code == aitp.ErrInvalidEnvelope {
		number = "-32600"
	}
	if id == nil {
		id = []byte("null")
	}
	return wire.Build(wire.String("jsonrpc", "2.0"), wire.Raw("id", id),
		wire.Raw("error", wire.Build(wire.Raw("code", []byte(number)), wire.String("message", string(code)))))
}
