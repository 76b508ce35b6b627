//go:build unix

package inline

import (
	"errors"
	"net"
	"syscall"
)

const canProbe = true

// wouldBlock reports whether a socket is open and has nothing to read. It may
// consume a byte.
func wouldBlock(socket net.Conn) (blocked bool) {
	system, ok := socket.(syscall.Conn)
	if !ok {
		return false
	}
	raw, err := system.SyscallConn()
	if err != nil {
		return false
	}
	err = raw.Read(func(fd uintptr) bool {
		_, err := syscall.Read(int(fd), make([]byte, 1)) // Go's sockets never block
		blocked = errors.Is(err, syscall.EAGAIN)
		return true
	})
	return err == nil && blocked
}
