package socket

import (
	"net"
	"net/http"
	"os"
	"path/filepath"
	"testing"

	"github.com/stretchr/testify/require"
)

func TestASocketReplacesNeitherAFileNorALiveSocket(t *testing.T) {
	path := filepath.Join(t.TempDir(), "s")
	first, err := Listen(Scheme+path, 0o600)
	require.NoError(t, err)
	_, err = Listen(Scheme+path, 0o600)
	require.ErrorContains(t, err, "another process listens")
	require.NoError(t, first.Close())
	require.NoFileExists(t, path)

	require.NoError(t, os.WriteFile(path, nil, 0o600))
	_, err = Listen(Scheme+path, 0o600)
	require.ErrorContains(t, err, "is not a socket")
}

type fakeConn struct {
	net.Conn
	closed bool
}

func (c *fakeConn) Close() error { c.closed = true; return nil }

func TestTheLimitSparesBusyConnections(t *testing.T) {
	track := Limit(2)
	open := func(states ...http.ConnState) *fakeConn {
		conn := &fakeConn{}
		for _, state := range append([]http.ConnState{http.StateNew}, states...) {
			track(conn, state)
		}
		return conn
	}
	busy, idle, newer := open(http.StateActive), open(http.StateActive, http.StateIdle), open(http.StateActive)
	extra := open()
	require.Equal(t, []bool{false, true, false, true}, []bool{busy.closed, idle.closed, newer.closed, extra.closed})

	track(idle, http.StateClosed)
	require.True(t, open().closed, "a displaced connection frees no second place")
	track(busy, http.StateClosed)
	require.False(t, open().closed)
}
