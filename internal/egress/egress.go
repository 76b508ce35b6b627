// Package egress lets the local agent call other agents. A request for
// /<peer name>/<path> goes to the URL in that rule, through [peer.Peer.Client],
// and nowhere else.
package egress

import (
	"fmt"
	"log/slog"
	"net/http"
	"net/url"
	"strings"
	"time"

	"github.com/aitp-go/aitp"
	"github.com/aitp-go/aitp/internal/config"
	"github.com/aitp-go/aitp/internal/relay"
	"github.com/aitp-go/aitp/peer"
)

// DelegationHeader holds a delegation to call with, in place of our own token.
const DelegationHeader = "X-Aitp-Delegation"

// An Egress serves requests under one configuration.
type Egress struct {
	peer   *peer.Peer
	urls   map[string]string // by rule name; empty if the rule has none
	cards  map[string]*card  // of the rules that have one
	logger *slog.Logger
}

// New returns the egress for these rules.
func New(p *peer.Peer, rules []config.Rule, logger *slog.Logger) *Egress {
	e := &Egress{peer: p, urls: make(map[string]string, len(rules)), cards: map[string]*card{}, logger: logger}
	for _, rule := range rules {
		if e.urls[rule.Name] = rule.URL; rule.Card != "" {
			e.cards[rule.Name] = &card{rule: rule}
		}
	}
	return e
}

// URL returns where the agent with this name is called.
func (e *Egress) URL(name string) (string, error) {
	target, known := e.urls[name]
	switch {
	case !known:
		return "", aitp.Errorf(relay.ErrUnknownPeer, "no rule is named %.100q; add one with: aitp-peer trust NAME AID --url URL", name)
	case target == "":
		return "", aitp.Errorf(relay.ErrUnknownPeer, "the rule %q has no url to call; add one with: aitp-peer trust NAME AID --url URL", name)
	}
	return target, nil
}

func (e *Egress) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	if r.ContentLength == 0 || r.ProtoMajor != 1 {
		e.serve(w, r)
		return
	}
	lent, body := *r, &lentBody{reader: r.Body}
	lent.Body = body
	e.serve(w, &lent)
	body.drain(w)
}

func (e *Egress) serve(w http.ResponseWriter, r *http.Request) {
	segment, path, _ := strings.Cut(strings.TrimPrefix(relay.RawPath(r.URL), "/"), "/")
	name, _ := url.PathUnescape(segment) // the server has parsed it once
	to := call{name: name, segment: segment, path: path}
	if card := e.cards[name]; card != nil {
		e.serveByCard(w, r, to, card)
		return
	}
	target, err := e.URL(name)
	if err != nil {
		relay.WriteError(w, http.StatusNotFound, relay.ErrUnknownPeer, relay.Reason(err))
		return
	}
	client := e.peer.Client()
	if delegation, ok := r.Header[DelegationHeader]; ok {
		client = e.peer.DelegatedClient(strings.Join(delegation, ","))
	}
	e.relay(w, r, to, target, client)
}

// A call is the target of a request, taken apart.
type call struct {
	name          string
	segment, path string // as they were sent
}

// relay sends a request to the origin of target.
func (e *Egress) relay(w http.ResponseWriter, r *http.Request, to call, target string, client *http.Client) {
	origin, _ := url.Parse(target) // the peer has checked it
	if r.ContentLength != 0 {
		_ = http.NewResponseController(w).SetReadDeadline(time.Time{}) // the listener's is for requests that it refuses
	}
	relay.New(relay.Config{
		Transport: client.Transport,
		Direct: func(out, _ *http.Request) {
			out.URL.Scheme, out.URL.Host = origin.Scheme, origin.Host
			relay.SetPath(out.URL, "/"+to.path)
		},
		Inspect: func(response *http.Response) {
			confineRedirect(response.Header, origin, to.segment, to.path)
			confineCookies(response.Header, to.segment, to.path)
		},
		Failed: func(w http.ResponseWriter, r *http.Request, err error) { e.failed(w, r, to.name, err) },
		Logger: e.logger,
	}).ServeHTTP(w, r)
}

func (e *Egress) failed(w http.ResponseWriter, r *http.Request, name string, err error) {
	status, code := classify(err)
	if r.Context().Err() == nil {
		e.logger.WarnContext(r.Context(), "a call failed", "peer", name, "code", code, "cause", relay.Reason(err))
	}
	relay.WriteError(w, status, code, fmt.Sprintf("calling %s: %s", name, relay.Reason(err)))
}

// classify keeps a refusal, which trying again will not cure, apart from an outage.
func classify(err error) (int, aitp.Code) {
	status, outage := relay.Outage(err)
	switch code := aitp.CodeOf(err); {
	case code == "" || code == aitp.ErrUnavailable:
		return status, outage
	case code == aitp.ErrRateLimited:
		return http.StatusTooManyRequests, code
	case code == aitp.ErrIdentityFailed, code == aitp.ErrPolicyViolation, code == aitp.ErrInsufficientGrants,
		strings.HasPrefix(string(code), "DELEGATION_"):
		return http.StatusForbidden, code
	default:
		return status, code
	}
}
