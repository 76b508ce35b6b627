// Package redistest starts real Redis servers on loopback for a test, and stops
// them when it ends.
package redistest

import (
	"fmt"
	"math/rand/v2"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/redis/go-redis/v9"
	"github.com/stretchr/testify/require"

	"github.com/aitp-go/aitp/internal/testenv"
)

// Patience is how long a test waits for what must happen, on a busy machine.
const Patience = 45 * time.Second

// A Server is one process, which saves its data only when told to.
type Server struct {
	Addr string

	tb           testing.TB
	program, dir string
	process      *exec.Cmd
	exited       chan struct{}
}

// Start runs a server with these further lines in its configuration.
func Start(tb testing.TB, config ...string) *Server {
	tb.Helper()
	return start(tb, "redis-server", append([]string{`save ""`, "repl-diskless-sync-delay 0"}, config...))
}

func start(tb testing.TB, program string, config []string) *Server {
	tb.Helper()
	port := FreePort(tb)
	s := &Server{Addr: "127.0.0.1:" + port, tb: tb, program: testenv.Program(tb, program), dir: tb.TempDir()}
	lines := append([]string{"bind 127.0.0.1", "port " + port, "logfile log"}, config...)
	require.NoError(tb, os.WriteFile(filepath.Join(s.dir, "redis.conf"), []byte(strings.Join(lines, "\n")+"\n"), 0o600))
	tb.Cleanup(s.Kill)
	s.Restart()
	return s
}

// FreePort returns a port below those that the system hands out, so that no
// connection takes it while its server is down.
func FreePort(tb testing.TB) string {
	tb.Helper()
	for range 100 {
		port := strconv.Itoa(12000 + rand.IntN(20000)) //nolint:gosec // not a secret
		if l, err := net.Listen("tcp", "127.0.0.1:"+port); err == nil {
			require.NoError(tb, l.Close())
			return port
		}
	}
	tb.Fatal("no port is free")
	return ""
}

// URL returns the store URL of a single server.
func (s *Server) URL() string { return "redis://" + s.Addr }

// Kill ends the process as a crash would.
func (s *Server) Kill() {
	if s.process != nil {
		_ = s.process.Process.Kill() // it may have exited
		<-s.exited
		s.process = nil
	}
}

// Restart kills the server if it runs, and starts it from what it last saved.
func (s *Server) Restart() {
	s.tb.Helper()
	s.Kill()
	process, exited := exec.Command(s.program, filepath.Join(s.dir, "redis.conf")), make(chan struct{})
	process.Dir = s.dir
	require.NoError(s.tb, process.Start())
	go func() {
		_ = process.Wait() // Kill is the usual end
		close(exited)
	}()
	s.process, s.exited = process, exited
	Await(s.tb, "the server starts", func() bool {
		log, _ := os.ReadFile(filepath.Join(s.dir, "log")) // absent at first
		select {
		case <-exited:
			s.tb.Fatalf("%s exited:\n%s", s.program, log)
		default:
		}
		conn, err := net.Dial("tcp", s.Addr)
		if err != nil {
			return false
		}
		conn.Close()
		_, err = s.Try("PING")
		return !redis.HasErrorPrefix(err, "LOADING")
	})
}

// Try sends one command, and returns its reply as text.
func (s *Server) Try(command ...any) (string, error) {
	client := s.client()
	defer client.Close()
	reply, err := client.Do(s.tb.Context(), command...).Result()
	return fmt.Sprint(reply), err
}

// Do is Try for a command that must succeed.
func (s *Server) Do(command ...any) string {
	s.tb.Helper()
	reply, err := s.Try(command...)
	require.NoError(s.tb, err)
	return reply
}

// AwaitReply repeats a command until its reply contains want.
func (s *Server) AwaitReply(want string, command ...any) {
	s.tb.Helper()
	Await(s.tb, fmt.Sprintf("%v shows %s", command, want), func() bool {
		reply, err := s.Try(command...)
		return err == nil && strings.Contains(reply, want)
	})
}

// Await polls, on the test's own goroutine, until something is so.
func Await(tb testing.TB, what string, so func() bool) {
	tb.Helper()
	for deadline := time.Now().Add(Patience); !so(); time.Sleep(10 * time.Millisecond) {
		if time.Now().After(deadline) {
			tb.Fatalf("gave up waiting until %s", what)
		}
	}
}

// DeleteSnapshot makes the next start an empty one.
func (s *Server) DeleteSnapshot() {
	s.tb.Helper()
	require.NoError(s.tb, os.Remove(filepath.Join(s.dir, "dump.rdb")))
}

// AwaitReplication returns once a replica has all that was written so far.
// It writes key, which must be one that this server can hold.
func (s *Server) AwaitReplication(key string) {
	s.tb.Helper()
	client := s.client()
	defer client.Close()
	// WAIT covers what precedes its own connection's last write.
	require.NoError(s.tb, client.Set(s.tb.Context(), key, "", 0).Err())
	require.EqualValues(s.tb, 1, client.Wait(s.tb.Context(), 1, Patience).Val())
}

func (s *Server) client() *redis.Client {
	return redis.NewClient(&redis.Options{Addr: s.Addr, MaxRetries: -1, Protocol: 2, ReadTimeout: Patience, PoolSize: 1})
}
