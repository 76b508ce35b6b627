package trials

import (
	"fmt"
	"io"
	"net"
	"net/http"
	"os"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/aitp-go/aitp/manifest"
)

// A stall is a way to hold a connection without finishing anything.
type stall struct {
	name     string
	protocol string // "" for no TLS
	opening  string
	drip     string // sent again each second
	streams  int    // HTTP/2 requests, whose end counts in place of the connection's
	idle     bool   // allowed for 90 s, so only the full trial waits for its end
}

var (
	slowMessage = stall{name: "slow message", protocol: "http/1.1", opening: postHead("Content-Length: 60000"), drip: " "}
	slowRefused = stall{name: "slow refused body", protocol: "http/1.1", opening: "POST /x HTTP/1.1\r\nHost: peer\r\nContent-Length: 60000\r\n\r\n", drip: " "}
	slowStream  = stall{name: "HTTP/2 slow message", protocol: "h2", opening: preface + postFrame(1, true), streams: 1}
	stalls      = []stall{
		{name: "no TLS"},
		{name: "no request", protocol: "http/1.1"},
		{name: "slow headers", protocol: "http/1.1", opening: "GET / HTTP/1.1\r\nX: ", drip: "x"},
		slowMessage, slowRefused, slowStream,
		{name: "idle", protocol: "http/1.1", opening: "GET " + manifest.Path + " HTTP/1.1\r\nHost: peer\r\n\r\n", idle: true},
		{name: "HTTP/2 no preface", protocol: "h2"},
		{name: "HTTP/2 slow headers", protocol: "h2", opening: preface + postFrame(1, false), idle: true},
		{name: "HTTP/2 idle", protocol: "h2", opening: preface, idle: true},
	}
)

// open begins the stall from the nth hostile address.
func (st stall) open(s *sidecar, n int) (conn net.Conn, err error) {
	if st.protocol == "" {
		if conn, err = dialer(source(hostileNet, n)).Dial("tcp", s.address); err != nil {
			return nil, err
		}
		return conn, conn.SetDeadline(time.Now().Add(patience))
	}
	if conn, err = s.dial(source(hostileNet, n), st.protocol); err != nil {
		return nil, err
	}
	_, err = io.WriteString(conn, st.opening)
	return conn, err
}

// hold keeps the stall up, and reports whether the peer ended it.
func (st stall) hold(conn net.Conn) bool {
	defer conn.Close()
	if st.drip != "" {
		go func() {
			for err := error(nil); err == nil; time.Sleep(time.Second) {
				_, err = io.WriteString(conn, st.drip)
			}
		}()
	}
	if st.streams > 0 {
		return !os.IsTimeout(awaitStreams(conn, st.streams))
	}
	_, err := io.Copy(io.Discard, conn)
	return !os.IsTimeout(err)
}

// served checks that a trusted agent can connect, shake hands and call.
func (s *sidecar) served() {
	s.t.Helper()
	a := s.agent(0)
	defer a.hangUp()
	token, err := a.shake()
	require.NoError(s.t, err)
	require.NoError(s.t, a.use(token))
}

func TestSlowConnections(t *testing.T) {
	t.Parallel()
	s := newSidecar(t, 1, "").start()
	noneLeaked := s.goroutines()
	count := size(50, 2000)
	var holders sync.WaitGroup
	var unawaited []net.Conn
	var mu sync.Mutex
	longest := map[string]time.Duration{}
	for n := range count {
		st := stalls[n%len(stalls)]
		conn, err := st.open(s, n)
		require.NoError(t, err, st.name)
		if st.idle && !*full {
			unawaited = append(unawaited, conn)
			continue
		}
		holders.Go(func() {
			began := time.Now()
			assert.True(t, st.hold(conn), "%s was never ended", st.name)
			mu.Lock()
			defer mu.Unlock()
			longest[st.name] = max(longest[st.name], time.Since(began).Round(100*time.Millisecond))
		})
	}
	sockets, began := s.metric("process_open_fds"), time.Now()
	s.served()
	t.Logf("with %v files open, a handshake and a call took %v", sockets, time.Since(began))
	holders.Wait()
	for _, conn := range unawaited {
		conn.Close()
	}
	noneLeaked()
	t.Logf("%d connections: peak %.0f MiB; ended after at most %v", count, s.memory("VmHWM"), longest)
}

// Strangers who take every connection that there is must not keep others out.
func TestEveryConnectionTaken(t *testing.T) {
	alongside(t)
	limit := size(32, 4096)
	for _, st := range []stall{slowMessage, slowRefused, slowStream} {
		t.Run(st.name, func(t *testing.T) {
			s := newSidecar(t, 1, fmt.Sprintf("limits: {connections: %d}\n", limit)).start()
			conns := make([]net.Conn, limit)
			each(limit, 8, func(n int) {
				var err error
				conns[n], err = st.open(s, n)
				assert.NoError(t, err)
			})
			defer closeAll(conns)
			time.Sleep(200 * time.Millisecond) // for the last requests to be read
			s.served()
			t.Logf("%d connections: peak %.0f MiB", limit, s.memory("VmHWM"))
		})
	}
}

// lobbyMemory is the most MiB that a full lobby of these trials' requests may take.
const lobbyMemory = 384

// One HTTP/2 connection can hold 128 messages that are all but complete.
func TestUnfinishedStreams(t *testing.T) {
	alongside(t)
	const streams, body = 128, 48 << 10
	s := newSidecar(t, 1, "")
	s.quiet = true
	noneLeaked := s.start().goroutines()
	conns := make([]net.Conn, size(48, 500))
	var holders sync.WaitGroup
	each(len(conns), 4, func(n int) {
		conn, err := s.dial(source(hostileNet, n), "h2")
		if assert.NoError(t, err) {
			conns[n] = conn
			assert.False(t, os.IsTimeout(sendUnfinished(conn, streams, strings.Repeat(" ", body)))) // it may be cut
			holders.Go(func() { _, _ = io.Copy(io.Discard, conn) })                                 // until it is closed
		}
	})
	s.served()
	t.Logf("%d streams of %d bytes: peak %.0f MiB", len(conns)*streams, body, s.memory("VmHWM"))
	assert.Less(t, s.memory("VmHWM"), float64(lobbyMemory))
	closeAll(conns)
	holders.Wait()
	noneLeaked()
}

// A client that opens no flow-control window is never sent its answers.
func TestUnreadAnswers(t *testing.T) {
	alongside(t)
	const streams, lobby = 128, 512
	s := newSidecar(t, 1, "")
	s.quiet = true
	noneLeaked := s.start().goroutines()
	unread := stall{protocol: "h2", opening: preface + noWindow}
	for n := range uint32(streams) {
		unread.opening += requestFrame(2*n+1, http.MethodGet, manifest.Path, true)
	}
	conns := make([]net.Conn, size(32, 500))
	for n := range conns {
		var err error
		conns[n], err = unread.open(s, n)
		require.NoError(t, err)
		require.False(t, os.IsTimeout(awaitStreams(conns[n], streams))) // it may be cut
	}
	s.served()
	await(t, "all but a lobby's worth to end", func() bool { return s.metric("go_goroutines") < 2*lobby })
	t.Logf("%d streams: peak %.0f MiB", len(conns)*streams, s.memory("VmHWM"))
	closeAll(conns)
	noneLeaked()
}

func closeAll(conns []net.Conn) {
	for _, conn := range slices.DeleteFunc(conns, func(c net.Conn) bool { return c == nil }) {
		conn.Close()
	}
}
