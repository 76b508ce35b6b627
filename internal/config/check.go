package config

import (
	"cmp"
	"errors"
	"fmt"
	"net"
	"net/url"
	"reflect"
	"slices"
	"strings"
	"time"

	"github.com/aitp-go/aitp/internal/socket"
	"github.com/aitp-go/aitp/internal/wire"
	"github.com/aitp-go/aitp/peer"
)

func (t *TLS) check() error {
	if (t.Cert == "") != (t.Key == "") {
		return errors.New("cert and key go together")
	}
	return nil
}

func (o *OIDCIdentity) check() error {
	if !strings.HasPrefix(o.Issuer, "https://") || o.Subject == "" || len(o.Command) == 0 {
		return errors.New("it needs an https issuer, a subject, and a command that prints a JWT")
	}
	return nil
}

func (p *PinnedIssuer) check() error {
	if p.Issuer == "" || p.Keys == "" {
		return errors.New("it needs an issuer, and the file that holds its keys")
	}
	return nil
}

func (r *Route) check() error {
	switch {
	case r.Match == "":
		return errors.New(`a route needs a match, such as "GET /events/"`)
	case r.Admit && (r.Public || r.Require != "" || r.Approve || r.Tools != nil || !strings.HasPrefix(r.Match, "/")):
		return errors.New("a route with admit takes a match with no method, and no other key but audit")
	case !r.Admit && r.Public == (r.Require != ""):
		return errors.New("a route needs either require: GRANT or public: true")
	case r.Public && r.Audit:
		return errors.New("a public route cannot be audited, since strangers could fill the disk; require peer.ping instead")
	case r.Public && (r.Approve || r.Tools != nil):
		return errors.New("approve and tools need a caller who is known; replace public with require: GRANT")
	case r.Approve && r.Tools != nil:
		return errors.New("on a route with tools, put approve on each tool that needs it")
	}
	listed := map[string]bool{}
	for _, tool := range r.Tools {
		if listed[tool.Name] {
			return fmt.Errorf("the tool %.80q is listed twice", tool.Name)
		}
		listed[tool.Name] = true
	}
	return nil
}

// Carried reports whether only the sidecar's own proxy can apply the route,
// since that takes the request's body.
func (r Route) Carried() bool { return r.Approve || r.Tools != nil || r.Admit }

// Holds reports whether any of the route's requests wait for a person.
func (r Route) Holds() bool {
	return r.Approve || slices.ContainsFunc(r.Tools, func(t Tool) bool { return t.Approve })
}

func (t *Tool) check() error {
	if t.Name == "" || t.Require == "" {
		return errors.New("a tool needs a name, and require: GRANT")
	}
	return nil
}

func (a *Approval) check() error {
	switch {
	case a.Timeout < Duration(time.Second) || a.Timeout > Duration(day):
		return errors.New("the timeout must be from 1s to 24h")
	case a.Listen != "" && (!a.Listen.local() || strings.HasPrefix(string(a.Listen), socket.Scheme)):
		return errors.New("listen must be a loopback address, such as 127.0.0.1:8445; for subscribers elsewhere, set approver or auditor")
	case a.Approver == peer.Ping:
		return errors.New("every trusted agent has peer.ping; give approvers a grant of their own")
	case a.Remote() && a.Approver == a.Auditor:
		return errors.New("approver and auditor must be different grants")
	}
	return nil
}

func (r *Rule) check() error {
	if r.Name == "" || strings.Contains(r.Name, "/") || strings.Trim(r.Name, ".") == "" {
		return errors.New("a rule needs a name that can be one segment of a path, such as planner")
	}
	if r.Card == "" {
		return nil
	}
	if u, err := url.Parse(r.Card); err != nil || u.Scheme != "https" || u.Hostname() == "" {
		return errors.New("card must be an https URL")
	}
	if len(r.AID) == 0 && r.URL == "" {
		return errors.New("a rule with a card needs an aid or a url, since a card could lead to any agent")
	}
	return nil
}

// Plain reports whether the listener speaks HTTP without TLS.
func (c *Config) Plain() bool { return len(c.BehindProxy) > 0 || c.loopbackURL() }

func (c *Config) loopbackURL() bool { return strings.HasPrefix(strings.ToLower(c.URL), "http://") }

// complete fills in what follows from other keys, and checks the keys against
// each other.
func (c *Config) complete() error {
	if c.Version == 0 {
		return c.Fault("version", fmt.Errorf("it is missing; start the file with version: %d", Version))
	}
	u, err := url.Parse(c.URL)
	if err != nil || u.Hostname() == "" {
		return c.Fault("url", errors.New("it must say where others reach this peer, such as https://agent.example.com"))
	}
	c.Listen = cmp.Or(c.Listen, listenFor(u))
	for _, rule := range []struct {
		broken      bool
		key, reason string
	}{
		{len(c.Revisions) == 0, "revisions", "it is empty; list aitp/0.3, aitp/0.1 or both"},
		{c.loopbackURL() && wire.IsLoopback(u.Hostname()) && !c.Listen.local(), "listen", "with an http url it must be on loopback; or make the url https"},
		{c.Plain() && c.TLS.Cert != "", "tls.cert", "it would never be served, since the url is http or behind_proxy is set; remove one of them"},
		{c.Egress != "" && !c.Egress.local(), "egress", "whoever reaches it speaks as this peer, so it must be on loopback or a Unix socket"},
		{c.ForwardAuth != "" && !c.Plain(), "forward_auth", "it needs behind_proxy, with the address of the proxy that asks"},
		{c.StoreStaleness != 0 && !c.Store.Redis(), "store_staleness", "it applies only to a Redis store; remove it"},
		{c.StoreStaleness != 0 && c.StoreStaleness < Duration(time.Second), "store_staleness", "it must be at least 1s"},
		{len(c.Routes) > 0 && c.Upstream == "" && c.ForwardAuth == "", "routes", "they lead nowhere; set upstream or forward_auth"},
		{c.Upstream == "" && slices.ContainsFunc(c.Routes, Route.Carried), "routes", "approve, tools and admit need an upstream, since forward auth never sees a body"},
		{c.Approval.Remote() && c.Plain(), "approval", "remote subscribers need this peer's own TLS; remove approver and auditor, or use an https url without behind_proxy"},
		{!c.Drafts.Admission && slices.ContainsFunc(c.Routes, func(r Route) bool { return r.Admit }), "routes", "admit needs drafts: {admission: true}"},
		{!c.Drafts.A2A && slices.ContainsFunc(c.Peers, func(r Rule) bool { return r.Card != "" }), "peers", "card needs drafts: {a2a: true}"},
		{len(c.Drafts.A2APaths) > 0 && c.Upstream == "", "drafts.a2a_paths", "it needs an upstream, which serves the agent's card"},
		{c.Drafts.SPIFFE.ID != "" && c.Identity.OIDC.Issuer != "", "drafts.spiffe.id", "a peer presents one identity; remove this or identity.oidc"},
	} {
		if rule.broken {
			return c.Fault(rule.key, errors.New(rule.reason))
		}
	}
	return nil
}

// listenFor returns the address at which a URL arrives, with nothing in between.
func listenFor(u *url.URL) Address {
	host, port := u.Hostname(), cmp.Or(u.Port(), "443")
	if u.Port() == "" && u.Scheme == "http" {
		port = "80"
	}
	if !wire.IsLoopback(host) {
		host = ""
	} else if net.ParseIP(host) == nil {
		host = "127.0.0.1"
	}
	return Address(net.JoinHostPort(host, port))
}

// Warnings lists what is allowed, and probably a mistake.
func (c *Config) Warnings() (warnings []string) {
	if c.Upstream != "" && len(c.Routes) == 0 {
		warnings = append(warnings, "there are no routes, so every request for the upstream is refused; add some to "+c.Path(FileName))
	}
	if c.Upstream != "" && !c.Upstream.Address().local() {
		warnings = append(warnings, "the upstream is not on loopback; whoever else can reach it can forge the X-Aitp headers")
	}
	return warnings
}

// Replaces returns an error if c differs from a running peer's config in a way
// that only a restart can apply.
func (c *Config) Replaces(running *Config) error {
	key := needsRestart(reflect.ValueOf(*c), reflect.ValueOf(*running))
	if c.Plain() != running.Plain() {
		key = "behind_proxy"
	}
	if key != "" {
		return c.Fault(key, errors.New("it cannot change while the peer runs; restart the peer, or change it back"))
	}
	return nil
}

func needsRestart(a, b reflect.Value) string {
	for i, key := range keysOf(a.Type()) {
		_, fixed := a.Type().Field(i).Tag.Lookup("restart")
		if fixed && !reflect.DeepEqual(a.Field(i).Interface(), b.Field(i).Interface()) {
			return key
		}
		if a.Field(i).Kind() == reflect.Struct {
			if inner := needsRestart(a.Field(i), b.Field(i)); inner != "" {
				return key + "." + inner
			}
		}
	}
	return ""
}
