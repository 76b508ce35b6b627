package admin

import (
	"bufio"
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"strings"

	"github.com/aitp-go/aitp/internal/approval"
	"github.com/aitp-go/aitp/internal/socket"
)

// The operations on requests that wait for a person.
var (
	Waiting       = Operation[Done, []approval.Prompt]("waiting")
	Approve       = Operation[Decision, Done]("approve")
	Deny          = Operation[Decision, Done]("deny")
	SubscriberURL = Operation[approval.Role, URL]("subscriber-url")
)

// ErrNotRunning answers what only a running peer can do.
var ErrNotRunning = errors.New("the peer is not running, so no request is waiting; start it with: aitp-peer serve")

// A Decision names a waiting request.
type Decision struct {
	ID string `json:"id"`
}

// A URL is a subscriber's base URL, and its credential.
type URL struct {
	URL string `json:"url"`
}

// serveSubscriber hands the connection over to AAEP, in the role that the path names.
func (s *Server) serveSubscriber(w http.ResponseWriter, r *http.Request) {
	if s.Subscribe == nil {
		http.NotFound(w, r)
		return
	}
	conn, buffered, err := http.NewResponseController(w).Hijack()
	if err != nil {
		return
	}
	defer conn.Close()
	if _, err := io.WriteString(conn, "HTTP/1.1 101 Switching Protocols\r\n\r\n"); err == nil {
		// The end of the command's input must not cut off the answers to it.
		_ = s.Subscribe(context.WithoutCancel(r.Context()), approval.Role(strings.TrimPrefix(r.URL.Path, "/")), buffered, conn) // the subscriber was told why
	}
}

// Subscribe joins in and out to the AAEP producer of the peer that runs in dir,
// until in or the subscription ends.
func Subscribe(ctx context.Context, dir string, role approval.Role, in io.Reader, out io.Writer) error {
	conn, err := socket.Dial(ctx, address(dir))
	if err != nil {
		return fmt.Errorf("%w (%w)", ErrNotRunning, err)
	}
	defer conn.Close()
	if _, err := fmt.Fprintf(conn, "GET /%s HTTP/1.1\r\nHost: %s\r\n\r\n", role, subscribeHost); err != nil {
		return err
	}
	events := bufio.NewReader(conn)
	response, err := http.ReadResponse(events, nil)
	if err != nil {
		return err
	}
	defer response.Body.Close()
	if response.StatusCode != http.StatusSwitchingProtocols {
		return errOtherVersion
	}
	go func() {
		_, _ = io.Copy(conn, in) // either way, there is no more to send
		_ = conn.(*net.UnixConn).CloseWrite()
	}()
	_, err = io.Copy(out, events)
	return err
}
