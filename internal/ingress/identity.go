package ingress

import (
	"net/http"
	"slices"
	"strings"

	"github.com/aitp-go/aitp/internal/relay"
	"github.com/aitp-go/aitp/peer"
)

// identify tells the upstream who is calling. A header with nothing to say is
// left out.
func identify(h http.Header, caller *peer.Caller) {
	values := make([]string, 0, 5) // one allocation for all
	set := func(name, value string) {
		if value != "" {
			values = append(values, value)
			h[name] = slices.Clip(values[len(values)-1:])
		}
	}
	set("X-Aitp-Aid", caller.AID.String())
	set("X-Aitp-Peer", headerText(caller.Peer))
	set("X-Aitp-Subject", headerText(caller.Subject))
	set("X-Aitp-Grants", headerText(strings.Join(caller.Grants, ","))) // the config allows no comma in a grant
	set("X-Aitp-Delegated-By", caller.DelegatedBy.String())
}

// headerText percent-encodes all but visible ASCII, so that no two values
// arrive as one: a server would trim "admin " to "admin".
func headerText(text string) string {
	return relay.Escape(text, func(c byte) bool { return c <= ' ' || c > '~' || c == '%' })
}

// misleading begins the headers by which frameworks let a client claim another
// address, method or path than the one that was authorised.
var misleading = []string{"x-forwarded-", "x-real-ip", "x-http-method", "x-method-override", "x-original-ur", "x-rewrite-url"}

func misleads(name string) bool {
	return slices.ContainsFunc(misleading, func(prefix string) bool { return relay.HasPrefix(name, prefix) })
}
