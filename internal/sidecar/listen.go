package sidecar

import (
	"context"
	"errors"
	"fmt"
	"net"
	"net/http"
	"sync/atomic"
	"time"

	"github.com/aitp-go/aitp/internal/admin"
	"github.com/aitp-go/aitp/internal/config"
	"github.com/aitp-go/aitp/internal/egress"
	"github.com/aitp-go/aitp/internal/socket"
)

const (
	// groupSocket lets an agent or a proxy that runs as another user of our
	// group connect.
	groupSocket = 0o660
	maxStreams  = 128 // on one HTTP/2 connection
	drainPoll   = 10 * time.Millisecond
	// lastWords is how long a request has to end once it is cancelled.
	lastWords = 500 * time.Millisecond
	// lastCall is how long a connection that outlasts its listener has to begin
	// a request, or to deliver the end of one.
	lastCall = 500 * time.Millisecond
	// requestTime bounds a request with its body, until a handler that streams
	// the body lifts it. net/http would wait for ever to read past one.
	requestTime = 10 * time.Second
)

// listeners are a running peer's servers.
type listeners struct {
	*sidecar
	all      []*listener
	failed   chan error
	draining atomic.Bool
	base     context.Context // of every request
	cancel   context.CancelFunc
}

type listener struct {
	net.Listener
	key    string // in the config
	server *http.Server
	secure bool
	// active counts requests, among them WebSockets, which the server forgets.
	active atomic.Int64
}

func (s *sidecar) serveIngress(w http.ResponseWriter, r *http.Request) {
	s.current.Load().ingress.ServeHTTP(w, r)
}

func (s *sidecar) serveForwardAuth(w http.ResponseWriter, r *http.Request) {
	s.current.Load().ingress.ForwardAuth(w, r)
}

func (s *sidecar) serveEgress(w http.ResponseWriter, r *http.Request) {
	s.current.Load().egress.ServeHTTP(w, r)
}

// listen binds every address, or none. They are drained in this order, so that
// a request which is finishing can still call out, and be revoked.
func (s *sidecar) listen(c *config.Config) (*listeners, error) {
	l := &listeners{sidecar: s, failed: make(chan error, 1)}
	l.base, l.cancel = context.WithCancel(context.Background())
	adminSocket, err := admin.Listen(s.dir)
	if err != nil {
		return nil, fmt.Errorf("the admin socket: %w", err)
	}
	for _, wanted := range []struct {
		key     string
		address config.Address
		handler http.Handler
	}{
		{"listen", c.Listen, l.measure(c, "ingress", http.HandlerFunc(s.serveIngress))},
		{"forward_auth", c.ForwardAuth, l.measure(c, "forward_auth", http.HandlerFunc(s.serveForwardAuth))},
		{"egress", c.Egress, l.measure(c, "egress", egress.Guard(http.HandlerFunc(s.serveEgress)))},
		{approvalKey, c.Approval.Listen, s.approvals.Loopback()},
		{"metrics", c.Metrics, l.health()},
	} {
		if wanted.address == "" {
			continue
		}
		bound, err := socket.Listen(c.Socket(wanted.address), groupSocket)
		if err != nil {
			for _, other := range l.all {
				other.Close()
			}
			return nil, errors.Join(c.Fault(wanted.key, fmt.Errorf("%w; stop what uses it, or choose another address", err)), adminSocket.Close())
		}
		if wanted.key == approvalKey {
			s.approvals.address = bound.Addr().String()
		}
		l.add(c, wanted.key, bound, wanted.handler)
	}
	l.add(c, "admin", adminSocket, s.admin())
	return l, nil
}

func (l *listeners) measure(c *config.Config, name string, handler http.Handler) http.Handler {
	if c.Metrics == "" {
		return handler
	}
	return l.metrics.Measure(name, handler)
}

// add gives every listener the library's limits on slow clients and headers.
func (l *listeners) add(c *config.Config, key string, bound net.Listener, handler http.Handler) {
	added := &listener{Listener: bound, key: key, secure: key == "listen" && !c.Plain()}
	added.server = l.peer.Server(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		added.active.Add(1)
		defer added.active.Add(-1)
		handler.ServeHTTP(w, r)
	}))
	added.server.BaseContext = func(net.Listener) context.Context { return l.base }
	if key != "listen" { // the ingress sets its own, and spares HTTP/2 a timer for each stream
		added.server.ReadTimeout = requestTime
	}
	if key == "listen" || key == "metrics" { // strangers can reach these
		socket.Guard(added.server, int(c.Limits.Connections))
	} else {
		added.server.ConnState = socket.Limit(int(c.Limits.Connections))
	}
	added.server.HTTP2 = &http.HTTP2Config{MaxConcurrentStreams: maxStreams, WriteByteTimeout: time.Minute}
	added.server.DisableGeneralOptionsHandler = true
	l.all = append(l.all, added)
}

func (l *listeners) serve() {
	for _, one := range l.all {
		go func() {
			var err error
			if one.secure {
				err = one.server.ServeTLS(one.Listener, "", "")
			} else {
				err = one.server.Serve(one.Listener)
			}
			select {
			case l.failed <- fmt.Errorf("%s: %w", one.key, err):
			default:
			}
		}()
	}
}

// addresses returns attributes for the log.
func (l *listeners) addresses() (attrs []any) {
	for _, one := range l.all {
		attrs = append(attrs, one.key, one.Addr().String())
	}
	return attrs
}

// drain stops each listener in turn, within one deadline, and then ends what is
// still running.
func (l *listeners) drain() {
	l.draining.Store(true)
	limit := time.Duration(l.current.Load().config.Timeouts.Drain)
	l.logger.Info("draining", "limit", limit.String())
	ctx, cancel := context.WithTimeout(context.Background(), limit)
	defer cancel()
	for _, one := range l.all {
		one.shutDown(ctx)
	}
	for _, one := range l.all {
		one.waitIdle(ctx) // for a request that began even after the last call
	}
	l.cancel()
	ctx, cancelLast := context.WithTimeout(context.Background(), lastWords)
	defer cancelLast()
	for _, one := range l.all {
		one.server.Close()
		one.waitIdle(ctx)
	}
	l.logger.Info("stopped")
}

// shutDown stops new connections, and waits for requests. Having none is not
// enough, since an HTTP/2 connection can begin one until it is told to go away.
// Nor is Shutdown, which ignores WebSockets and waits for silent strangers.
func (l *listener) shutDown(ctx context.Context) {
	closed := make(chan struct{})
	go func() {
		defer close(closed)
		_ = l.server.Shutdown(ctx) // Close follows
	}()
	l.waitIdle(ctx)
	select {
	case <-closed:
	case <-time.After(lastCall):
	}
	l.waitIdle(ctx)
}

func (l *listener) waitIdle(ctx context.Context) {
	for ctx.Err() == nil && l.active.Load() > 0 {
		time.Sleep(drainPoll)
	}
}
