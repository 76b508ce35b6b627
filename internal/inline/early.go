package inline

import (
	"context"
	"errors"
	"net"
	"sync"
	"time"
)

// A patientConn holds back a failed write until reading has ended too. A server
// that refuses an upload answers and hangs up, and [net/http.Transport] would
// report whichever of the two it noticed first.
type patientConn struct {
	net.Conn
	limit time.Duration
	ended chan struct{}
	end   func()
}

func (t *Transport) dialPatient(ctx context.Context, network, address string) (net.Conn, error) {
	socket, err := t.dial(ctx, network, address)
	if err != nil {
		return nil, err
	}
	ended := make(chan struct{})
	return &patientConn{socket, t.general.ResponseHeaderTimeout, ended, sync.OnceFunc(func() { close(ended) })}, nil
}

func (c *patientConn) Read(p []byte) (int, error) {
	n, err := c.Conn.Read(p)
	if err != nil {
		c.end()
	}
	return n, err
}

func (c *patientConn) Write(p []byte) (int, error) {
	n, err := c.Conn.Write(p)
	if err != nil {
		select {
		case <-c.ended:
		case <-time.After(c.limit):
		}
	}
	return n, err
}

func (c *patientConn) Close() error {
	c.end()
	return c.Conn.Close()
}

// CloseWrite passes on the half-close of an upgraded connection.
func (c *patientConn) CloseWrite() error {
	if half, ok := c.Conn.(interface{ CloseWrite() error }); ok {
		return half.CloseWrite()
	}
	return errors.ErrUnsupported
}
