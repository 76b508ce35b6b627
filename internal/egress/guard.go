package egress

import (
	"net"
	"net/http"
	"net/url"
	"strings"

	"github.com/aitp-go/aitp"
	"github.com/aitp-go/aitp/internal/relay"
	"github.com/aitp-go/aitp/internal/wire"
)

// Guard keeps web pages, and clients that take us for a forward proxy, from
// speaking as this peer.
func Guard(next http.Handler) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if reason := objection(r); reason != "" {
			relay.WriteError(w, http.StatusForbidden, aitp.ErrPolicyViolation, reason)
			return
		}
		next.ServeHTTP(w, r)
	})
}

func objection(r *http.Request) string {
	_, unix := r.Context().Value(http.LocalAddrContextKey).(*net.UnixAddr)
	switch {
	case r.Method == http.MethodConnect || !strings.HasPrefix(r.RequestURI, "/"):
		return "this is not a forward proxy; ask for /<peer name>/<path>"
	case r.Header["Origin"] != nil || r.Header["Sec-Fetch-Site"] != nil:
		return "a browser may not use this listener; send neither Origin nor Sec-Fetch-Site"
	case !unix && !wire.IsLoopback(strings.ToLower((&url.URL{Host: r.Host}).Hostname())):
		return "the Host must be localhost or a loopback address" // a page's own name may resolve here
	}
	return ""
}
