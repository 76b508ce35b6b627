package peer_test

import (
	"context"
	"io"
	"net/http"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/aitp-go/aitp"
	"github.com/aitp-go/aitp/manifest"
)

// promptly fails the test, rather than hang it, if a call never returns.
func promptly(t *testing.T, call func() answer) answer {
	t.Helper()
	done := make(chan answer, 1)
	go func() { done <- call() }()
	select {
	case got := <-done:
		return got
	case <-time.After(20 * time.Second):
		require.FailNow(t, "the call did not return")
		return answer{}
	}
}

// After a 101, net/http hands over the bare connection, which no context ends.
func TestAnUnaskedSwitchOfProtocolsIsAnError(t *testing.T) {
	for _, path := range []string{manifest.Path, helloPath, "/aitp/challenge", "/need/read"} {
		t.Run(path, func(t *testing.T) {
			t.Parallel()
			server, client := newWorld(t, aitp.V03, "http").pair("read")
			hungUp := make(chan answer, 8)
			server.on(path, func(w http.ResponseWriter, r *http.Request, _ http.Handler) {
				_, _ = io.Copy(io.Discard, r.Body)
				conn, _, err := http.NewResponseController(w).Hijack()
				if assert.NoError(t, err) {
					t.Cleanup(func() { conn.Close() })
					_, _ = io.WriteString(conn, "HTTP/1.1 101 Switching Protocols\r\nConnection: Upgrade\r\nUpgrade: websocket\r\n\r\n")
					_, err = conn.Read(make([]byte, 1))
					hungUp <- answer{err: err}
				}
			})
			stream := func() answer {
				return do(client.Client(), request(t, http.MethodPost, server.url("/need/read"), io.MultiReader(strings.NewReader("x"))))
			}
			require.ErrorContains(t, promptly(t, stream).err, "switched protocols unasked")
			require.ErrorIs(t, promptly(t, func() answer { return <-hungUp }).err, io.EOF)

			server.on("", nil)
			assert.Equal(t, "x", promptly(t, stream).body)
		})
	}
}

// An endingBody calls atEnd when it has been read, and counts its closings.
type endingBody struct {
	io.Reader
	atEnd  func()
	closed chan struct{}
}

func newEndingBody(text string, atEnd func()) *endingBody {
	return &endingBody{strings.NewReader(text), atEnd, make(chan struct{}, 8)}
}

func (b *endingBody) Read(p []byte) (int, error) {
	n, err := b.Reader.Read(p)
	if err != nil {
		b.atEnd()
	}
	return n, err
}

func (b *endingBody) Close() error {
	b.closed <- struct{}{}
	return nil
}

func TestTrailersSetWhileTheBodyIsReadAreSent(t *testing.T) {
	for _, scheme := range []string{"https", "http"} {
		server, client := newWorld(t, aitp.V03, scheme).pair("read")
		server.mux.Handle("/sum", server.Require("read", http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
			_, _ = io.Copy(io.Discard, r.Body)
			w.Header().Set("Seen", r.Trailer.Get("Checksum"))
		})))
		trailer := http.Header{"Checksum": nil}
		r := request(t, http.MethodPost, server.url("/sum"), newEndingBody("data", func() { trailer.Set("Checksum", "1234") }))
		r.Trailer = trailer
		assert.Equal(t, "1234", do(client.Client(), r).header.Get("Seen"), scheme)
	}
}

// A middleware that wraps or replaces Body seldom touches GetBody.
func TestBodyIsSentBeforeGetBodyIsAsked(t *testing.T) {
	server, client := newWorld(t, aitp.V03, "https").pair("read")
	r := request(t, http.MethodPost, server.url("/need/read"), strings.NewReader("old"))
	body := newEndingBody("new", func() {})
	r.Body = body
	assert.Equal(t, "new", do(client.Client(), r).body)
	promptly(t, func() answer { <-body.closed; return answer{} })

	r = request(t, http.MethodPost, "http://not-in-a-rule.invalid", strings.NewReader("old"))
	body = newEndingBody("new", func() {})
	r.Body = body
	require.ErrorContains(t, do(client.Client(), r).err, "must be https")
	assert.Len(t, body.closed, 1)
}

func TestABodyOfAnotherLengthThanStatedIsNotSent(t *testing.T) {
	server, client := newWorld(t, aitp.V03, "https").pair("read")
	for _, text := range []string{"pay 1", "pay 100"} {
		body := newEndingBody(text, func() {})
		r := request(t, http.MethodPost, server.url("/need/read"), body)
		r.ContentLength = int64(len("pay 10"))
		assert.ErrorContains(t, do(client.Client(), r).err, "ContentLength is 6", text)
		assert.Len(t, body.closed, 1)
	}
	assert.Zero(t, server.ran.Load())
}

func TestTheContextEndsTheWaitForAShortBody(t *testing.T) {
	server, client := newWorld(t, aitp.V03, "https").pair("read")
	ctx, cancel := context.WithCancel(t.Context())
	body, upload := io.Pipe()
	defer upload.Close()
	r := request(t, http.MethodPost, server.url("/need/read"), body).WithContext(ctx)
	r.ContentLength = 2
	go func() {
		_, _ = io.WriteString(upload, "x")
		cancel()
	}()
	assert.ErrorIs(t, promptly(t, func() answer { return do(client.Client(), r) }).err, context.Canceled)
}
