package transport

import (
	"bytes"
	"io"
	"strings"
	"testing"

	"github.com/go-json-experiment/json"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/aitp-go/aitp/internal/approval/aaep"
)

// A frame that is read is exactly the bytes consumed, and within the limit.
func FuzzReadFrame(f *testing.F) {
	f.Add(append(frame([]byte("{}")), 0))
	f.Add([]byte(`{"type":"newline-delimited"}`))
	f.Add([]byte{0, 0, 0, 9, 1})
	f.Fuzz(func(t *testing.T, input []byte) {
		r := bytes.NewReader(input)
		message, err := readFrame(r)
		require.LessOrEqual(t, len(message), aaep.MaxMessage)
		if err == nil {
			require.Equal(t, input[:len(input)-r.Len()], frame(message))
		}
	})
}

// Whatever is read, only messages of a known type get through, and each line
// written is a response with an ID and one of result and error.
func FuzzRPCLink(f *testing.F) {
	f.Add(`{"jsonrpc":"2.0","id":[1],"method":"aaep.ping"}` + "\n[]\n{")
	f.Add(`{"jsonrpc":"2.0","method":"aaep.reply","params":{"type":"confirmation.reply"}}`)
	f.Fuzz(func(t *testing.T, input string) {
		var output bytes.Buffer
		l := newRPCLink(strings.NewReader(input), &output)
		for message, err := l.read(); err == nil; message, err = l.read() {
			var params struct {
				Type string `json:"type"`
			}
			require.NoError(t, json.Unmarshal(message, &params))
			require.Contains(t, []string{aaep.TypeRequest, aaep.TypeRenegotiate, aaep.TypeReply, aaep.TypeClose}, params.Type)
		}
		for line := range bytes.Lines(output.Bytes()) {
			var response rpcMessage
			require.NoError(t, json.Unmarshal(line, &response))
			require.NotNil(t, response.ID)
			require.NotEqual(t, response.Result == nil, response.Error == nil)
		}
	})
}

func TestRPCAnswersBadLinesAndGoesOn(t *testing.T) {
	for line, want := range map[string]string{
		`{"jsonrpc":"2.0","id":"p","method":"aaep.ping"}`: `{"jsonrpc":"2.0","id":"p","result":{}}`,
		`{`:                                     `"id":null,"error":{"code":-32700`,
		`{"id":1,"method":"aaep.ping"}`:         `"id":null,"error":{"code":-32600`,
		`{"jsonrpc":"2.0","id":2,"method":"x"}`: `"id":2,"error":{"code":-32601`,
		`{"jsonrpc":"2.0","id":3,"method":"aaep.close","params":{"type":"confirmation.reply"}}`: `"id":3,"error":{"code":-32602`,
	} {
		var output strings.Builder
		notification := `{"jsonrpc":"2.0","method":"x"}`
		_, err := newRPCLink(strings.NewReader(line+"\r\n\n"+notification+"\n"+line), &output).read()
		assert.ErrorIs(t, err, io.EOF)
		assert.Equal(t, 2, strings.Count(output.String(), want), output.String())
		assert.Equal(t, 2, strings.Count(output.String(), "\n"))
	}
}
