// Package approval holds authenticated requests until a person decides them.
//
// The ingress proxy calls [Service.Hold]. A person answers in the terminal
// ([Service.List], [Service.Approve], [Service.Deny]) or through an AAEP
// subscriber ([Service.Loopback], [Service.Remote], [Service.ListenUnix],
// [Service.ServeStdio]). Anything but a timely, audited approval is a rejection.
//
// To audit it, read hold.go, then the packages below it in this order:
//
//   - queue: the decision and its audit trail
//   - prompt: what the person reads
//   - aaep: subscriptions, events and reply tokens
//   - transport: authentication and framing
//   - page: the browser's subscriber
package approval

import (
	"context"
	"fmt"
	"io"
	"net/http"
	"os"
	"strings"

	"github.com/aitp-go/aitp/internal/approval/aaep"
	"github.com/aitp-go/aitp/internal/approval/prompt"
	"github.com/aitp-go/aitp/internal/approval/queue"
	"github.com/aitp-go/aitp/internal/approval/transport"
)

type (
	// A Call is what the sidecar has established about a request.
	Call = prompt.Call
	// A Prompt describes a waiting request. It is safe to print.
	Prompt = prompt.Prompt
	// A Record is an entry for the audit log.
	Record = queue.Record
	// A Subscriber is an authenticated reader of events.
	Subscriber = aaep.Subscriber
	// A Role says what a subscriber may do.
	Role = aaep.Role
)

// The roles.
const (
	Approver = aaep.Approver
	Auditor  = aaep.Auditor
)

// ErrNotWaiting means that an ID names no waiting request.
var ErrNotWaiting = queue.ErrNotWaiting

// A Service is one process's held requests and their subscribers.
type Service struct {
	cfg      Config
	held     *quota
	outcomes *outcomes
	queue    *queue.Queue
	producer *aaep.Producer
	loopback *transport.Loopback

	running context.Context // ends with Close
	stop    context.CancelFunc
}

// New returns a service with fresh secrets. It listens on nothing by itself.
func New(cfg Config) (*Service, error) {
	cfg, err := cfg.withDefaults()
	if err != nil {
		return nil, err
	}
	s := &Service{cfg: cfg, held: newQuota(cfg.MaxHeld, cfg.MaxHeldPerCaller), outcomes: newOutcomes(cfg.Now)}
	s.queue = queue.New(queue.Config{Audit: cfg.Audit, Logger: cfg.Logger, Now: cfg.Now})
	s.producer = aaep.New(aaep.Config{
		Key: cfg.Key, Decide: s.queue.Decide, Logger: cfg.Logger, Now: cfg.Now,
		Backlog: 16 * max(cfg.MaxHeld, 64), // a request has at most 7 events
	})
	s.loopback = transport.NewLoopback(s.producer)
	s.running, s.stop = context.WithCancel(context.Background())
	return s, nil
}

// Close rejects what waits and ends every subscription. Call it before
// [http.Server.Shutdown], which would otherwise wait for both.
func (s *Service) Close() {
	s.producer.Close(s.queue.Close(), rejections[queue.Shutdown].Message)
	s.stop()
}

// List returns the waiting requests, the soonest to expire first.
func (s *Service) List() []Prompt {
	return s.queue.List()
}

// Approve lets a request run. Only the sidecar's owner may reach this method.
func (s *Service) Approve(id string) error {
	return s.decide(id, queue.Approved)
}

// Deny rejects a request. Only the sidecar's owner may reach this method.
func (s *Service) Deny(id string) error {
	return s.decide(id, queue.Denied)
}

func (s *Service) decide(id string, step queue.Step) error {
	id = strings.ToLower(strings.TrimSpace(id))
	if err := s.queue.Decide(id, queue.Verdict{Step: step, Approver: "terminal"}); err != nil {
		return fmt.Errorf("request \"%s\": %w", prompt.Escape(id), err)
	}
	return nil
}

// Loopback serves the page, SSE, POST and WebSocket to whoever on this machine
// knows a [Service.BasePath]. Serve it at the root of a listener of its own,
// and log no path.
func (s *Service) Loopback() http.Handler {
	return s.loopback
}

// BasePath returns the secret path, "/<secret>/", that gives a role on
// [Service.Loopback].
func (s *Service) BasePath(role Role) string {
	return s.loopback.BasePath(role)
}

// Remote serves the same over TLS, to those whom authenticate gives an AID, a
// trust rule and a role. Strip any prefix from the path first.
func (s *Service) Remote(authenticate func(*http.Request) (Subscriber, error)) http.Handler {
	return transport.Remote(s.producer, authenticate)
}

// ListenUnix serves this user's processes, as approvers, until [Service.Close].
// Where the kernel cannot name a socket's peer, it returns [errors.ErrUnsupported].
func (s *Service) ListenUnix(path string) error {
	listener, err := transport.ListenUnix(path)
	if err != nil {
		return fmt.Errorf("approval socket: %w", err)
	}
	context.AfterFunc(s.running, func() { listener.Close() })
	go transport.ServeUnix(s.producer, listener, os.Geteuid(), s.cfg.Logger)
	return nil
}

// ServeStdio speaks JSON-RPC with a subscriber until r, ctx or the subscription
// ends; then close r and w. Only the sidecar's owner may reach this method.
func (s *Service) ServeStdio(ctx context.Context, role Role, r io.Reader, w io.Writer) error {
	return transport.ServeStdio(ctx, s.producer, Subscriber{Role: role, Local: "stdio"}, r, w)
}
