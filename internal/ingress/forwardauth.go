package ingress

import (
	"bytes"
	"encoding/json"
	"net/http"
	"net/url"

	"github.com/aitp-go/aitp"
	"github.com/aitp-go/aitp/internal/relay"
	"github.com/aitp-go/aitp/peer"
)

// ForwardAuth tells another proxy whether to let a request through. The
// question has that request's headers, and its method and target in
// X-Forwarded-Method and X-Forwarded-Uri. A yes is 200 with the caller's
// identity. A no is 401, 403 or 503, since nginx understands no other 4xx.
func (in *Ingress) ForwardAuth(w http.ResponseWriter, question *http.Request) {
	r, problem := original(question)
	if problem != "" {
		in.refuse(w, question, http.StatusForbidden, relay.ErrBadRequest, problem)
		return
	}
	switch route, err := in.routes.find(r.Method, r.URL); {
	case err != nil:
		in.refuse(w, r, http.StatusForbidden, relay.ErrBadRequest, err.Error())
	case route == noRoute || isProtocol(r.URL.Path):
		answer(w, r, in.unrouted)
	default:
		answer(w, r, in.asked[route])
	}
}

// original rebuilds the request that the proxy asks about, with no body.
func original(question *http.Request) (r *http.Request, problem string) {
	method, target := question.Header["X-Forwarded-Method"], question.Header["X-Forwarded-Uri"]
	if len(method) != 1 || len(target) != 1 {
		return nil, "the proxy must send X-Forwarded-Method and X-Forwarded-Uri, once each"
	}
	u, err := url.ParseRequestURI(target[0])
	if err != nil {
		return nil, errNotPath.Error()
	}
	// The other proxy cannot be relied on to strip every spelling.
	for name := range question.Header {
		if relay.Reserved(name) && name != "X-Aitp-Tct" && name != "X-Aitp-Pop-Response" {
			return nil, "the request has an X-Aitp header that only this peer may set"
		}
	}
	r = withBody(question, nil)
	r.Method, r.URL, r.ContentLength = method[0], u, 0
	return r, ""
}

func permit(w http.ResponseWriter, r *http.Request) {
	if caller, ok := peer.FromContext(r.Context()); ok {
		identify(w.Header(), &caller)
	}
	w.Header().Set("Cache-Control", "no-store")
	w.WriteHeader(http.StatusOK)
}

// refuseToVouch answers for a route whose checks the other proxy would skip.
func (in *Ingress) refuseToVouch(w http.ResponseWriter, r *http.Request) {
	in.refuse(w, r, http.StatusForbidden, aitp.ErrPolicyViolation, "this route has approve, tools or admit, so its requests must pass through the sidecar")
}

// answer repeats a refusal's code in a header, since nginx drops the body.
func answer(w http.ResponseWriter, r *http.Request, decide http.Handler) {
	v := &verdict{ResponseWriter: w}
	decide.ServeHTTP(v, r)
	var refusal relay.ErrorBody
	if json.Unmarshal(v.body.Bytes(), &refusal) == nil {
		w.Header().Set(relay.ErrorHeader, string(refusal.Error.Code))
	}
	if v.status == 0 {
		relay.WriteError(w, http.StatusServiceUnavailable, aitp.ErrUnavailable, "no decision was reached")
		return
	}
	w.WriteHeader(v.status)
	_, _ = v.body.WriteTo(w) // the proxy has gone
}

// A verdict is a short response, held back.
type verdict struct {
	http.ResponseWriter
	status int
	body   bytes.Buffer
}

func (v *verdict) WriteHeader(status int)      { v.status = status }
func (v *verdict) Write(p []byte) (int, error) { return v.body.Write(p) }
