package admin

import (
	"context"
	"encoding/json"
	"errors"
	"io"
	"net"
	"net/http"
	"path/filepath"

	"github.com/aitp-go/aitp"
	"github.com/aitp-go/aitp/internal/approval"
	"github.com/aitp-go/aitp/internal/relay"
	"github.com/aitp-go/aitp/internal/socket"
)

const (
	socketFile = "admin.sock"
	prefix     = "/v1/"
	maxRequest = 16 << 20

	// The Host says whether a request is an operation, a call to another
	// agent, or a subscription to approvals.
	operationHost = "admin"
	callHost      = "call"
	subscribeHost = "subscribe"
)

var errOtherVersion = errors.New("the running peer is another version of aitp-peer, and does not understand this command; restart it")

func address(dir string) string { return socket.Scheme + filepath.Join(dir, socketFile) }

// Listen opens the socket in a peer's directory.
func Listen(dir string) (net.Listener, error) { return socket.Listen(address(dir), 0o600) }

// A Server answers commands.
type Server struct {
	// Calls is the egress.
	Calls http.Handler
	// Subscribe converses with a subscriber. It is nil unless the peer is running.
	Subscribe  func(ctx context.Context, role approval.Role, r io.Reader, w io.Writer) error
	operations http.ServeMux
}

func (s *Server) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	switch r.Host {
	case callHost:
		s.Calls.ServeHTTP(w, r)
	case subscribeHost:
		s.serveSubscriber(w, r)
	default:
		s.operations.ServeHTTP(w, r)
	}
}

// An Operation is a name, with the types of its request and its result.
type Operation[Request, Result any] string

// Handle makes s answer the operation with run.
func (o Operation[Request, Result]) Handle(s *Server, run func(context.Context, Request) (Result, error)) {
	s.operations.HandleFunc("POST "+prefix+string(o), func(w http.ResponseWriter, r *http.Request) {
		var request Request
		decoder := json.NewDecoder(http.MaxBytesReader(w, r.Body, maxRequest))
		decoder.DisallowUnknownFields()
		if err := decoder.Decode(&request); err != nil {
			relay.WriteError(w, http.StatusBadRequest, relay.ErrBadRequest, errOtherVersion.Error())
			return
		}
		result, err := run(r.Context(), request)
		if err != nil {
			relay.WriteError(w, http.StatusUnprocessableEntity, aitp.CodeOf(err), err.Error())
			return
		}
		w.Header().Set("Content-Type", "application/json")
		_ = json.NewEncoder(w).Encode(result) // the command has gone
	})
}
