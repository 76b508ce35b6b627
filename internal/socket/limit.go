package socket

import (
	"container/list"
	"crypto/tls"
	"net"
	"net/http"
	"sync"
)

// Limit returns an [http.Server].ConnState that keeps at most n connections.
// One more displaces the connection that has gone longest without a request, so
// slow and idle clients cannot keep others out. If all are busy, it is closed.
func Limit(n int) func(net.Conn, http.ConnState) {
	return (&limiter{most: n, open: map[net.Conn]*list.Element{}}).track
}

type limiter struct {
	most    int
	mu      sync.Mutex
	open    map[net.Conn]*list.Element // its place in waiting, or nil while it is busy
	waiting list.List                  // oldest first
}

func (l *limiter) track(conn net.Conn, state http.ConnState) {
	if victim := l.update(conn, state); victim != nil {
		drop(victim)
	}
}

func drop(conn net.Conn) {
	if secure, ok := conn.(*tls.Conn); ok {
		conn = secure.NetConn() // a TLS farewell could block
	}
	conn.Close()
}

func (l *limiter) update(conn net.Conn, state http.ConnState) (victim net.Conn) {
	l.mu.Lock()
	defer l.mu.Unlock()
	place, known := l.open[conn]
	if !known && state != http.StateNew {
		return nil // displaced
	}
	if place != nil {
		l.waiting.Remove(place)
	}
	switch state {
	case http.StateNew, http.StateIdle:
		l.open[conn] = l.waiting.PushBack(conn)
	case http.StateActive:
		l.open[conn] = nil
	default:
		delete(l.open, conn)
	}
	if len(l.open) > l.most {
		victim = l.waiting.Remove(l.waiting.Front()).(net.Conn)
		delete(l.open, victim)
	}
	return victim
}
