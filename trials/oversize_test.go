package trials

import (
	"bufio"
	"fmt"
	"io"
	"net/http"
	"os"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"golang.org/x/net/http2"

	"github.com/aitp-go/aitp"
	"github.com/aitp-go/aitp/internal/testkit"
)

// endless is more than any limit and all the buffers on the way.
const endless = 64 * mebibyte

// repeated yields a byte for ever.
type repeated byte

func (r repeated) Read(p []byte) (int, error) {
	for i := range p {
		p[i] = byte(r)
	}
	return len(p), nil
}

func TestOversize(t *testing.T) {
	alongside(t)
	s := newSidecar(t, 1, "").start()
	noneLeaked := s.goroutines()
	filler := strings.Repeat("x", 4096)
	continuation := frames(func(f *http2.Framer) error { return f.WriteContinuation(1, false, headerBlock("x", filler)) })
	chunked := postHead("Transfer-Encoding: chunked")
	for n, st := range []stall{
		{name: "URL", protocol: "http/1.1", opening: "GET /", drip: filler},
		{name: "header", protocol: "http/1.1", opening: "GET / HTTP/1.1\r\nX: ", drip: filler},
		{name: "headers", protocol: "http/1.1", opening: "GET / HTTP/1.1\r\n", drip: strings.Repeat("X: x\r\n", 700)},
		{name: "declared body", protocol: "http/1.1", opening: postHead(fmt.Sprint("Content-Length: ", int64(1)<<50)), drip: filler},
		{name: "chunks", protocol: "http/1.1", opening: chunked, drip: "1000\r\n" + filler + "\r\n"},
		{name: "trailer", protocol: "http/1.1", opening: chunked + "0\r\nX: ", drip: filler},
		{name: "HTTP/2 headers", protocol: "h2", opening: preface + postFrame(1, false), drip: continuation},
	} {
		t.Run("endless "+st.name, func(t *testing.T) {
			conn, err := st.open(s, n)
			require.NoError(t, err)
			defer conn.Close()
			status := make(chan int, 1)
			go func() {
				a, _ := read(http.ReadResponse(bufio.NewReader(conn), nil)) // a reset can overtake the answer
				status <- a.status
			}()
			began, sent := time.Now(), 0
			for ; err == nil && sent < endless; sent += len(st.drip) {
				_, err = io.WriteString(conn, st.drip)
			}
			require.Error(t, err, "the peer took it all")
			require.False(t, os.IsTimeout(err), "the peer never hung up")
			answered := <-status
			assert.Contains(t, []int{0, http.StatusBadRequest, http.StatusRequestHeaderFieldsTooLarge}, answered)
			t.Logf("status %d, and closed after %v", answered, time.Since(began).Round(time.Millisecond))
		})
	}

	for version := 1; version <= 2; version++ {
		transport := &http.Transport{DialContext: dialer(source(hostileNet, 100+version)).DialContext, TLSClientConfig: s.tlsConfig(), ForceAttemptHTTP2: version == 2, IdleConnTimeout: time.Second}
		bodies := map[string]io.Reader{
			"nested arrays":  strings.NewReader(strings.Repeat("[", 32_000) + strings.Repeat("]", 32_000)),
			"nested objects": strings.NewReader(strings.Repeat(`{"a":`, 10_000) + "0" + strings.Repeat("}", 10_000)),
			"a byte too big": io.LimitReader(repeated(' '), 64<<10+1),
		}
		if version == 2 {
			bodies["endless body"] = io.LimitReader(repeated('['), endless)
		}
		for name, body := range bodies {
			t.Run(fmt.Sprintf("HTTP/%d %s", version, name), func(t *testing.T) {
				began := time.Now()
				response, err := (&http.Client{Transport: transport, Timeout: patience}).Post(s.url()+helloPath, "application/json", body)
				testkit.Code(t, aitp.ErrInvalidEnvelope, refusal(read(response, err)))
				require.NoError(t, err)
				assert.Equal(t, version, response.ProtoMajor)
				t.Logf("refused after %v", time.Since(began).Round(time.Millisecond))
			})
		}
	}
	s.served()
	assert.Less(t, s.memory("VmHWM"), float64(memoryLimit))
	noneLeaked()
	t.Logf("peak %.0f MiB", s.memory("VmHWM"))
}
