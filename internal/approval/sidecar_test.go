package approval_test

import (
	"context"
	"errors"
	"io"
	"net/http"
	"net/http/httptest"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/go-json-experiment/json"
	"github.com/stretchr/testify/require"

	"github.com/aitp-go/aitp/aid"
	"github.com/aitp-go/aitp/internal/approval"
)

const (
	payment  = `{"to":"Example Ltd","amount":250}`
	patience = 30 * time.Second
)

// A sidecar stands in for the real one: an ingress that holds every request, an
// upstream that echoes, and the loopback listener.
type sidecar struct {
	*approval.Service
	t        *testing.T
	ingress  *httptest.Server
	loopback *httptest.Server

	mu       sync.Mutex
	call     approval.Call
	upstream http.HandlerFunc
	revoked  bool
	auditErr error
	audit    []approval.Record
	bodies   []string // as the upstream got them
}

func newSidecar(t *testing.T, cfg approval.Config) *sidecar {
	s := &sidecar{t: t, call: approval.Call{Caller: newKey(t).AID(), Peer: "planner", Action: "pay.send"}}
	key := newKey(t)
	cfg.Key = func() *aid.Key { return key }
	cfg.Audit = func(r approval.Record) (err error) {
		s.with(func() { s.audit, err = append(s.audit, r), s.auditErr })
		return err
	}
	var err error
	s.Service, err = approval.New(cfg)
	require.NoError(t, err)

	s.ingress = httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		var call approval.Call
		s.with(func() { call = s.call })
		s.Hold(call, s.recheck, http.HandlerFunc(s.forward)).ServeHTTP(w, r)
	}))
	s.loopback = httptest.NewServer(s.Loopback())
	t.Cleanup(func() {
		s.Close()
		s.ingress.Close()
		s.loopback.Close()
	})
	return s
}

func newKey(t *testing.T) *aid.Key {
	key, err := aid.Generate(aid.Ed25519)
	require.NoError(t, err)
	return key
}

func (s *sidecar) with(change func()) {
	s.mu.Lock()
	defer s.mu.Unlock()
	change()
}

func (s *sidecar) recheck() (err error) {
	s.with(func() {
		if s.revoked {
			err = errors.New("revoked")
		}
	})
	return err
}

func (s *sidecar) forward(w http.ResponseWriter, r *http.Request) {
	body, _ := io.ReadAll(r.Body)
	var upstream http.HandlerFunc
	s.with(func() { s.bodies, upstream = append(s.bodies, string(body)), s.upstream })
	if upstream != nil {
		upstream(w, r)
		return
	}
	w.Header().Set("Location", "/payments/1")
	w.WriteHeader(http.StatusCreated)
	_, _ = io.WriteString(w, "paid")
}

func (s *sidecar) forwarded() (bodies []string) {
	s.with(func() { bodies = slices.Clone(s.bodies) })
	return bodies
}

// trail waits for the audit log to have n steps, and returns them as "step approver".
func (s *sidecar) trail(n int) (steps []string) {
	eventually(s.t, "the audit trail", func() bool {
		steps = nil
		s.with(func() {
			for _, r := range s.audit {
				steps = append(steps, strings.TrimSpace(string(r.Step)+" "+r.Approver))
			}
		})
		return len(steps) >= n
	})
	return steps
}

func (s *sidecar) url(role approval.Role) string {
	return s.loopback.URL + s.BasePath(role)
}

// A result is a response, read to its end. Its status is 0 if there was none.
type result struct {
	status int
	header http.Header
	body   string
}

// code is the code in an error body.
func (r result) code() string {
	var body struct {
		Error struct {
			Code string `json:"code"`
		} `json:"error"`
	}
	_ = json.Unmarshal([]byte(r.body), &body)
	return body.Error.Code
}

// do sends JSON. Headers come as name, value, name, value.
func do(ctx context.Context, client *http.Client, method, url, body string, headers ...string) result {
	ctx, cancel := context.WithTimeout(ctx, patience)
	defer cancel()
	r, err := http.NewRequestWithContext(ctx, method, url, strings.NewReader(body))
	if err != nil {
		return result{body: err.Error()}
	}
	r.Header.Set("Content-Type", "application/json")
	for pair := range slices.Chunk(headers, 2) {
		r.Header.Set(pair[0], pair[1])
	}
	r.Host = r.Header.Get("Host")
	response, err := client.Do(r)
	if err != nil {
		return result{body: err.Error()}
	}
	defer response.Body.Close()
	text, _ := io.ReadAll(response.Body)
	return result{response.StatusCode, response.Header, string(text)}
}

func (s *sidecar) pay(ctx context.Context, body string, headers ...string) <-chan result {
	done := make(chan result, 1)
	go func() { done <- do(ctx, s.ingress.Client(), http.MethodPost, s.ingress.URL+"/pay", body, headers...) }()
	return done
}

// hold sends a request, and returns once it is waiting.
func (s *sidecar) hold(ctx context.Context, body string, headers ...string) (approval.Prompt, <-chan result) {
	before := len(s.List())
	done := s.pay(ctx, body, headers...)
	var list []approval.Prompt
	eventually(s.t, "the request to wait", func() bool { list = s.List(); return len(list) > before })
	return list[before], done
}

// approved sends a request, and approves it from the terminal.
func (s *sidecar) approved(body string, headers ...string) result {
	request, done := s.hold(s.t.Context(), body, headers...)
	require.NoError(s.t, s.Approve(request.ID))
	return <-done
}

func eventually(t *testing.T, what string, condition func() bool) {
	t.Helper()
	for deadline := time.Now().Add(patience); !condition(); time.Sleep(2 * time.Millisecond) {
		require.True(t, time.Now().Before(deadline), "gave up waiting for %s", what)
	}
}
