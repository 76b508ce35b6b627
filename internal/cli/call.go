package cli

import (
	"bufio"
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/http"
	"os"
	"path/filepath"
	"strings"

	"github.com/spf13/cobra"
	"golang.org/x/net/http/httpguts"

	"github.com/aitp-go/aitp/internal/admin"
	"github.com/aitp-go/aitp/internal/config"
	"github.com/aitp-go/aitp/internal/egress"
	"github.com/aitp-go/aitp/internal/printable"
	"github.com/aitp-go/aitp/internal/relay"
	"github.com/aitp-go/aitp/internal/sidecar"
)

// A calling is what the call command was asked for.
type calling struct {
	method, data, delegation string
	headers                  []string
	given                    func(flag string) bool
}

func (a *app) callCommand() *cobra.Command {
	var c calling
	command := &cobra.Command{
		Use:   "call NAME PATH",
		Short: "Make an authenticated request, and print the body",
		Long:  "Call shakes hands if it must, and keeps the token for the next run.\nIt succeeds if the status is 2xx, and follows no redirect.\nA body that is JSON, or a .json file, is sent as application/json unless -H says otherwise.",
		Example: `  aitp-peer call calendar /aitp/whoami
  aitp-peer call calendar /events/ -d @event.json`,
		Args: arguments("NAME", "PATH"), ValidArgsFunction: a.completePeer,
		RunE: action(func(ctx context.Context, args []string) error {
			request, err := a.request(ctx, c, args[1])
			if err != nil {
				return err
			}
			return a.connected(ctx, a.options(), sidecar.Signer, func(client *admin.Client) error {
				return a.call(client, config.Trim(args[0]), request)
			})
		}),
	}
	flags := command.Flags()
	flags.StringVarP(&c.method, "request", "X", "", "the `method` (default GET, or POST with -d)")
	flags.StringArrayVarP(&c.headers, "header", "H", nil, "a `header`, as \"Name: value\"; repeat for more")
	flags.StringVarP(&c.data, "data", "d", "", "the `body`; @FILE sends a file, and @- standard input")
	flags.StringVar(&c.delegation, "delegation", "", "call with the delegation in this `file`, or - for standard input")
	c.given = flags.Changed
	return command
}

func (a *app) request(ctx context.Context, c calling, path string) (*http.Request, error) {
	method := http.MethodGet
	if c.given("data") {
		method = http.MethodPost
	}
	path = relay.Escape(path, func(c byte) bool { return c <= ' ' || c > '~' || c == '#' })
	r, err := http.NewRequestWithContext(ctx, strings.ToUpper(cmp.Or(c.method, method)), "http://peer"+path, strings.NewReader(c.data))
	switch {
	case !strings.HasPrefix(path, "/"):
		return nil, usagef("PATH starts with a slash, as /aitp/whoami does; the rule has the rest of the URL")
	case err != nil:
		return nil, usagef("the method or the path is not valid: %v", cmp.Or(errors.Unwrap(err), err))
	case c.data == "@-" && c.delegation == "-":
		return nil, usagef("the body and the delegation cannot both come from standard input")
	}
	if err := addHeaders(r.Header, c.headers); err != nil {
		return nil, err
	}
	if _, typed := r.Header["Content-Type"]; !typed && isJSON(c.data) {
		r.Header.Set("Content-Type", "application/json")
	}
	if c.given("delegation") {
		delegation, err := a.readDelegation(c.delegation)
		if err != nil {
			return nil, err
		}
		r.Header.Set(egress.DelegationHeader, delegation)
	}
	if file, ok := strings.CutPrefix(c.data, "@"); ok {
		err = a.sendFile(r, file)
	}
	return r, err
}

// isJSON reports whether -d holds a JSON object or array, or names a .json file.
func isJSON(data string) bool {
	if strings.HasPrefix(data, "@") {
		return strings.EqualFold(filepath.Ext(data), ".json")
	}
	return strings.ContainsAny(data, "{[") && json.Valid([]byte(data))
}

// addHeaders quotes no value, which may be a secret.
func addHeaders(h http.Header, lines []string) error {
	for i, line := range lines {
		name, value, ok := strings.Cut(line, ":")
		name = http.CanonicalHeaderKey(strings.TrimSpace(name))
		switch {
		case !ok || !httpguts.ValidHeaderFieldName(name) || !httpguts.ValidHeaderFieldValue(value):
			return usagef(`header %d is not of the form "Name: value"`, i+1)
		case relay.Reserved(name) || name == "Host" || name == "Content-Length" || name == "Transfer-Encoding":
			return usagef("%s is set by the peer; leave it out", name)
		}
		h.Add(name, strings.TrimSpace(value))
	}
	return nil
}

// sendFile streams a file as r's body.
func (a *app) sendFile(r *http.Request, name string) error {
	if r.GetBody, r.ContentLength, r.Body = nil, -1, io.NopCloser(a.stdin); name == "-" {
		return nil
	}
	file, err := os.Open(name)
	if err != nil {
		return fmt.Errorf("-d @FILE: %w", err)
	}
	info, err := file.Stat()
	if r.Body = file; err == nil && info.Mode().IsRegular() {
		r.ContentLength = info.Size()
	}
	if r.ContentLength == 0 { // with a body, net/http takes that for unknown
		r.Body = http.NoBody
		return file.Close()
	}
	return err
}

func (a *app) call(client *admin.Client, name string, request *http.Request) error {
	response, err := client.Call(name, request)
	if err != nil {
		return err
	}
	defer response.Body.Close()
	refusal := &prefix{}
	if err := a.printBody(io.TeeReader(response.Body, refusal)); err != nil {
		return fmt.Errorf("the response was cut short: %w", err)
	}
	if response.StatusCode/100 != 2 {
		return fmt.Errorf("%s answered %d %s%s", name, response.StatusCode, http.StatusText(response.StatusCode), refusal.explain())
	}
	return nil
}

// printBody copies the bytes as they come, except to a terminal, which gets text.
func (a *app) printBody(body io.Reader) error {
	if !isTerminal(a.stdout) {
		_, err := io.Copy(a.stdout, body)
		return err
	}
	return copyText(a.stdout, body)
}

func copyText(w io.Writer, r io.Reader) error {
	in, out := bufio.NewReader(r), bufio.NewWriter(w)
	for last := '\n'; ; {
		c, _, err := in.ReadRune()
		if err != nil {
			if last != '\n' {
				fmt.Fprintln(out)
			}
			if errors.Is(err, io.EOF) {
				err = nil
			}
			return errors.Join(err, out.Flush())
		}
		if last = c; c != '\r' {
			fmt.Fprint(out, printable.Text(string(c)))
		}
		if in.Buffered() == 0 {
			if err := out.Flush(); err != nil {
				return err
			}
		}
	}
}

// A prefix keeps the start of a body, which may be a refusal.
type prefix struct{ text []byte }

func (p *prefix) Write(b []byte) (int, error) {
	const longestRefusal = 4 << 10
	p.text = append(p.text, b[:min(len(b), longestRefusal-len(p.text))]...)
	return len(b), nil
}

func (p *prefix) explain() string {
	var refusal relay.ErrorBody
	if json.Unmarshal(p.text, &refusal) != nil || refusal.Error.Code == "" {
		return ""
	}
	return fmt.Sprintf(": %.64s", refusal.Error.Code)
}
