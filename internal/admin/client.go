package admin

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"net"
	"net/http"
	"net/url"

	"github.com/aitp-go/aitp/internal/relay"
	"github.com/aitp-go/aitp/internal/socket"
)

// A Client sends operations to a sidecar.
type Client struct{ transport *http.Transport }

// Running reports whether a peer answers in dir.
func Running(ctx context.Context, dir string) bool {
	conn, err := socket.Dial(ctx, address(dir))
	if err == nil {
		conn.Close()
	}
	return err == nil
}

// Remote returns a client of the peer that runs in dir.
func Remote(dir string) *Client {
	return newClient(func(ctx context.Context) (net.Conn, error) { return socket.Dial(ctx, address(dir)) })
}

// newClient reuses no connection, so net/http never sends a request twice.
func newClient(dial func(context.Context) (net.Conn, error)) *Client {
	return &Client{&http.Transport{
		DialContext:       func(ctx context.Context, _, _ string) (net.Conn, error) { return dial(ctx) },
		DisableKeepAlives: true, DisableCompression: true,
	}}
}

// Send runs the operation.
func (o Operation[Request, Result]) Send(ctx context.Context, c *Client, request Request) (result Result, err error) {
	body, err := json.Marshal(request)
	if err != nil {
		return result, err
	}
	r, err := http.NewRequestWithContext(ctx, http.MethodPost, "http://"+operationHost+prefix+string(o), bytes.NewReader(body))
	if err != nil {
		return result, err
	}
	response, err := c.transport.RoundTrip(r)
	if err != nil {
		return result, fmt.Errorf("the peer stopped answering, so the command may or may not have taken effect: %w", err)
	}
	defer response.Body.Close()
	var refusal relay.ErrorBody
	switch decoder := json.NewDecoder(response.Body); {
	case response.StatusCode == http.StatusOK:
		err = decoder.Decode(&result)
	case decoder.Decode(&refusal) == nil:
		err = errors.New(refusal.Error.Message)
	default:
		err = errOtherVersion
	}
	return result, err
}

// Call sends r, whose URL is a path and a query, to the agent with this name.
// Any response is that agent's own: the sidecar's failure is an error.
func (c *Client) Call(name string, r *http.Request) (*http.Response, error) {
	r.URL.Scheme, r.URL.Host, r.Host = "http", callHost, ""
	relay.SetPath(r.URL, "/"+url.PathEscape(name)+relay.RawPath(r.URL))
	response, err := c.transport.RoundTrip(r)
	if err != nil || response.Header.Get(relay.ErrorHeader) == "" {
		return response, err
	}
	defer response.Body.Close()
	var refusal relay.ErrorBody
	_ = json.NewDecoder(response.Body).Decode(&refusal) // the answer to HEAD has only the code
	return nil, fmt.Errorf("%s: %s", response.Header.Get(relay.ErrorHeader), refusal.Error.Message)
}
