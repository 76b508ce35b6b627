package ingress

import (
	"context"
	"net/http"
	"strings"

	"github.com/aitp-go/aitp"
	"github.com/aitp-go/aitp/aid"
	"github.com/aitp-go/aitp/internal/approval"
	"github.com/aitp-go/aitp/internal/config"
	"github.com/aitp-go/aitp/peer"
	"github.com/aitp-go/aitp/tct"
)

// subscribersPath is the base of AAEP for subscribers on other machines.
const subscribersPath = "/aitp/approvals"

// hold has a person decide each request. One that is approved is judged again,
// by the routes and rules of that moment.
func (in *Ingress) hold(route config.Route, next http.Handler) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		caller, _ := peer.FromContext(r.Context())
		passed := passageOf(r)
		call := approval.Call{
			Caller: caller.AID, Peer: caller.Peer, Subject: caller.Subject, Source: in.Peer.Source(r).String(),
			Action: strings.Join(passed.grants(route), ", "),
		}
		if !caller.DelegatedBy.IsZero() {
			call.DelegatedBy = append([]aid.AID{caller.DelegatedBy}, caller.Via...)
		}
		if passed.mcp != nil {
			call.Tool = strings.Join(passed.mcp.Tools, ", ")
		}
		passed.held = true
		r = passed.onto(r)
		in.Approvals.Hold(call, func() error { return in.Current().recheck(r) }, next).ServeHTTP(w, r)
	})
}

// serveSubscriber gives an authenticated agent the greater role that it has the
// grant for. A delegatee has none, or a caller could approve itself under a new key.
func (in *Ingress) serveSubscriber(w http.ResponseWriter, r *http.Request) {
	caller, _ := peer.FromContext(r.Context())
	if !caller.DelegatedBy.IsZero() {
		in.refuse(w, r, http.StatusForbidden, aitp.ErrPolicyViolation, "a subscriber's grant cannot be delegated")
		return
	}
	role, grant := approval.Approver, string(in.config.Approval.Approver)
	if held, _ := tct.Permits(caller.Grants, grant); !held && in.config.Approval.Auditor != "" {
		role, grant = approval.Auditor, string(in.config.Approval.Auditor)
	}
	subscribers := in.Approvals.Remote(func(r *http.Request) (approval.Subscriber, error) {
		ctx := context.WithoutCancel(r.Context()) // a subscription outlasts the POST that makes it
		return approval.Subscriber{
			Role: role, AID: caller.AID, Peer: caller.Peer, Subject: caller.Subject,
			Recheck: func() error { return in.Peer.Recheck(ctx, grant) },
		}, nil
	})
	in.Peer.Require(grant, http.StripPrefix(subscribersPath, subscribers)).ServeHTTP(w, r)
}
