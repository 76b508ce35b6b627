// Package ingress lets other agents' requests through to the local agent.
//
// A request passes these steps in order:
//
//   - [Routes] finds its one route, from the path as it was sent (routes.go)
//   - [peer.Peer.Require] authenticates it, unless the route is public
//   - the route's own steps run: the MCP decision (mcp.go), the wait for a person
//     (approve.go), and the audit record (record.go)
//   - it is forwarded with the caller's identity (forward.go, identity.go), and
//     watched for as long as it lasts (watch.go)
//
// [Ingress.ForwardAuth] does the first two for another proxy.
package ingress

import (
	"errors"
	"log/slog"
	"net/http"
	"strings"
	"sync/atomic"
	"time"

	"github.com/aitp-go/aitp"
	"github.com/aitp-go/aitp/ext/a2a"
	"github.com/aitp-go/aitp/internal/approval"
	"github.com/aitp-go/aitp/internal/audit"
	"github.com/aitp-go/aitp/internal/config"
	"github.com/aitp-go/aitp/internal/relay"
	"github.com/aitp-go/aitp/internal/socket"
	"github.com/aitp-go/aitp/peer"
)

// refusedBodyTime is how long the body of a request may take unless the request
// is let through. net/http would wait for ever to read past it.
const refusedBodyTime = 10 * time.Second

// Services are what an [Ingress] needs from the rest of the sidecar.
type Services struct {
	Peer   *peer.Peer
	Logger *slog.Logger
	// Record returns once a record is on disk.
	Record func(audit.Record) error
	// Refused is told of each refusal that the peer does not know about.
	Refused func(peer.Event)
	// Public counts the requests in progress on public routes, across reloads.
	Public *atomic.Int64
	// Buffered counts the MCP bodies in memory, across reloads.
	Buffered *Budget
	// Approvals holds requests for a person.
	Approvals *approval.Service
	// Current returns the ingress of the latest reload.
	Current func() *Ingress
}

// An Ingress serves requests under one configuration.
type Ingress struct {
	Services
	config   *config.Config
	routes   *Routes
	protocol http.Handler
	upstream *upstream
	card     cachedCard

	proxied, asked []http.Handler // by route
	unrouted       http.Handler
}

// New returns the ingress for a config and its routes.
func New(c *config.Config, routes *Routes, s Services) *Ingress {
	in := &Ingress{Services: s, config: c, routes: routes, protocol: s.Peer.Handler()}
	in.upstream = newUpstream(c, s)
	// Strangers get the same 401 as on a route, and so learn nothing.
	in.unrouted = s.Peer.Authenticate(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		in.refuse(w, r, http.StatusForbidden, aitp.ErrPolicyViolation, errNoRoute.Error())
	}))
	for _, route := range c.Routes {
		in.proxied = append(in.proxied, in.guard(route, in.forward(route)))
		if route.Carried() {
			in.asked = append(in.asked, in.Peer.Authenticate(http.HandlerFunc(in.refuseToVouch)))
		} else {
			in.asked = append(in.asked, in.guard(route, http.HandlerFunc(permit)))
		}
	}
	return in
}

// guard puts a route's checks before last.
func (in *Ingress) guard(route config.Route, last http.Handler) http.Handler {
	if route.Public {
		return last
	}
	if route.Audit {
		last = in.record(route, last)
	}
	switch {
	case route.Admit:
		return in.admit(known(last))
	case route.Tools != nil:
		return in.Peer.Authenticate(known(newMCPRoute(in, route, last)))
	case route.Approve:
		last = in.hold(route, last)
	}
	return in.Peer.Require(string(route.Require), known(last))
}

// known keeps an authenticated request's connection from being closed to make room.
func known(next http.Handler) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		socket.Admit(r)
		next.ServeHTTP(w, r)
	})
}

func (in *Ingress) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	if r.ContentLength != 0 {
		_ = http.NewResponseController(w).SetReadDeadline(time.Now().Add(refusedBodyTime)) // not every writer has deadlines
	}
	route, err := in.routes.find(r.Method, r.URL)
	switch own := in.own(r); {
	case err != nil:
		in.refuse(w, r, http.StatusBadRequest, relay.ErrBadRequest, err.Error())
	case own != nil:
		own.ServeHTTP(w, r)
	case route == noRoute || in.config.Upstream == "":
		in.unrouted.ServeHTTP(w, r)
	default:
		in.proxied[route].ServeHTTP(w, r)
	}
}

// own returns the handler of a request that the sidecar answers itself, or nil.
func (in *Ingress) own(r *http.Request) http.Handler {
	switch path := r.URL.Path; {
	case in.config.Approval.Remote() && strings.HasPrefix(path, subscribersPath+"/"):
		return in.Peer.Authenticate(known(http.HandlerFunc(in.serveSubscriber)))
	case isProtocol(path):
		return in.protocol
	case path == a2a.CardPath && len(in.config.Drafts.A2APaths) > 0 && (r.Method == http.MethodGet || r.Method == http.MethodHead):
		return http.HandlerFunc(in.serveCard)
	}
	return nil
}

// isProtocol reports whether a path is the peer's own, and never the upstream's.
func isProtocol(path string) bool {
	return strings.HasPrefix(path, "/aitp/") || strings.HasPrefix(path, "/.well-known/aitp-")
}

func (in *Ingress) refuse(w http.ResponseWriter, r *http.Request, status int, code aitp.Code, reason string) {
	in.report(r, &aitp.Error{Code: code, Cause: errors.New(reason)})
	relay.WriteError(w, status, code, reason)
}

func (in *Ingress) report(r *http.Request, err error) {
	caller, _ := callerOf(r)
	source := in.Peer.Source(r)
	in.Logger.WarnContext(r.Context(), "request refused", "code", aitp.CodeOf(err), "source", source, "aid", caller.AID.String(),
		"method", clip(r.Method), "path", clip(r.URL.Path), "cause", relay.Reason(err))
	in.Refused(peer.Event{
		Kind: peer.Refused, AID: caller.AID, Peer: caller.Peer, DelegatedBy: caller.DelegatedBy, Source: source, TokenID: caller.TokenID, Err: err,
	})
}

// clip bounds what a stranger can put in the log.
func clip(text string) string { return text[:min(len(text), 200)] }

// CloseIdle closes the unused connections to the upstream.
func (in *Ingress) CloseIdle() { in.upstream.transport.CloseIdleConnections() }
