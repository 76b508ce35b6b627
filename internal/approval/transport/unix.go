package transport

import (
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"log/slog"
	"net"
	"os"
	"runtime"
	"syscall"
	"time"

	"github.com/aitp-go/aitp/internal/approval/aaep"
)

// ListenUnix makes a socket for its owner only, in place of a dead one.
func ListenUnix(path string) (*net.UnixListener, error) {
	if !hasPeerCredentials {
		return nil, fmt.Errorf("%w: a Unix socket cannot identify its peer on %s; use the loopback URL", errors.ErrUnsupported, runtime.GOOS)
	}
	if isDeadSocket(path) {
		if err := os.Remove(path); err != nil {
			return nil, err
		}
	}
	listener, err := net.ListenUnix("unix", &net.UnixAddr{Name: path, Net: "unix"})
	if err != nil {
		return nil, err
	}
	// Until this takes effect, the credential check keeps other users out.
	if err := os.Chmod(path, 0o600); err != nil {
		return nil, errors.Join(err, listener.Close())
	}
	return listener, nil
}

func isDeadSocket(path string) bool {
	if info, err := os.Lstat(path); err != nil || info.Mode().Type() != fs.ModeSocket {
		return false
	}
	conn, err := net.Dial("unix", path)
	if err == nil {
		conn.Close()
	}
	return errors.Is(err, syscall.ECONNREFUSED)
}

// ServeUnix serves the processes of one user, as approvers, until the listener
// is closed. Each message follows its length, in four big-endian bytes
// (appendix B.4).
func ServeUnix(producer *aaep.Producer, listener *net.UnixListener, owner int, logger *slog.Logger) {
	for {
		conn, err := listener.AcceptUnix()
		if errors.Is(err, net.ErrClosed) {
			return
		}
		if err != nil {
			logger.Error("cannot accept on the approval socket", "error", err)
			time.Sleep(time.Second)
			continue
		}
		go func() {
			defer conn.Close()
			if err := serveUnixConn(producer, conn, owner); err != nil {
				logger.Warn("dropped a subscriber on the approval socket", "error", err)
			}
		}()
	}
}

func serveUnixConn(producer *aaep.Producer, conn *net.UnixConn, owner int) error {
	uid, err := peerUID(conn)
	if err != nil {
		return fmt.Errorf("reading its credentials: %w", err)
	}
	if uid != owner {
		return fmt.Errorf("%w: it runs as user %d, not %d", aaep.ErrDenied, uid, owner)
	}
	stream, err := producer.Connect(aaep.Subscriber{Role: aaep.Approver, Local: fmt.Sprintf("Unix socket (uid %d)", uid)})
	if err != nil {
		return err
	}
	return converse(context.Background(), stream, unixLink{conn})
}

func peerUID(conn *net.UnixConn) (uid int, err error) {
	raw, err := conn.SyscallConn()
	if err != nil {
		return 0, err
	}
	controlErr := raw.Control(func(fd uintptr) { uid, err = socketUID(int(fd)) })
	return uid, errors.Join(controlErr, err)
}

type unixLink struct{ conn net.Conn }

func (l unixLink) read() ([]byte, error) {
	return readFrame(l.conn)
}

func (l unixLink) answer(response aaep.Response, err error) error {
	return answerBare(l, response, err)
}

func (l unixLink) emit(message []byte) error {
	if err := l.conn.SetWriteDeadline(time.Now().Add(ioTimeout)); err != nil {
		return err
	}
	_, err := l.conn.Write(frame(message))
	return err
}

func frame(message []byte) []byte {
	return append(binary.BigEndian.AppendUint32(nil, uint32(len(message))), message...) //nolint:gosec // our messages are a few kilobytes
}

func readFrame(r io.Reader) ([]byte, error) {
	var length uint32
	if err := binary.Read(r, binary.BigEndian, &length); err != nil {
		return nil, err
	}
	if length > aaep.MaxMessage {
		return nil, fmt.Errorf("%w: its length prefix says %d bytes, and the limit is %d", aaep.ErrMalformed, length, aaep.MaxMessage)
	}
	message := make([]byte, length)
	_, err := io.ReadFull(r, message)
	return message, err
}
