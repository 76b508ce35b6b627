package relay

import (
	"encoding/json"
	"errors"
	"net"
	"net/http"
	"strconv"
	"strings"

	"github.com/aitp-go/aitp"
)

// The codes of a proxy's own refusals, beside those of the protocol.
const (
	ErrBadRequest      aitp.Code = "BAD_REQUEST"
	ErrUnknownPeer     aitp.Code = "UNKNOWN_PEER"
	ErrUpstreamFailed  aitp.Code = "UPSTREAM_FAILED"
	ErrUpstreamTimeout aitp.Code = "UPSTREAM_TIMEOUT"
)

// ErrorHeader holds the code when the nearest sidecar is the one that answers.
// Like the rest of its family, it is never relayed.
const ErrorHeader = "X-Aitp-Error"

// An ErrorBody is the JSON of a refusal, in the library's shape.
type ErrorBody struct {
	Error struct {
		Code    aitp.Code `json:"code"`
		Message string    `json:"message"`
	} `json:"error"`
}

// WriteError answers with an [ErrorBody].
func WriteError(w http.ResponseWriter, status int, code aitp.Code, message string) {
	var e ErrorBody
	e.Error.Code, e.Error.Message = code, message
	body, _ := json.Marshal(e) // strings cannot fail to marshal
	h := w.Header()
	h.Set(ErrorHeader, string(code))
	h.Set("Content-Type", "application/json")
	h.Set("Content-Length", strconv.Itoa(len(body)+1))
	h.Set("X-Content-Type-Options", "nosniff")
	h.Set("Cache-Control", "no-store")
	if status == http.StatusServiceUnavailable {
		h.Set("Retry-After", "1")
	}
	w.WriteHeader(status)
	_, _ = w.Write(append(body, '\n')) // the client has gone
}

// Outage returns the status and code for a request that got no response.
func Outage(err error) (int, aitp.Code) {
	if errors.Is(err, aitp.ErrUnavailable) {
		return http.StatusServiceUnavailable, aitp.ErrUnavailable
	}
	if network, ok := errors.AsType[net.Error](err); ok && network.Timeout() {
		return http.StatusGatewayTimeout, ErrUpstreamTimeout
	}
	return http.StatusBadGateway, ErrUpstreamFailed
}

// Reason returns an error's text without the code that it starts with.
func Reason(err error) string { return strings.TrimPrefix(err.Error(), string(aitp.CodeOf(err))+": ") }
