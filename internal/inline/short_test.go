//go:build unix

package inline

import (
	"errors"
	"io"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"
	"testing/iotest"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

// echo starts a server that sends each piece of a body back as it comes.
func echo(t *testing.T) string {
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		client, piece := http.NewResponseController(w), make([]byte, 1<<10)
		assert.NoError(t, client.EnableFullDuplex())
		for {
			n, err := r.Body.Read(piece)
			_, _ = w.Write(piece[:n]) // the caller checks it
			if client.Flush() != nil || err != nil {
				return
			}
		}
	}))
	t.Cleanup(server.Close)
	return server.URL
}

func post(t *testing.T, url string, body io.Reader, length int) *http.Request {
	request, err := http.NewRequestWithContext(t.Context(), http.MethodPost, url, body)
	require.NoError(t, err)
	request.ContentLength = int64(length)
	return request
}

func TestOnlyAShortBodyThatIsAtHandGoesInline(t *testing.T) {
	url, whole := echo(t), func(r io.Reader) io.Reader { return r }
	for name, c := range map[string]struct {
		size             int
		reader           func(io.Reader) io.Reader
		unsized, expects bool
		inline           bool
	}{
		"one byte":        {size: 1, reader: whole, inline: true},
		"at the limit":    {size: maxShort, reader: whole, inline: true},
		"with its end":    {size: 9, reader: iotest.DataErrReader, inline: true},
		"over the limit":  {size: maxShort + 1, reader: whole},
		"in pieces":       {size: 9, reader: iotest.OneByteReader},
		"of no length":    {size: 9, reader: whole, unsized: true},
		"awaiting a word": {size: 9, reader: whole, expects: true},
	} {
		t.Run(name, func(t *testing.T) {
			transport, sent := newTransport(t), strings.Repeat("abcdefg", c.size)[:c.size]
			request := post(t, url, c.reader(strings.NewReader(sent)), c.size)
			if c.unsized {
				request.ContentLength = -1
			}
			if c.expects {
				request.Header.Set("Expect", "100-continue")
			}
			response, err := transport.RoundTrip(request)
			require.NoError(t, err)
			defer response.Body.Close()
			echoed, err := io.ReadAll(response.Body)
			require.NoError(t, err)
			assert.Equal(t, sent, string(echoed))
			_, inline := response.Body.(*body)
			assert.Equal(t, c.inline, inline)
		})
	}
}

func TestAResponseOvertakesAShortBodyThatComesInPieces(t *testing.T) {
	reader, writer := io.Pipe()
	go io.WriteString(writer, "one") //nolint:errcheck // the echo shows it
	response, err := newTransport(t).RoundTrip(post(t, echo(t), reader, len("onetwo")))
	require.NoError(t, err)
	defer response.Body.Close()
	first := make([]byte, len("one"))
	_, err = io.ReadFull(response.Body, first)
	require.NoError(t, err)
	_, err = io.WriteString(writer, "two")
	require.NoError(t, errors.Join(err, writer.Close()))
	rest, err := io.ReadAll(response.Body)
	require.NoError(t, err)
	assert.Equal(t, "onetwo", string(first)+string(rest))
}

func TestAShortBodyThatFailsReachesNoServer(t *testing.T) {
	r, broken := newRig(t, ""), errors.New("broken")
	_, err := r.RoundTrip(post(t, r.url, iotest.ErrReader(broken), 9)) //nolint:bodyclose // there is none
	require.ErrorIs(t, err, broken)
	assert.Empty(t, r.accepted)
}
