package socket

import (
	"context"
	"net"
	"net/http"
	"sync"
)

// smallestLobby holds two HTTP/2 connections' worth of requests.
const smallestLobby = 256

// Guard is [Limit] for a server that strangers can reach, who could keep every
// connection busy with a slow body or an unread answer. So only a request that
// is passed to [Admit] makes its connection busy.
//
// The other requests are in the lobby, which holds an eighth of n. When it
// overflows, the connection with the most there is closed, or among equals the
// one that has been there longest.
func Guard(server *http.Server, n int) {
	g := &guard{
		limit: Limit(n), room: max(smallestLobby, n/8), next: server.Handler,
		admitted: map[net.Conn]int{}, lobby: map[net.Conn]*party{},
	}
	server.Handler, server.ConnState = g, g.track
	server.ConnContext = func(ctx context.Context, conn net.Conn) context.Context {
		return context.WithValue(ctx, connKey{}, conn)
	}
}

// Admit takes a request out of the lobby of a [Guard], if it is in one.
func Admit(r *http.Request) {
	if v, ok := r.Context().Value(visitKey{}).(*visit); ok {
		v.admit()
	}
}

type (
	connKey  struct{}
	visitKey struct{}
)

type guard struct {
	limit func(net.Conn, http.ConnState)
	room  int
	next  http.Handler

	mu       sync.Mutex
	admitted map[net.Conn]int // requests in progress
	lobby    map[net.Conn]*party
	waiting  int // requests in the lobby
	arrivals uint64
}

// A party is one connection's requests in the lobby.
type party struct {
	size    int
	arrival uint64
}

// A visit is one request.
type visit struct {
	guard *guard
	conn  net.Conn
	party *party // nil once it is admitted
}

func (g *guard) track(conn net.Conn, state http.ConnState) {
	g.mu.Lock()
	defer g.mu.Unlock()
	if state == http.StateActive && g.admitted[conn] == 0 {
		state = http.StateIdle
	}
	g.limit(conn, state)
}

func (g *guard) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	v := g.enter(r.Context().Value(connKey{}).(net.Conn))
	defer v.end()
	g.next.ServeHTTP(w, r.WithContext(context.WithValue(r.Context(), visitKey{}, v)))
	if v.party != nil && r.ProtoMajor == 2 {
		// An answer that the client will not take keeps its place in the lobby.
		_ = http.NewResponseController(w).Flush() // it may have gone
	}
}

func (g *guard) enter(conn net.Conn) *visit {
	g.mu.Lock()
	defer g.mu.Unlock()
	p := g.lobby[conn]
	if p == nil {
		g.arrivals++
		p = &party{arrival: g.arrivals}
		g.lobby[conn] = p
	}
	p.size++
	if g.waiting++; g.waiting > g.room {
		g.evict(conn, p)
	}
	return &visit{g, conn, p}
}

// evict closes the connection of the worst party, which may be the given one.
func (g *guard) evict(victim net.Conn, worst *party) {
	for conn, p := range g.lobby {
		if p.size > worst.size || p.size == worst.size && p.arrival < worst.arrival {
			victim, worst = conn, p
		}
	}
	g.waiting -= worst.size
	delete(g.lobby, victim)
	drop(victim)
}

func (v *visit) admit() {
	g := v.guard
	g.mu.Lock()
	defer g.mu.Unlock()
	if v.party != nil {
		v.leaveLobby()
		g.admitted[v.conn]++
		g.limit(v.conn, http.StateActive)
	}
}

func (v *visit) end() {
	g := v.guard
	g.mu.Lock()
	defer g.mu.Unlock()
	if v.party != nil {
		v.leaveLobby()
	} else if g.admitted[v.conn]--; g.admitted[v.conn] == 0 {
		delete(g.admitted, v.conn)
		g.limit(v.conn, http.StateIdle)
	}
}

func (v *visit) leaveLobby() {
	if g := v.guard; g.lobby[v.conn] == v.party { // unless it was evicted
		g.waiting--
		if v.party.size--; v.party.size == 0 {
			delete(g.lobby, v.conn)
		}
	}
	v.party = nil
}
