package approval_test

import (
	"bufio"
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/coder/websocket"
	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"
	"github.com/stretchr/testify/require"

	"github.com/aitp-go/aitp/internal/approval"
)

const (
	awaiting  = "aaep:agent.awaiting.confirmation"
	completed = "aaep:agent.session.completed"
	cancelled = "aaep:agent.session.cancelled"
	errored   = "aaep:agent.session.errored"
	accepted  = "subscription.accepted"

	replying = `{"supports_confirmation_reply":true}`
)

// A subscriber is the far end of any transport.
type subscriber struct {
	t     *testing.T
	send  func(message string)
	read  func() ([]byte, error)
	leave func()
	seen  []string
}

type message struct {
	Type        string `json:"type"`
	ID          string `json:"event_id"`
	Summary     string `json:"summary_normal"`
	Action      string `json:"action"`
	Consequence string `json:"consequence"`
	ReplyToken  string `json:"reply_token"`
}

func (s *subscriber) next() (m message) {
	raw, err := s.read()
	require.NoError(s.t, err)
	require.NoError(s.t, json.Unmarshal(raw, &m))
	s.seen = append(s.seen, string(raw))
	return m
}

func (s *subscriber) until(messageType string) message {
	for {
		if m := s.next(); m.Type == messageType {
			return m
		}
	}
}

func (s *subscriber) subscribed() *subscriber {
	s.send(subscription(replying))
	require.Equal(s.t, accepted, s.next().Type)
	return s
}

func subscription(capabilities string) string {
	return `{"type":"subscription.request","aaep_version":"1.0.0","subscriber_id":"test","capabilities":` + capabilities + `}`
}

func reply(to message, decision string) string {
	return fmt.Sprintf(`{"type":"confirmation.reply","reply_token":%q,"decision":%q,"timestamp":%q}`,
		to.ReplyToken, decision, time.Now().Format(time.RFC3339))
}

func (s *sidecar) overSSE() *subscriber {
	return listen(s.t, s.loopback.Client(), s.url(approval.Approver), "events", "")
}

func listen(t *testing.T, client *http.Client, base, path, lastEventID string) *subscriber {
	ctx, leave := context.WithTimeout(t.Context(), patience)
	r, err := http.NewRequestWithContext(ctx, http.MethodGet, base+path, nil)
	require.NoError(t, err)
	r.Header.Set("Last-Event-ID", lastEventID)
	response, err := client.Do(r) //nolint:bodyclose // ending its context closes it
	require.NoError(t, err)
	require.Equal(t, "text/event-stream", response.Header.Get("Content-Type"))
	lines := bufio.NewScanner(response.Body)
	return &subscriber{
		t: t, leave: leave,
		send: func(message string) { do(ctx, client, http.MethodPost, base+"messages", message) },
		read: func() ([]byte, error) {
			for id := ""; lines.Scan(); {
				switch field, value, _ := strings.Cut(lines.Text(), ": "); field {
				case "id":
					id = value
				case "data":
					require.Contains(t, value, `"event_id":"`+id+`"`)
					return []byte(value), nil
				}
			}
			return nil, io.EOF
		},
	}
}

func (s *sidecar) overWebSocket() *subscriber {
	ctx, cancel := context.WithTimeout(s.t.Context(), patience)
	s.t.Cleanup(cancel)
	conn, _, err := websocket.Dial(ctx, s.url(approval.Approver)+"ws", &websocket.DialOptions{Subprotocols: []string{"aaep.v1"}}) //nolint:bodyclose // the library closes it
	require.NoError(s.t, err)
	require.Equal(s.t, "aaep.v1", conn.Subprotocol())
	leave := func() { _ = conn.CloseNow() }
	s.t.Cleanup(leave)
	return &subscriber{
		t: s.t, leave: leave,
		send: func(message string) { _ = conn.Write(ctx, websocket.MessageText, []byte(message)) },
		read: func() ([]byte, error) {
			_, message, err := conn.Read(ctx)
			return message, err
		},
	}
}

func (s *sidecar) overUnix() *subscriber {
	dir, err := os.MkdirTemp("", "aaep") // t.TempDir can be too long for a socket
	require.NoError(s.t, err)
	s.t.Cleanup(func() { os.RemoveAll(dir) })
	path := filepath.Join(dir, "s")
	if err = s.ListenUnix(path); errors.Is(err, errors.ErrUnsupported) {
		s.t.Skip(err)
	}
	require.NoError(s.t, err)
	conn, err := net.Dial("unix", path)
	require.NoError(s.t, err)
	require.NoError(s.t, conn.SetDeadline(time.Now().Add(patience)))
	s.t.Cleanup(func() { conn.Close() })
	return &subscriber{
		t: s.t, leave: func() { conn.Close() },
		send: func(message string) {
			_ = binary.Write(conn, binary.BigEndian, uint32(len(message))) //nolint:gosec // about a megabyte at most
			_, _ = io.WriteString(conn, message)
		},
		read: func() ([]byte, error) {
			var length uint32
			if err := binary.Read(conn, binary.BigEndian, &length); err != nil {
				return nil, err
			}
			message := make([]byte, length)
			_, err := io.ReadFull(conn, message)
			return message, err
		},
	}
}

func (s *sidecar) overStdio() *subscriber {
	near, far := net.Pipe()
	require.NoError(s.t, near.SetDeadline(time.Now().Add(patience)))
	go func() {
		defer far.Close()
		_ = s.ServeStdio(s.t.Context(), approval.Approver, far, far)
	}()
	lines := bufio.NewReader(near)
	return &subscriber{
		t: s.t, leave: func() { near.Close() },
		send: func(message string) {
			envelope := `"method":"aaep.reply"`
			if strings.Contains(message, "subscription.request") {
				envelope = `"id":1,"method":"aaep.subscribe"`
			}
			_, _ = fmt.Fprintf(near, `{"jsonrpc":"2.0",%s,"params":%s}`+"\n", envelope, message)
		},
		read: func() ([]byte, error) {
			line, err := lines.ReadBytes('\n')
			if err != nil {
				return nil, err
			}
			var envelope map[string]jsontext.Value
			err = json.Unmarshal(line, &envelope)
			if string(envelope["method"]) == `"aaep.event"` {
				return envelope["params"], err
			}
			return envelope["result"], err
		},
	}
}
