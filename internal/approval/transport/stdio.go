package transport

import (
	"bufio"
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"sync"

	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"

	"github.com/aitp-go/aitp/internal/approval/aaep"
)

// Error codes of JSON-RPC 2.0.
const (
	rpcParseError     = -32700
	rpcInvalidRequest = -32600
	rpcUnknownMethod  = -32601
	rpcInvalidParams  = -32602
	rpcRefused        = -32000
)

// maxLine leaves room for the envelope around the largest message.
const maxLine = aaep.MaxMessage + 4096

// rpcMethods gives the type of message that each method carries (appendix B.6.3).
var rpcMethods = map[string]string{
	"aaep.subscribe":   aaep.TypeRequest,
	"aaep.renegotiate": aaep.TypeRenegotiate,
	"aaep.reply":       aaep.TypeReply,
	"aaep.close":       aaep.TypeClose,
}

type rpcMessage struct {
	Version string         `json:"jsonrpc"`
	ID      jsontext.Value `json:"id,omitzero"` // a notification has none, and gets no answer
	Method  string         `json:"method,omitzero"`
	Params  jsontext.Value `json:"params,omitzero"`
	Result  jsontext.Value `json:"result,omitzero"`
	Error   *rpcError      `json:"error,omitzero"`
}

type rpcError struct {
	Code    int    `json:"code"`
	Message string `json:"message"`
}

// ServeStdio speaks JSON-RPC 2.0, one message to a line (appendix B.6), until r
// or the subscription ends. The caller then closes r and w.
func ServeStdio(ctx context.Context, producer *aaep.Producer, who aaep.Subscriber, r io.Reader, w io.Writer) error {
	stream, err := producer.Connect(who)
	if err != nil {
		return err
	}
	return converse(ctx, stream, newRPCLink(r, w))
}

type rpcLink struct {
	lines *bufio.Scanner
	id    jsontext.Value // of the request last read

	mu sync.Mutex // read writes too, when it answers a line itself
	w  io.Writer
}

func newRPCLink(r io.Reader, w io.Writer) *rpcLink {
	lines := bufio.NewScanner(r)
	lines.Buffer(nil, maxLine)
	return &rpcLink{lines: lines, w: w}
}

// read returns the next AAEP message, and answers the lines that carry none.
func (l *rpcLink) read() ([]byte, error) {
	for l.lines.Scan() {
		if len(bytes.TrimSpace(l.lines.Bytes())) == 0 {
			continue
		}
		request, problem := parseRequest(l.lines.Bytes())
		l.id = request.ID
		if problem == nil && request.Method != "aaep.ping" {
			return request.Params, nil
		}
		if err := l.respond(nil, problem); err != nil {
			return nil, err
		}
	}
	switch err := l.lines.Err(); {
	case errors.Is(err, bufio.ErrTooLong):
		return nil, fmt.Errorf("%w: a line is over %d bytes", aaep.ErrMalformed, maxLine)
	case err != nil:
		return nil, err
	}
	return nil, io.EOF
}

func parseRequest(line []byte) (rpcMessage, *rpcError) {
	var request rpcMessage
	unidentified := rpcMessage{ID: jsontext.Value("null")}
	if !jsontext.Value(line).IsValid() {
		return unidentified, &rpcError{rpcParseError, "each line must be one JSON value in UTF-8, with unique names"}
	}
	if json.Unmarshal(line, &request) != nil || request.Version != "2.0" || request.Method == "" {
		return unidentified, &rpcError{rpcInvalidRequest, `a request is an object with "jsonrpc":"2.0" and a method`}
	}
	if request.Method == "aaep.ping" {
		return request, nil
	}
	wanted, known := rpcMethods[request.Method]
	if !known {
		return request, &rpcError{rpcUnknownMethod, "the methods are aaep.subscribe, aaep.renegotiate, aaep.reply, aaep.close and aaep.ping"}
	}
	var params struct {
		Type string `json:"type"`
	}
	if json.Unmarshal(request.Params, &params) != nil || params.Type != wanted {
		return request, &rpcError{rpcInvalidParams, "the params of this method must be a " + wanted}
	}
	return request, nil
}

func (l *rpcLink) answer(response aaep.Response, err error) error {
	switch {
	case errors.Is(err, aaep.ErrMalformed):
		return l.respond(nil, &rpcError{rpcInvalidParams, err.Error()})
	case err != nil:
		return l.respond(nil, &rpcError{rpcRefused, err.Error()})
	}
	return l.respond(response.JSON, nil)
}

func (l *rpcLink) respond(result jsontext.Value, problem *rpcError) error {
	if l.id == nil {
		return nil
	}
	if result == nil && problem == nil {
		result = jsontext.Value("{}")
	}
	return l.write(rpcMessage{ID: l.id, Result: result, Error: problem})
}

func (l *rpcLink) emit(event []byte) error {
	return l.write(rpcMessage{Method: "aaep.event", Params: event})
}

func (l *rpcLink) write(message rpcMessage) error {
	message.Version = "2.0"
	line, err := json.Marshal(message)
	if err != nil {
		return err
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	_, err = l.w.Write(append(line, '\n'))
	return err
}
