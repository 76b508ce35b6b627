package transport

import (
	"errors"
	"net"
	"os"
	"path/filepath"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/aitp-go/aitp/internal/approval/aaep"
)

func listenUnix(t *testing.T) (*net.UnixListener, string) {
	path := filepath.Join(t.TempDir(), "s")
	listener, err := ListenUnix(path)
	if errors.Is(err, errors.ErrUnsupported) {
		t.Skip(err)
	}
	require.NoError(t, err)
	t.Cleanup(func() { listener.Close() })
	return listener, path
}

func TestAnotherUserIsRefused(t *testing.T) {
	listener, path := listenUnix(t)
	info, err := os.Stat(path)
	require.NoError(t, err)
	assert.EqualValues(t, 0o600, info.Mode().Perm())

	client, err := net.Dial("unix", path)
	require.NoError(t, err)
	defer client.Close()
	conn, err := listener.AcceptUnix()
	require.NoError(t, err)
	defer conn.Close()
	assert.ErrorIs(t, serveUnixConn(nil, conn, os.Geteuid()+1), aaep.ErrDenied)
}

func TestOnlyADeadSocketGoes(t *testing.T) {
	listener, path := listenUnix(t)
	_, err := ListenUnix(path)
	assert.ErrorContains(t, err, "in use")

	listener.SetUnlinkOnClose(false)
	require.NoError(t, listener.Close())
	listener, err = ListenUnix(path)
	require.NoError(t, err)
	require.NoError(t, listener.Close())

	require.NoError(t, os.WriteFile(path, []byte("notes"), 0o600))
	_, err = ListenUnix(path)
	assert.Error(t, err)
	assert.FileExists(t, path)
}
