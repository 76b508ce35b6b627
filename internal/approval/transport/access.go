package transport

import (
	"crypto/rand"
	"crypto/subtle"
	"net/http"
	"net/netip"
	"net/url"
	"strings"

	"github.com/aitp-go/aitp"
	"github.com/aitp-go/aitp/internal/approval/aaep"
	"github.com/aitp-go/aitp/internal/approval/jsonerror"
)

// Loopback serves subscribers on this machine. The first segment of the path
// is their credential, since some can send no other.
type Loopback struct {
	producer *aaep.Producer
	secrets  map[aaep.Role]string
}

// NewLoopback makes a new secret for each role.
func NewLoopback(producer *aaep.Producer) *Loopback {
	return &Loopback{producer, map[aaep.Role]string{aaep.Approver: rand.Text(), aaep.Auditor: rand.Text()}}
}

// BasePath returns the secret path that gives a role. It ends in a slash.
func (l *Loopback) BasePath(role aaep.Role) string {
	return "/" + l.secrets[role] + "/"
}

func (l *Loopback) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	protect(w.Header())
	// A page that has rebound its own name to this machine still sends that name.
	if !isLoopback(r.RemoteAddr) || !isLoopback(r.Host) {
		jsonerror.New(http.StatusForbidden, string(aitp.ErrPolicyViolation), "this endpoint answers only on loopback, and to a loopback name").Write(w)
		return
	}
	secret, rest, hasSlash := strings.Cut(strings.TrimPrefix(r.URL.Path, "/"), "/")
	role := l.roleOf(secret)
	switch {
	case role == "":
		jsonerror.New(http.StatusNotFound, "NOT_FOUND", "this URL is wrong or from an earlier run; `aitp-peer approvals --url` prints the current one").Write(w)
	case !hasSlash:
		http.Redirect(w, r, l.BasePath(role), http.StatusTemporaryRedirect)
	default:
		// Some subscribers append "/events" to a base that ends in a slash.
		endpoint{l.producer, aaep.Subscriber{Role: role, Local: "loopback URL"}}.serve(w, r, "/"+strings.TrimPrefix(rest, "/"))
	}
}

func (l *Loopback) roleOf(presented string) aaep.Role {
	for role, secret := range l.secrets {
		if subtle.ConstantTimeCompare([]byte(secret), []byte(presented)) == 1 {
			return role
		}
	}
	return ""
}

func isLoopback(hostPort string) bool {
	host := (&url.URL{Host: hostPort}).Hostname()
	addr, err := netip.ParseAddr(host)
	return err == nil && addr.IsLoopback() || strings.EqualFold(host, "localhost")
}

// Remote serves subscribers anywhere, over TLS only. authenticate must name
// the AID that sent the request, and its role.
func Remote(producer *aaep.Producer, authenticate func(*http.Request) (aaep.Subscriber, error)) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		protect(w.Header())
		if r.TLS == nil {
			jsonerror.New(http.StatusForbidden, string(aitp.ErrPolicyViolation), "subscribers must use TLS").Write(w)
			return
		}
		who, err := authenticate(r)
		if err != nil || who.AID.IsZero() || who.Authorize() != nil {
			refuse(w, aaep.ErrDenied)
			return
		}
		endpoint{producer, who}.serve(w, r, r.URL.Path)
	})
}

// protect keeps responses, and the secret in the URL, from caches and other sites.
func protect(h http.Header) {
	h.Set("Cache-Control", "no-store")
	h.Set("Referrer-Policy", "no-referrer")
	h.Set("X-Content-Type-Options", "nosniff")
	h.Set("Cross-Origin-Resource-Policy", "same-origin")
	h.Set("Cross-Origin-Opener-Policy", "same-origin")
}
