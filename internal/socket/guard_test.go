package socket

import (
	"net/http"
	"net/http/httptest"
	"testing"
	"testing/synctest"

	"github.com/stretchr/testify/require"
)

// guarded drives a guard as a server would. Its requests last until finish.
type guarded struct {
	t      *testing.T
	server *http.Server
	done   chan struct{}
}

func newGuarded(t *testing.T, n int) *guarded {
	g := &guarded{t: t, done: make(chan struct{})}
	g.server = &http.Server{Handler: http.HandlerFunc(func(_ http.ResponseWriter, r *http.Request) { //nolint:gosec // it never listens
		if r.URL.Path == "/trusted" {
			Admit(r)
		}
		<-g.done
	})}
	Guard(g.server, n)
	t.Cleanup(g.finish)
	return g
}

func (g *guarded) open(requests int, path string) *fakeConn {
	conn := &fakeConn{}
	ctx := g.server.ConnContext(g.t.Context(), conn)
	g.server.ConnState(conn, http.StateNew)
	g.server.ConnState(conn, http.StateActive)
	for range requests {
		go g.server.Handler.ServeHTTP(httptest.NewRecorder(), httptest.NewRequestWithContext(ctx, http.MethodGet, path, nil))
		synctest.Wait()
	}
	return conn
}

func (g *guarded) finish() {
	close(g.done)
	synctest.Wait()
	g.done = make(chan struct{})
}

func TestOnlyAnAdmittedRequestKeepsItsConnection(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		g := newGuarded(t, 2)
		trusted, slow, newer := g.open(1, "/trusted"), g.open(1, "/"), g.open(1, "/trusted")
		require.Equal(t, []bool{false, true, false}, []bool{trusted.closed, slow.closed, newer.closed})
		require.True(t, g.open(0, "/").closed)
		g.finish()
		require.False(t, g.open(0, "/").closed)
	})
}

func TestAFullLobbyLosesItsLargestAndThenItsOldestParty(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		const room = 300
		g := newGuarded(t, 8*room)
		for range 2 { // the second time shows that every place came back
			trusted, first, second, large := g.open(room+1, "/trusted"), g.open(1, "/"), g.open(1, "/"), g.open(room-2, "/")
			closed := func() []bool { return []bool{trusted.closed, first.closed, second.closed, large.closed} }
			require.NotContains(t, closed(), true)
			for range room - 2 {
				g.open(1, "/")
				require.Equal(t, []bool{false, false, false, true}, closed())
			}
			g.open(1, "/")
			require.Equal(t, []bool{false, true, false, true}, closed())
			g.finish()
		}
	})
}
