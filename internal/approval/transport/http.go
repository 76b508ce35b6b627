package transport

import (
	"errors"
	"fmt"
	"io"
	"mime"
	"net/http"
	"time"

	"github.com/aitp-go/aitp"
	"github.com/aitp-go/aitp/internal/approval/aaep"
	"github.com/aitp-go/aitp/internal/approval/jsonerror"
	"github.com/aitp-go/aitp/internal/approval/page"
)

// An endpoint serves one authenticated subscriber. Paths are below the base URL.
type endpoint struct {
	producer *aaep.Producer
	who      aaep.Subscriber
}

func (e endpoint) serve(w http.ResponseWriter, r *http.Request, path string) {
	if r.Method == http.MethodGet && page.Serve(w, path) {
		return
	}
	if crossOrigin(r) {
		jsonerror.New(http.StatusForbidden, "CROSS_ORIGIN", "a page from another origin may not use this endpoint").Write(w)
		return
	}
	switch r.Method + " " + path {
	case "GET /events":
		e.events(w, r)
	case "POST /messages":
		e.messages(w, r)
	case "GET /ws":
		e.webSocket(w, r)
	case "GET /.well-known/aaep-manifest.json":
		e.manifest(w, false)
	case "GET /.well-known/aaep-manifest.jws":
		e.manifest(w, true)
	default:
		jsonerror.New(http.StatusNotFound, "NOT_FOUND", "the endpoints are GET /, GET /events, POST /messages and GET /ws").Write(w)
	}
}

// crossOrigin reports whether a browser sent r for another origin. No method
// is safe here: even opening a stream and closing it can reject a request.
func crossOrigin(r *http.Request) bool {
	asPost := *r
	asPost.Method = http.MethodPost
	return new(http.CrossOriginProtection).Check(&asPost) != nil
}

func (e endpoint) messages(w http.ResponseWriter, r *http.Request) {
	if mediaType, _, _ := mime.ParseMediaType(r.Header.Get("Content-Type")); mediaType != "application/json" {
		jsonerror.New(http.StatusUnsupportedMediaType, "BAD_MESSAGE", "the content type must be application/json").Write(w)
		return
	}
	_ = http.NewResponseController(w).SetReadDeadline(time.Now().Add(ioTimeout)) // else the server's own applies
	message, err := io.ReadAll(io.LimitReader(r.Body, aaep.MaxMessage+1))
	if err != nil {
		refuse(w, fmt.Errorf("%w: its body broke off", aaep.ErrMalformed))
		return
	}
	response, err := e.producer.Post(e.who, message)
	switch {
	case err != nil:
		refuse(w, err)
	case response.JSON == nil:
		w.WriteHeader(http.StatusNoContent)
	case response.SubscriptionID == "":
		write(w, http.StatusBadRequest, "application/json", response.JSON)
	default:
		w.Header().Set("Location", "events?subscription_id="+response.SubscriptionID)
		write(w, http.StatusCreated, "application/json", response.JSON)
	}
}

func (e endpoint) manifest(w http.ResponseWriter, signed bool) {
	switch manifest, err := e.producer.Manifest(); {
	case err != nil:
		refuse(w, err)
	case signed:
		write(w, http.StatusOK, "application/jose", []byte(manifest.JWS))
	default:
		write(w, http.StatusOK, "application/json", manifest.JSON)
	}
}

func write(w http.ResponseWriter, status int, contentType string, body []byte) {
	w.Header().Set("Content-Type", contentType)
	w.WriteHeader(status)
	_, _ = w.Write(body) // the reader may have gone
}

// refuse sends one of the producer's errors.
func refuse(w http.ResponseWriter, err error) {
	status, code := http.StatusServiceUnavailable, string(aitp.ErrUnavailable)
	switch {
	case errors.Is(err, aaep.ErrDenied):
		status, code = http.StatusForbidden, string(aitp.ErrPolicyViolation)
	case errors.Is(err, aaep.ErrFull):
		status, code = http.StatusTooManyRequests, string(aitp.ErrRateLimited)
	case errors.Is(err, aaep.ErrUnknown):
		status, code = http.StatusNotFound, "NOT_FOUND"
	case errors.Is(err, aaep.ErrMalformed):
		status, code = http.StatusBadRequest, "BAD_MESSAGE"
	case errors.Is(err, aaep.ErrReplyIgnored):
		status, code = http.StatusBadRequest, "REPLY_IGNORED"
	}
	jsonerror.New(status, code, err.Error()).Write(w)
}
