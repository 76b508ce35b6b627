// Package sendonce keeps net/http from sending a request twice.
//
// When an HTTP/1 connection breaks before the response, net/http sends a GET,
// or anything with an Idempotency-Key, again, although the server may have run
// it. Over HTTP/2 it resends what the server says it never began, which is
// welcome, and what the server resets with PROTOCOL_ERROR, which no hook can tell
// from that.
package sendonce

import (
	"context"
	"crypto/tls"
	"errors"
	"net/http"
	"net/http/httptrace"
	"net/url"
	"sync/atomic"
)

var errMayHaveRun = errors.New("the connection broke after the request was sent, so it may have run")

type sentKey struct{}

// Mark prepares the context of one request for [Proxy].
func Mark(ctx context.Context) context.Context {
	sent := new(atomic.Bool)
	return httptrace.WithClientTrace(context.WithValue(ctx, sentKey{}, sent), &httptrace.ClientTrace{
		GotConn: func(info httptrace.GotConnInfo) {
			if secure, ok := info.Conn.(*tls.Conn); !ok || secure.ConnectionState().NegotiatedProtocol != "h2" {
				sent.Store(true)
			}
		},
	})
}

// Proxy is a [http.Transport].Proxy, because that is the one hook that
// can fail an attempt. It never chooses a proxy.
func Proxy(r *http.Request) (*url.URL, error) {
	if sent, ok := r.Context().Value(sentKey{}).(*atomic.Bool); ok && sent.Load() {
		return nil, errMayHaveRun
	}
	return nil, nil
}
