package ingress

import (
	"bytes"
	"cmp"
	"encoding/json"
	"io"
	"net/http"
	"time"

	"github.com/aitp-go/aitp"
	"github.com/aitp-go/aitp/internal/config"
	"github.com/aitp-go/aitp/internal/mcp"
	"github.com/aitp-go/aitp/internal/relay"
	"github.com/aitp-go/aitp/peer"
)

// An mcpRoute decides an authenticated request from its JSON-RPC body.
type mcpRoute struct {
	*Ingress
	route  config.Route
	reader mcp.Route
	next   http.Handler
}

func newMCPRoute(in *Ingress, route config.Route, next http.Handler) *mcpRoute {
	reader := mcp.Route{Grant: string(route.Require), Tools: map[string]string{}}
	for _, tool := range route.Tools {
		reader.Tools[tool.Name] = string(tool.Require)
	}
	return &mcpRoute{in, route, reader, next}
}

func (m *mcpRoute) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	if r.Header["Upgrade"] != nil {
		m.refuse(w, r, http.StatusBadRequest, relay.ErrBadRequest, "an MCP route allows no upgrade, after which calls would pass unseen")
		return
	}
	size := int64(m.reader.Limit()) + 1
	if r.ContentLength >= 0 {
		size = min(size, r.ContentLength)
	}
	release := m.reserve(w, r, size)
	if release == nil {
		return
	}
	body, err := io.ReadAll(io.LimitReader(r.Body, size))
	release()
	if err != nil {
		m.refuse(w, r, http.StatusBadRequest, relay.ErrBadRequest, "the body broke off, or came too slowly")
		return
	}
	// A body of unknown length has been charged as the largest until now.
	if release = m.reserve(w, r, int64(len(body))); release != nil {
		defer release()
		m.decide(w, r, body)
	}
}

// reserve charges the caller's rule for memory, or refuses and returns nil.
func (m *mcpRoute) reserve(w http.ResponseWriter, r *http.Request, size int64) (release func()) {
	caller, _ := peer.FromContext(r.Context())
	if release = m.Buffered.take(caller.Peer, size); release == nil {
		m.refuse(w, r, http.StatusTooManyRequests, aitp.ErrRateLimited, "too many large MCP requests are in progress; try again")
	}
	return release
}

// decide forwards the very bytes that it judged.
func (m *mcpRoute) decide(w http.ResponseWriter, r *http.Request, body []byte) {
	call, err := m.reader.Read(r.Method, r.Header, body)
	out := &rpcWriter{verdict: verdict{ResponseWriter: w}}
	defer out.finish(call)
	if err != nil {
		status := http.StatusBadRequest
		if aitp.CodeOf(err) == aitp.ErrPolicyViolation {
			status = http.StatusForbidden
		}
		m.refuse(out, r, status, aitp.CodeOf(err), relay.Reason(err))
		return
	}
	_ = http.NewResponseController(w).SetReadDeadline(time.Time{}) // the body has been read

	passed := passage{mcp: &call}
	var steps http.Handler = http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		out.open = true
		m.next.ServeHTTP(w, r)
	})
	if passed.needsPerson(m.route) {
		steps = m.hold(m.route, steps)
	}
	for _, grant := range call.Grants {
		steps = m.Peer.Require(grant, steps)
	}
	steps.ServeHTTP(out, withBytes(passed.onto(r), body))
}

// withBytes returns a copy of r with exactly this body.
func withBytes(r *http.Request, body []byte) *http.Request {
	r = withBody(r, io.NopCloser(bytes.NewReader(body)))
	r.ContentLength, r.TransferEncoding, r.Trailer = int64(len(body)), nil, nil
	return r
}

// An rpcWriter holds back what is written before a request is let through, to
// restate a refusal in JSON-RPC. A client then fails one call, not its session.
type rpcWriter struct {
	verdict
	open bool
}

func (w *rpcWriter) Unwrap() http.ResponseWriter { return w.ResponseWriter }

func (w *rpcWriter) target() http.ResponseWriter {
	if w.open {
		return w.ResponseWriter
	}
	return &w.verdict
}

func (w *rpcWriter) WriteHeader(status int)      { w.target().WriteHeader(status) }
func (w *rpcWriter) Write(p []byte) (int, error) { return w.target().Write(p) } //nolint:gosec // it passes on what it is given

func (w *rpcWriter) finish(call mcp.Request) {
	if w.open {
		return
	}
	var refusal relay.ErrorBody
	body := w.body.Bytes()
	if json.Unmarshal(body, &refusal) == nil && refusal.Error.Code != "" {
		body = call.Refusal(refusal.Error.Code)
		w.Header().Del("Content-Length")
	}
	w.open = true
	w.WriteHeader(cmp.Or(w.status, http.StatusServiceUnavailable))
	_, _ = w.Write(body) // the caller has gone
}
