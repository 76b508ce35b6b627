// Package socket listens on and dials the sidecar's addresses, which are
// HOST:PORT or unix://PATH, and bounds a server's connections.
package socket

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"net"
	"os"
	"path/filepath"
	"runtime"
	"strings"
	"sync"
	"time"
)

const (
	// Scheme begins the address of a Unix socket.
	Scheme = "unix://"
	// longestPath is what every system's sockaddr_un can hold.
	longestPath = 103
	dialTimeout = 10 * time.Second
)

// Dial connects to an address.
func Dial(ctx context.Context, address string) (conn net.Conn, err error) {
	dialer := net.Dialer{Timeout: dialTimeout}
	path, unix := strings.CutPrefix(address, Scheme)
	if !unix {
		return dialer.DialContext(ctx, "tcp", address)
	}
	err = withShortPath(path, func(short string) (err error) {
		conn, err = dialer.DialContext(ctx, "unix", short)
		return err
	})
	return conn, err
}

// Listen listens on an address. A Unix socket has this mode from the moment it
// can be reached, and replaces one that nobody answers at.
func Listen(address string, mode fs.FileMode) (net.Listener, error) {
	path, unix := strings.CutPrefix(address, Scheme)
	if !unix {
		return net.Listen("tcp", address)
	}
	if err := checkVacant(path); err != nil {
		return nil, err
	}
	private, err := os.MkdirTemp(filepath.Dir(path), ".socket")
	if err != nil {
		return nil, err
	}
	defer os.RemoveAll(private)
	bound := filepath.Join(private, "s")
	var listener *net.UnixListener
	err = withShortPath(bound, func(short string) (err error) {
		listener, err = net.ListenUnix("unix", &net.UnixAddr{Net: "unix", Name: short})
		return err
	})
	if err != nil {
		return nil, err
	}
	listener.SetUnlinkOnClose(false)
	if err = os.Chmod(bound, mode); err == nil {
		err = os.Rename(bound, path)
	}
	if err != nil {
		return nil, errors.Join(err, listener.Close())
	}
	return &unixListener{Listener: listener, path: path}, nil
}

func checkVacant(path string) error {
	if info, err := os.Lstat(path); err == nil && info.Mode().Type() != fs.ModeSocket {
		return fmt.Errorf("%s exists and is not a socket; choose another path", path)
	}
	if conn, err := Dial(context.Background(), Scheme+path); err == nil {
		conn.Close()
		return fmt.Errorf("another process listens on %s", path)
	}
	return nil
}

type unixListener struct {
	net.Listener
	path   string
	remove sync.Once
}

func (l *unixListener) Addr() net.Addr { return &net.UnixAddr{Net: "unix", Name: Scheme + l.path} }

func (l *unixListener) Close() error {
	l.remove.Do(func() { os.Remove(l.path) }) // the next listener replaces one that is left
	return l.Listener.Close()
}

// withShortPath calls use with a name for path that fits a socket address.
func withShortPath(path string, use func(short string) error) error {
	if len(path) <= longestPath {
		return use(path)
	}
	dir, err := filepath.Abs(filepath.Dir(path))
	if err != nil {
		return err
	}
	if runtime.GOOS == "linux" {
		open, err := os.Open(dir)
		if err != nil {
			return err
		}
		defer open.Close()
		return use(fmt.Sprintf("/proc/self/fd/%d/%s", open.Fd(), filepath.Base(path)))
	}
	private, err := os.MkdirTemp("", "aitp")
	if err != nil {
		return err
	}
	defer os.RemoveAll(private)
	if err := os.Symlink(dir, filepath.Join(private, "d")); err != nil {
		return fmt.Errorf("%s is too long for a socket; use a shorter directory: %w", path, err)
	}
	return use(filepath.Join(private, "d", filepath.Base(path)))
}
