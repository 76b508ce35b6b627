//go:build unix

package inline

import (
	"bufio"
	"context"
	"errors"
	"io"
	"net"
	"net/http"
	"net/http/httptest"
	"net/http/httptrace"
	"net/textproto"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

const (
	ok       = "HTTP/1.1 200 OK\r\nContent-Length: 2\r\n\r\nok"
	stray    = "HTTP/1.1 200 OK\r\nContent-Length: 5\r\n\r\nstray"
	unended  = "HTTP/1.1 200 OK\r\nTransfer-Encoding: chunked\r\n\r\n2\r\nok\r\n"
	hints    = "HTTP/1.1 103 Early Hints\r\nLink: </a>\r\n\r\n"
	hangUp   = "\x00" // ends a script, in place of waiting for the next request
	patience = 30 * time.Second
)

// A rig is a transport, and a server that answers /script with the script and
// all else with ok.
type rig struct {
	*Transport
	t               *testing.T
	url             string
	accepted, ended chan net.Conn
	scripted        atomic.Int64
}

func newRig(t *testing.T, script string) *rig {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	require.NoError(t, err)
	r := &rig{Transport: newTransport(t), t: t, url: "http://" + listener.Addr().String(), accepted: make(chan net.Conn, 16), ended: make(chan net.Conn, 16)}
	t.Cleanup(func() { listener.Close() })
	go func() {
		for conn, err := listener.Accept(); err == nil; conn, err = listener.Accept() {
			r.accepted <- conn
			go r.serve(conn, script)
		}
	}()
	return r
}

func newTransport(t *testing.T) *Transport {
	transport := New(&http.Transport{
		DialContext: new(net.Dialer).DialContext, MaxIdleConnsPerHost: 2, IdleConnTimeout: time.Hour,
		ResponseHeaderTimeout: patience, MaxResponseHeaderBytes: 1 << 10,
	})
	t.Cleanup(transport.CloseIdleConnections)
	return transport
}

func (r *rig) serve(conn net.Conn, script string) {
	defer func() { conn.Close(); r.ended <- conn }()
	for reader := bufio.NewReader(conn); ; {
		request, err := http.ReadRequest(reader)
		if err != nil {
			return
		}
		answer := ok
		if request.URL.Path == "/script" {
			answer = script
			r.scripted.Add(1)
		}
		answer, last := strings.CutSuffix(answer, hangUp)
		if _, err := io.WriteString(conn, answer); err != nil || last {
			return
		}
	}
}

func open(ctx context.Context, t *Transport, url string) (*http.Response, error) {
	request, err := http.NewRequestWithContext(ctx, http.MethodGet, url, nil)
	if err != nil {
		return nil, err
	}
	return t.RoundTrip(request)
}

func get(ctx context.Context, t *Transport, url string) (string, error) {
	response, err := open(ctx, t, url)
	if err != nil {
		return "", err
	}
	defer response.Body.Close()
	body, err := io.ReadAll(response.Body)
	return string(body), err
}

func (r *rig) getOK() {
	r.t.Helper()
	body, err := get(r.t.Context(), r.Transport, r.url)
	require.NoError(r.t, err)
	require.Equal(r.t, "ok", body)
}

func (r *rig) awaitClose() {
	r.t.Helper()
	select {
	case <-r.ended:
	case <-time.After(patience):
		r.t.Fatal("the connection was left open")
	}
}

func TestAConnectionIsUsedAgainOnlyAfterACleanResponse(t *testing.T) {
	long := strings.Repeat("x", 1<<16)
	for name, c := range map[string]struct {
		script, body  string
		fails, reused bool
	}{
		"a length":              {script: ok, body: "ok", reused: true},
		"no body":               {script: "HTTP/1.1 204 No Content\r\n\r\n", reused: true},
		"chunks and a trailer":  {script: unended + "0\r\nSum: 1\r\n\r\n", body: "ok", reused: true},
		"a long body":           {script: "HTTP/1.1 200 OK\r\nContent-Length: 65536\r\n\r\n" + long, body: long, reused: true},
		"an interim response":   {script: hints + ok, body: "ok", reused: true},
		"connection: close":     {script: "HTTP/1.1 200 OK\r\nConnection: close\r\nContent-Length: 2\r\n\r\nok", body: "ok"},
		"a body until the end":  {script: "HTTP/1.0 200 OK\r\n\r\nok" + hangUp, body: "ok"},
		"a second response":     {script: ok + stray, body: "ok"},
		"a body cut short":      {script: strings.TrimSuffix(ok, "k") + hangUp, body: "o", fails: true},
		"chunks cut short":      {script: unended + hangUp, body: "ok", fails: true},
		"no response":           {script: hangUp, fails: true},
		"not HTTP":              {script: "hello\r\n\r\n", fails: true},
		"long headers":          {script: "HTTP/1.1 204 No Content\r\nA: " + long + "\r\n\r\n", fails: true},
		"endless interim ones":  {script: strings.Repeat(hints, 100) + ok, fails: true},
		"an upgrade, not asked": {script: "HTTP/1.1 101 Switching Protocols\r\n\r\n" + ok, fails: true},
		"a status below 100":    {script: "HTTP/1.1 099 What\r\n\r\n" + ok, fails: true},
	} {
		t.Run(name, func(t *testing.T) {
			r := newRig(t, c.script)
			r.getOK()
			body, err := get(t.Context(), r.Transport, r.url+"/script")
			assert.Equal(t, c.body, body)
			assert.Equal(t, c.fails, err != nil, err)
			r.getOK()
			assert.Equal(t, c.reused, len(r.accepted) == 1)
			assert.EqualValues(t, 1, r.scripted.Load(), "a request is sent once")
		})
	}
}

func TestWhatHappensToAnIdleConnectionReachesNoCaller(t *testing.T) {
	for name, disturb := range map[string]func(net.Conn) error{
		"closed":      net.Conn.Close,
		"stray bytes": func(conn net.Conn) error { _, err := io.WriteString(conn, stray); return err },
	} {
		t.Run(name, func(t *testing.T) {
			r := newRig(t, "")
			r.getOK()
			require.NoError(t, disturb(<-r.accepted))
			require.Eventually(t, func() bool { return !r.idle[0].silent() }, patience, time.Millisecond) // takes one byte of many
			r.getOK()
			assert.Len(t, r.accepted, 1)
		})
	}
}

func TestIdleConnectionsAreClosed(t *testing.T) {
	t.Run("in time", func(t *testing.T) {
		r := newRig(t, "")
		r.general.IdleConnTimeout = time.Millisecond
		r.getOK()
		r.awaitClose()
		r.getOK()
	})
	t.Run("beyond the limit, and on demand", func(t *testing.T) {
		r := newRig(t, "")
		var bodies []io.Reader
		for range 3 {
			response, err := open(t.Context(), r.Transport, r.url)
			require.NoError(t, err)
			defer response.Body.Close()
			bodies = append(bodies, response.Body)
		}
		_, err := io.Copy(io.Discard, io.MultiReader(bodies...))
		require.NoError(t, err)
		r.awaitClose()
		assert.Len(t, r.idle, 2)
		r.CloseIdleConnections()
		r.awaitClose()
		r.awaitClose()
	})
}

func TestARequestCanBeEnded(t *testing.T) {
	revoked := errors.New("revoked")
	for name, script := range map[string]string{"before its response": "", "in its body": unended} {
		t.Run(name, func(t *testing.T) {
			r := newRig(t, script)
			ctx, cancel := context.WithTimeoutCause(t.Context(), 200*time.Millisecond, revoked)
			defer cancel()
			_, err := get(ctx, r.Transport, r.url+"/script")
			require.ErrorIs(t, err, revoked)
			assert.Empty(t, r.idle)
		})
	}
	t.Run("by closing its body", func(t *testing.T) {
		r := newRig(t, unended)
		response, err := open(t.Context(), r.Transport, r.url+"/script")
		require.NoError(t, err)
		require.NoError(t, response.Body.Close())
		r.awaitClose()
	})
}

func TestOnlyTheWaitForHeadersIsLimited(t *testing.T) {
	r := newRig(t, "")
	r.general.ResponseHeaderTimeout = 10 * time.Millisecond
	_, err := get(t.Context(), r.Transport, r.url+"/script")
	var failure net.Error
	require.ErrorAs(t, err, &failure)
	assert.True(t, failure.Timeout())

	r = newRig(t, unended)
	r.general.ResponseHeaderTimeout = time.Second
	time.AfterFunc(1200*time.Millisecond, func() { _, _ = io.WriteString(<-r.accepted, "0\r\n\r\n") })
	body, err := get(t.Context(), r.Transport, r.url+"/script")
	require.NoError(t, err)
	assert.Equal(t, "ok", body)
}

func TestInterimResponsesReachTheTrace(t *testing.T) {
	r := newRig(t, hints+ok)
	var seen []string
	ctx := httptrace.WithClientTrace(t.Context(), &httptrace.ClientTrace{Got1xxResponse: func(status int, h textproto.MIMEHeader) error {
		seen = append(seen, strconv.Itoa(status), h.Get("Link"))
		return nil
	}})
	_, err := get(ctx, r.Transport, r.url+"/script")
	require.NoError(t, err)
	assert.Equal(t, []string{"103", "</a>"}, seen)
}

func TestEachCallerGetsItsOwnResponse(t *testing.T) {
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) { _, _ = io.WriteString(w, r.URL.RawQuery) })) //nolint:gosec // an echo
	defer server.Close()
	transport := newTransport(t)
	var callers sync.WaitGroup
	for caller := range 8 {
		callers.Go(func() {
			for n := range 100 {
				limit, want := patience, strconv.Itoa(caller*100+n)
				if n%2 == 0 { // ends at any point of the exchange
					limit = time.Duration(n) * 10 * time.Microsecond
				}
				ctx, cancel := context.WithTimeout(t.Context(), limit)
				body, err := get(ctx, transport, server.URL+"?"+want)
				if cancel(); err == nil || limit == patience {
					assert.Equal(t, want, body, err)
				}
			}
		})
	}
	callers.Wait()
}
