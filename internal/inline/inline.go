// Package inline makes a short request on its caller's goroutine.
//
// [http.Transport] gives each connection a writer and a reader goroutine, so
// that a response can overtake its request's body. If the request goes out in
// one piece there is nothing to overtake, and handing over to them is a large
// part of what a proxy costs. Here too, net/http writes the request and parses
// the response.
package inline

import (
	"cmp"
	"context"
	"net"
	"net/http"
	"slices"
	"sync"

	"github.com/aitp-go/aitp/internal/sendonce"
)

// A Transport sends plain HTTP to one server. It never sends a request twice.
type Transport struct {
	general *http.Transport
	dial    func(ctx context.Context, network, address string) (net.Conn, error)

	mu   sync.Mutex
	idle []*conn // the most recently used is last
}

// New returns a transport that leaves streams and upgrades to general. It shares
// these fields of it, which must be set: DialContext, MaxIdleConnsPerHost,
// IdleConnTimeout, ResponseHeaderTimeout and MaxResponseHeaderBytes.
func New(general *http.Transport) *Transport {
	t := &Transport{general: general, dial: general.DialContext}
	general.Proxy, general.DialContext = sendonce.Proxy, t.dialPatient
	return t
}

// RoundTrip returns a response whose body is for one goroutine at a time. To
// interrupt a read, cancel the request.
func (t *Transport) RoundTrip(r *http.Request) (*http.Response, error) {
	ctx := r.Context()
	r, whole, err := gather(r)
	if err != nil {
		return nil, cmp.Or(context.Cause(ctx), err)
	}
	if _, upgrade := r.Header["Upgrade"]; upgrade || !whole || !canProbe {
		return t.general.RoundTrip(r.WithContext(sendonce.Mark(ctx)))
	}
	c, err := t.take(ctx, r.URL.Host)
	if err != nil {
		return nil, err
	}
	b := &body{ctx: ctx, conn: c, transport: t, unwatch: context.AfterFunc(ctx, c.close)}
	response, err := c.exchange(r, t.general)
	if err != nil {
		b.end(err)
		return nil, cmp.Or(context.Cause(ctx), err)
	}
	b.wrap(response)
	return response, nil
}

// take returns an idle connection that is still good, or a new one.
func (t *Transport) take(ctx context.Context, address string) (*conn, error) {
	if err := context.Cause(ctx); err != nil {
		return nil, err
	}
	for c := t.pop(); c != nil; c = t.pop() {
		if c.expiry.Stop() && c.silent() {
			return c, nil
		}
		c.close()
	}
	socket, err := t.dial(ctx, "tcp", address)
	if err != nil {
		return nil, err
	}
	return newConn(socket), nil
}

func (t *Transport) pop() *conn {
	t.mu.Lock()
	defer t.mu.Unlock()
	last := len(t.idle) - 1
	if last < 0 {
		return nil
	}
	c := t.idle[last]
	t.idle = slices.Delete(t.idle, last, last+1)
	return c
}

func (t *Transport) keep(c *conn) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if len(t.idle) >= t.general.MaxIdleConnsPerHost {
		c.close()
		return
	}
	c.expiry.Reset(t.general.IdleConnTimeout)
	t.idle = append(t.idle, c)
}

// CloseIdleConnections closes the connections that no request is using.
func (t *Transport) CloseIdleConnections() {
	t.general.CloseIdleConnections()
	for c := t.pop(); c != nil; c = t.pop() {
		c.expiry.Stop()
		c.close()
	}
}
