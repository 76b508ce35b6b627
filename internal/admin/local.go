package admin

import (
	"context"
	"net"
	"net/http"
	"time"
)

// Local returns a client of a server in this process.
func Local(s *Server) *Client {
	return newClient(func(context.Context) (net.Conn, error) {
		near, far := net.Pipe()
		// Serve returns at the second Accept, and the connection lives on.
		_ = (&http.Server{Handler: s, ReadHeaderTimeout: time.Minute}).Serve(&oneConnection{Conn: far})
		return near, nil
	})
}

type oneConnection struct {
	net.Conn
	accepted bool
}

func (l *oneConnection) Accept() (net.Conn, error) {
	if l.accepted {
		return nil, net.ErrClosed
	}
	l.accepted = true
	return l.Conn, nil
}

func (l *oneConnection) Addr() net.Addr { return l.LocalAddr() }
func (l *oneConnection) Close() error   { return nil }
