package ingress

import (
	"context"
	"net/http"
	"slices"

	"github.com/aitp-go/aitp"
	"github.com/aitp-go/aitp/internal/config"
	"github.com/aitp-go/aitp/internal/mcp"
	"github.com/aitp-go/aitp/peer"
)

var errRouteChanged = aitp.Errorf(aitp.ErrPolicyViolation, "the route now has a check that the request did not pass")

// A passage is the steps that a request has been through, beyond its token's.
// It lets the request be judged again after a reload.
type passage struct {
	mcp      *mcp.Request
	held     bool // for a person, so it is forwarded only if approved
	admitted *peer.Caller
}

type passageKey struct{}

func passageOf(r *http.Request) passage {
	p, _ := r.Context().Value(passageKey{}).(passage) // the zero passage has passed nothing
	return p
}

func (p passage) onto(r *http.Request) *http.Request {
	return r.WithContext(context.WithValue(r.Context(), passageKey{}, p))
}

// callerOf returns who sent a request, whether by a token or by admission.
func callerOf(r *http.Request) (peer.Caller, bool) {
	if admitted := passageOf(r).admitted; admitted != nil {
		return *admitted, true
	}
	return peer.FromContext(r.Context())
}

// tools returns a route's entries for the tools that the request calls.
func (p passage) tools(route config.Route) (called []config.Tool) {
	for _, tool := range route.Tools {
		if p.mcp != nil && slices.Contains(p.mcp.Tools, tool.Name) {
			called = append(called, tool)
		}
	}
	return called
}

// needsPerson reports whether a route holds this request.
func (p passage) needsPerson(route config.Route) bool {
	route.Tools = p.tools(route)
	return route.Holds()
}

// satisfies reports whether the request took every step that a route asks for.
func (p passage) satisfies(route config.Route) bool {
	listed := route.Tools == nil || p.mcp != nil && len(p.tools(route)) == len(p.mcp.Tools)
	return listed && (p.held || !p.needsPerson(route)) && route.Admit == (p.admitted != nil)
}

// grants returns what the request needs on a route that it satisfies.
func (p passage) grants(route config.Route) (grants []string) {
	for _, tool := range p.tools(route) {
		grants = append(grants, string(tool.Require))
	}
	if !route.Admit && (len(grants) == 0 || p.mcp.Other) {
		grants = append(grants, string(route.Require))
	}
	slices.Sort(grants)
	return slices.Compact(grants)
}
