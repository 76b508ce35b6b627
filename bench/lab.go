package main

import (
	"bytes"
	"context"
	"fmt"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"time"
)

const (
	module = "github.com/aitp-go/aitp"
	// stopTime is how long a server has between SIGTERM and SIGKILL.
	stopTime = 5 * time.Second
)

// A lab is a temporary directory, and the servers that run from it.
type lab struct {
	options
	dir     string
	servers []*server
}

// newLab builds aitp-peer as a user would, and the Go servers that it is set beside.
func newLab(ctx context.Context, o options) (*lab, error) {
	dir, err := os.MkdirTemp("", "aitp-bench")
	if err != nil {
		return nil, err
	}
	l := &lab{options: o, dir: dir}
	if _, err := output(ctx, "go", "build", "-o", dir, module+"/cmd/aitp-peer", module+"/bench/baseline"); err != nil {
		l.close()
		return nil, err
	}
	return l, nil
}

func (l *lab) path(name string) string { return filepath.Join(l.dir, name) }

func (l *lab) stopAll() {
	for _, s := range l.servers {
		s.stop()
	}
	l.servers = nil
}

func (l *lab) close() {
	l.stopAll()
	os.RemoveAll(l.dir)
}

// command leaves out the variables that would tune one contender unseen.
func command(ctx context.Context, name string, args ...string) *exec.Cmd {
	cmd := exec.CommandContext(ctx, name, args...)
	cmd.Env = slices.DeleteFunc(os.Environ(), func(variable string) bool {
		name, _, _ := strings.Cut(variable, "=")
		return name == "GOGC" || name == "GOMEMLIMIT" || name == "GOMAXPROCS"
	})
	return cmd
}

// output runs a program to its end.
func output(ctx context.Context, name string, args ...string) (string, error) {
	var stderr bytes.Buffer
	cmd := command(ctx, name, args...)
	cmd.Stderr = &stderr
	out, err := cmd.Output()
	if err != nil {
		return "", fmt.Errorf("%s: %w\n%s%s", filepath.Base(name), err, out, &stderr)
	}
	return strings.TrimSpace(string(out)), nil
}

// A server is a running program.
type server struct {
	address string
	pid     int
	cancel  context.CancelFunc
	ended   chan struct{}
}

// start runs a program, and returns once it listens on address.
func (l *lab) start(ctx context.Context, address, name string, args ...string) (*server, error) {
	log, err := os.CreateTemp(l.dir, "log")
	if err != nil {
		return nil, err
	}
	defer log.Close()
	ctx, cancel := context.WithCancel(ctx)
	cmd := command(ctx, name, args...)
	cmd.Stderr, cmd.WaitDelay = log, stopTime
	cmd.Cancel = func() error { return cmd.Process.Signal(syscall.SIGTERM) }
	if err := cmd.Start(); err != nil {
		cancel()
		return nil, err
	}
	s := &server{address: address, pid: cmd.Process.Pid, cancel: cancel, ended: make(chan struct{})}
	l.servers = append(l.servers, s)
	go func() {
		_ = cmd.Wait() // its log says more
		close(s.ended)
	}()
	for {
		if conn, err := net.Dial("tcp", address); err == nil {
			return s, conn.Close()
		}
		select {
		case <-s.ended:
			said, _ := os.ReadFile(log.Name()) // it may have said nothing
			return nil, fmt.Errorf("%s ended before it listened\n%s", filepath.Base(name), said)
		case <-time.After(time.Millisecond):
		}
	}
}

func (s *server) stop() {
	s.cancel()
	<-s.ended
}

func freeAddress() (string, error) {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		return "", err
	}
	return listener.Addr().String(), listener.Close()
}
