package ingress

import (
	"context"
	"errors"
	"net"
	"net/http"
	"net/url"
	"strings"
	"time"

	"github.com/aitp-go/aitp"
	"github.com/aitp-go/aitp/internal/config"
	"github.com/aitp-go/aitp/internal/inline"
	"github.com/aitp-go/aitp/internal/relay"
	"github.com/aitp-go/aitp/internal/socket"
)

const (
	maxIdleUpstream = 256
	// upstreamIdleTime is under the 5 s of Node.js and Uvicorn, so that a request
	// is not sent on a connection that they are closing.
	upstreamIdleTime   = 4 * time.Second
	maxUpstreamHeaders = 256 << 10
)

// An upstream is the way to the local agent.
type upstream struct {
	Services
	*relay.Proxy
	transport *inline.Transport
	host      string
	self      *url.URL
}

func newUpstream(c *config.Config, s Services) *upstream {
	address := c.Socket(c.Upstream.Address())
	u := &upstream{Services: s, host: address}
	if strings.HasPrefix(address, socket.Scheme) {
		u.host = "localhost"
	}
	u.self, _ = url.Parse(c.URL) // the config has checked it
	u.transport = inline.New(&http.Transport{
		DialContext:         func(ctx context.Context, _, _ string) (net.Conn, error) { return socket.Dial(ctx, address) },
		MaxIdleConnsPerHost: maxIdleUpstream, IdleConnTimeout: upstreamIdleTime, DisableCompression: true,
		ResponseHeaderTimeout: time.Duration(c.Timeouts.Upstream), MaxResponseHeaderBytes: maxUpstreamHeaders,
	})
	u.Proxy = relay.New(relay.Config{Transport: u.transport, Direct: u.direct, Inspect: u.relocate, Failed: u.failed, Logger: s.Logger})
	return u
}

func (u *upstream) direct(out, in *http.Request) {
	out.URL.Scheme, out.URL.Host = "http", u.host
	relay.SetPath(out.URL, relay.RawPath(in.URL))
	for name := range out.Header {
		if misleads(name) {
			delete(out.Header, name)
		}
	}
	values := []string{u.Peer.Source(in).String(), u.self.Host, u.self.Scheme}
	out.Header["X-Forwarded-For"], out.Header["X-Forwarded-Host"], out.Header["X-Forwarded-Proto"] = values[0:1:1], values[1:2:2], values[2:]
	caller, known := callerOf(in)
	if known {
		identify(out.Header, &caller)
	}
	// Some servers take a body that their handler left unread for the next request.
	out.Close = in.ContentLength != 0 && (!known || !takesBody(in.Method))
}

func takesBody(method string) bool {
	return method == http.MethodPost || method == http.MethodPut || method == http.MethodPatch
}

// relocate points at this peer a Location that the agent built from the Host it
// was sent, which no caller can reach. The scheme may be X-Forwarded-Proto's.
func (u *upstream) relocate(response *http.Response) {
	for i, location := range response.Header["Location"] {
		to, err := url.Parse(location)
		if err == nil && to.Host != "" && strings.EqualFold(strings.TrimSuffix(to.Host, ":80"), strings.TrimSuffix(u.host, ":80")) {
			to.Scheme, to.Host = u.self.Scheme, u.self.Host
			response.Header["Location"][i] = to.String()
		}
	}
}

func (u *upstream) failed(w http.ResponseWriter, r *http.Request, err error) {
	status, code := relay.Outage(err)
	if cause, cut := errors.AsType[*aitp.Error](context.Cause(r.Context())); cut {
		relay.WriteError(w, statusOf(cause.Code), cause.Code, "the request was ended before the agent answered")
		return
	}
	if r.Context().Err() == nil { // otherwise the caller has gone
		u.Logger.ErrorContext(r.Context(), "the upstream did not answer", "code", code, "cause", err.Error())
	}
	relay.WriteError(w, status, code, "the agent behind this peer did not answer; if it got the request, that may have run")
}

// statusOf is the status for a request that its watch ended.
func statusOf(code aitp.Code) int {
	switch code {
	case aitp.ErrUnavailable:
		return http.StatusServiceUnavailable
	case aitp.ErrPolicyViolation:
		return http.StatusForbidden
	case relay.ErrBadRequest:
		return http.StatusRequestTimeout
	}
	return http.StatusUnauthorized
}

// forward returns the last step of a route.
func (in *Ingress) forward(route config.Route) http.Handler {
	if route.Public {
		return http.HandlerFunc(in.forwardPublic)
	}
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) { in.watched(w, r, nil) })
}

// forwardPublic leaves half of the connections to callers that authenticate,
// and lets no stranger hold one without using it.
func (in *Ingress) forwardPublic(w http.ResponseWriter, r *http.Request) {
	defer in.Public.Add(-1)
	if in.Public.Add(1) > int64(in.config.Limits.Connections+1)/2 {
		in.refuse(w, r, http.StatusServiceUnavailable, aitp.ErrUnavailable, "too many public requests are in progress; try again")
		return
	}
	socket.Admit(r)
	p := &pace{ResponseWriter: w, limit: time.Duration(in.config.Timeouts.Stall)}
	if r.ContentLength != 0 {
		r = withBody(r, pacedBody{r.Body, p})
	}
	in.watched(p, r, p)
}
