package peer

import (
	"crypto/rand"
	"encoding/json"
	"io"
	"net/http"
	"time"

	"github.com/aitp-go/aitp/handshake"
	"github.com/aitp-go/aitp/internal/wire"
	"github.com/aitp-go/aitp/manifest"
)

// The protocol's routes and headers.
const (
	helloPath     = "/aitp/handshake/hello"
	commitPath    = "/aitp/handshake/commit"
	redeemPath    = "/aitp/delegation/redeem"
	renewPath     = "/aitp/handshake/renew"
	challengePath = "/aitp/challenge"
	whoamiPath    = "/aitp/whoami"
	listPath      = "/.well-known/aitp-revocation-list"

	tokenHeader     = "X-Aitp-Tct" //nolint:gosec // a header's name
	challengeHeader = "X-Aitp-Pop-Challenge"
	responseHeader  = "X-Aitp-Pop-Response"
	sessionHeader   = "X-Aitp-Session-Id"
	// retryHeader tells our client that a request was refused before any
	// handler saw it, and that a new token would help. It holds a digest of the
	// refused token, so a handler that relays another peer's refusal cannot
	// make a request run twice.
	retryHeader = "X-Aitp-Retry"
)

// Handler serves the protocol's own routes, which all lie under /aitp/ and
// /.well-known/aitp-: the manifest, the handshake, the revocation list, the
// redeeming of delegations, and GET /aitp/whoami. Anything else gets 404.
func (p *Peer) Handler() http.Handler {
	mux := http.NewServeMux()
	mux.Handle("GET "+manifest.Path, p.serve((*node).serveManifest))
	mux.Handle("GET "+listPath, p.serve((*node).serveList))
	mux.Handle("POST "+helloPath, p.serve((*node).serveHandshake))
	mux.Handle("POST "+commitPath, p.serve((*node).serveHandshake))
	mux.Handle("POST "+redeemPath, p.serve((*node).serveRedeem))
	mux.Handle("POST "+renewPath, p.serve((*node).serveRenewal))
	mux.Handle("GET "+challengePath, p.serve((*node).serveChallenge))
	mux.Handle("GET "+whoamiPath, p.Require(Ping, http.HandlerFunc(serveWhoami)))
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		limitBody(w, r)
		mux.ServeHTTP(w, r)
	})
}

func (n *node) serveManifest(w http.ResponseWriter, _ *http.Request) {
	a, err := n.agent(n.Revisions[0])
	if err != nil {
		writeError(w, http.StatusServiceUnavailable, err)
		return
	}
	// Short, because the manifest changes with the rules and the key.
	w.Header().Set("Cache-Control", "max-age=60")
	writeJSON(w, http.StatusOK, a.Manifest.Document())
}

func serveWhoami(w http.ResponseWriter, r *http.Request) {
	caller, _ := FromContext(r.Context())
	body, _ := json.Marshal(struct { // strings cannot fail to marshal
		AID         string   `json:"aid"`
		Grants      []string `json:"grants"`
		Subject     string   `json:"subject,omitempty"`
		DelegatedBy string   `json:"delegated_by,omitempty"`
	}{caller.AID.String(), caller.Grants, caller.Subject, caller.DelegatedBy.String()})
	w.Header().Set("Cache-Control", "no-store")
	writeJSON(w, http.StatusOK, append(body, '\n'))
}

// serveHandshake takes HELLO and COMMIT alike, on either route.
func (n *node) serveHandshake(w http.ResponseWriter, r *http.Request) {
	start := time.Now()
	m := n.admit(w, r)
	if m == nil {
		return
	}
	reply, result, err := n.respond(r, m)
	if err != nil {
		n.refuseMessage(w, r, m, n.ruleName(result.Peer), err)
		return
	}
	if result.Issued != nil {
		n.note(r.Context(), Event{
			Kind: Shook, AID: m.Sender(), Peer: n.ruleName(result.Peer), Source: n.source(r), Duration: time.Since(start),
		})
	}
	// The reference implementation needs a session ID. We find the session from
	// the signed message, so any will do.
	session, _ := wire.NewID(rand.Reader) // crypto/rand does not fail
	w.Header().Set(sessionHeader, session)
	writeJSON(w, http.StatusOK, reply)
}

func (n *node) respond(r *http.Request, m *handshake.Message) ([]byte, handshake.Result, error) {
	a, err := n.agent(m.Revision())
	if err != nil {
		return nil, handshake.Result{}, err
	}
	reply, result, err := a.Respond(r.Context(), m)
	if err != nil || result.Issued == nil {
		return reply, result, err
	}
	claimed := make(chan error, 1) // alongside, so that a store can commit both at once
	go func() { claimed <- n.claimID(r.Context(), result.Received) }()
	err = n.record(r.Context(), n.recordOf(result.Issued, result.Peer), n.source(r))
	if claimErr := <-claimed; err == nil {
		err = claimErr
	}
	return reply, result, err
}

// admit passes a request through the gate, or answers it and returns nil.
func (n *node) admit(w http.ResponseWriter, r *http.Request) *handshake.Message {
	request := handshake.Request{Source: n.source(r), ContentType: r.Header.Get("Content-Type"), Body: n.readMessage(w, r)}
	m, err := n.gate.Admit(r.Context(), request, n.Now())
	if err != nil {
		n.refuseMessage(w, r, nil, "", err)
	}
	return m
}

// readMessage reads a body within the limit of size, and of [limitBody]. What it
// could not finish is returned as far as it got, for the gate to charge and refuse.
func (n *node) readMessage(w http.ResponseWriter, r *http.Request) []byte {
	limit := n.gate.Limits().Body
	body, err := io.ReadAll(io.LimitReader(r.Body, int64(limit)+1))
	if err != nil || len(body) > limit {
		if r.ProtoMajor == 1 {
			w.Header().Set("Connection", "close")
		}
		return body
	}
	_ = http.NewResponseController(w).SetReadDeadline(time.Time{})
	return body
}
