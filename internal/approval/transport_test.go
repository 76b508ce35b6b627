package approval_test

import (
	"errors"
	"fmt"
	"net/http"
	"net/http/httptest"
	"os"
	"strings"
	"testing"

	"github.com/coder/websocket"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/aitp-go/aitp/internal/approval"
)

// Each transport names its approver differently in the audit log.
var transports = map[string]struct {
	approver string
	open     func(*sidecar) *subscriber
}{
	"SSE":       {"loopback URL", (*sidecar).overSSE},
	"WebSocket": {"loopback URL", func(s *sidecar) *subscriber { return s.overWebSocket().subscribed() }},
	"Unix":      {fmt.Sprintf("Unix socket (uid %d)", os.Geteuid()), func(s *sidecar) *subscriber { return s.overUnix().subscribed() }},
	"stdio":     {"stdio", func(s *sidecar) *subscriber { return s.overStdio().subscribed() }},
}

// padded grows a message to size with an extension.
func padded(message string, size int) string {
	head, tail := strings.TrimSuffix(message, "}")+`,"extensions":{"x":{"pad":"`, `"}}}`
	return head + strings.Repeat("a", size-len(head)-len(tail)) + tail
}

func TestEveryTransport(t *testing.T) {
	for name, transport := range transports {
		t.Run(name, func(t *testing.T) {
			s := newSidecar(t, approval.Config{})
			_, done := s.hold(t.Context(), payment)
			subscriber := transport.open(s)
			confirmation := subscriber.until(awaiting)
			subscriber.send(reply(message{ReplyToken: "rpl_guess"}, "reject"))
			subscriber.send(padded(reply(confirmation, "accept"), 1<<20))
			subscriber.until(completed)
			assert.Equal(t, "paid", (<-done).body)
			assert.Equal(t, "approved "+transport.approver, s.trail(4)[1])

			done = s.pay(t.Context(), payment)
			subscriber.send(reply(subscriber.until(awaiting), "reject"))
			subscriber.until(cancelled)
			assert.Equal(t, "APPROVAL_DENIED", (<-done).code())

			done = s.pay(t.Context(), payment)
			subscriber.send(padded(reply(subscriber.until(awaiting), "accept"), 1<<20+1))
			subscriber.leave()
			assert.Equal(t, "APPROVAL_ABANDONED", (<-done).code())
			assert.Len(t, s.forwarded(), 1)
		})
		t.Run(name+" at shutdown", func(t *testing.T) {
			s := newSidecar(t, approval.Config{})
			subscriber := transport.open(s)
			s.pay(t.Context(), payment)
			subscriber.until(awaiting)
			s.Close()
			assert.Contains(t, subscriber.until(cancelled).Summary, "stopping")
			_, err := subscriber.read()
			require.Error(t, err)
			assert.NotErrorIs(t, err, os.ErrDeadlineExceeded)
		})
	}
}

// AAEP's own Narrator bridge asks its person with these two members, and no summary.
func TestTheRequiredMembersTellWhatIsApproved(t *testing.T) {
	s := newSidecar(t, approval.Config{})
	subscriber := s.overSSE()
	s.pay(t.Context(), `{"amount":250,"pin":1}`)
	confirmation := subscriber.until(awaiting)
	assert.Contains(t, confirmation.Action+" "+confirmation.Consequence, "amount = 250, pin = [redacted]. Not shown: ")
}

func TestAStalledPipeHoldsNobodyUp(t *testing.T) {
	s := newSidecar(t, approval.Config{})
	s.overStdio().subscribed()
	assert.Equal(t, "paid", s.approved(payment).body)
}

func TestWebSocketClosesOnAMalformedMessage(t *testing.T) {
	subscriber := newSidecar(t, approval.Config{}).overWebSocket()
	subscriber.send("{")
	_, err := subscriber.read()
	assert.EqualValues(t, 4004, websocket.CloseStatus(err))
}

func TestSSEHandshakeAndResume(t *testing.T) {
	s := newSidecar(t, approval.Config{})
	base, client := s.url(approval.Auditor), s.loopback.Client()
	created := do(t.Context(), client, http.MethodPost, base+"messages", subscription(`{"supports_confirmation_reply":true,"event_filters":{"include":["aaep:agent.session.*"]}}`))
	require.Equal(t, http.StatusCreated, created.status)
	assert.Contains(t, created.body, `"supports_confirmation_reply":false`)

	subscriber := listen(t, client, base, created.header.Get("Location"), "")
	request, done := s.hold(t.Context(), payment)
	started := subscriber.next()
	subscriber.leave()
	require.NoError(t, s.Approve(request.ID))
	<-done
	assert.Equal(t, completed, listen(t, client, base, "events", started.ID).next().Type)
}

func TestLoopbackRefuses(t *testing.T) {
	s := newSidecar(t, approval.Config{})
	subscriber := s.overSSE()
	done := s.pay(t.Context(), payment)
	acceptance, base := reply(subscriber.until(awaiting), "accept"), s.url(approval.Approver)

	for name, c := range map[string]struct {
		base    string
		headers []string
		status  int
	}{
		"no secret":      {s.loopback.URL + "/", nil, 404},
		"empty secret":   {s.loopback.URL + "//", nil, 404},
		"earlier secret": {s.loopback.URL + newSidecar(t, approval.Config{}).BasePath(approval.Approver), nil, 404},
		"rebound name":   {base, []string{"Host", "localhost.example:8445", "Sec-Fetch-Site", "same-origin"}, 403},
		"other site":     {base, []string{"Sec-Fetch-Site", "cross-site"}, 403},
		"other port":     {base, []string{"Sec-Fetch-Site", "same-site"}, 403},
		"other origin":   {base, []string{"Origin", "http://127.0.0.1:1"}, 403},
		"opaque origin":  {base, []string{"Origin", "null"}, 403},
	} {
		for path, method := range map[string]string{"messages": http.MethodPost, "events": http.MethodGet, "ws": http.MethodGet} {
			assert.Equal(t, c.status, do(t.Context(), s.loopback.Client(), method, c.base+path, acceptance, c.headers...).status, "%s: %s", name, path)
		}
	}
	assert.Equal(t, 415, do(t.Context(), s.loopback.Client(), http.MethodPost, base+"messages", acceptance, "Content-Type", "text/plain").status)
	assert.Equal(t, "REPLY_IGNORED", do(t.Context(), s.loopback.Client(), http.MethodPost, s.url(approval.Auditor)+"messages", acceptance).code())

	w, fromAfar := httptest.NewRecorder(), httptest.NewRequest(http.MethodGet, base, nil)
	s.Loopback().ServeHTTP(w, fromAfar)
	assert.Equal(t, 403, w.Code)

	assert.Len(t, s.List(), 1)
	subscriber.send(acceptance)
	assert.Equal(t, "paid", (<-done).body)
}

func TestLoopbackServes(t *testing.T) {
	s := newSidecar(t, approval.Config{})
	base := s.url(approval.Auditor)
	for url, contentType := range map[string]string{
		strings.TrimSuffix(base, "/"):           "text/html; charset=utf-8",
		base + "/page.js":                       "text/javascript; charset=utf-8",
		base + ".well-known/aaep-manifest.json": "application/json",
		base + ".well-known/aaep-manifest.jws":  "application/jose",
	} {
		got := do(t.Context(), s.loopback.Client(), http.MethodGet, url, "")
		assert.Equal(t, http.StatusOK, got.status)
		assert.Equal(t, contentType, got.header.Get("Content-Type"))
		assert.Equal(t, "no-referrer", got.header.Get("Referrer-Policy"))
	}
}

func TestRemote(t *testing.T) {
	s := newSidecar(t, approval.Config{})
	desk := approval.Subscriber{Role: approval.Approver, AID: newKey(t).AID(), Peer: "desk"}
	as := func(who approval.Subscriber, err error) http.Handler {
		return s.Remote(func(*http.Request) (approval.Subscriber, error) { return who, err })
	}
	for name, c := range map[string]struct {
		scheme  string
		handler http.Handler
	}{
		"no TLS":   {"http", as(desk, nil)},
		"no grant": {"https", as(desk, errors.New("no grant"))},
		"no AID":   {"https", as(approval.Subscriber{Role: approval.Approver, Local: "loopback URL"}, nil)},
		"no role":  {"https", as(approval.Subscriber{AID: desk.AID, Peer: "desk"}, nil)},
	} {
		w := httptest.NewRecorder()
		c.handler.ServeHTTP(w, httptest.NewRequest(http.MethodGet, c.scheme+"://peer.example/", nil))
		assert.Equal(t, http.StatusForbidden, w.Code, name)
	}

	server := httptest.NewUnstartedServer(as(desk, nil))
	server.EnableHTTP2 = true
	server.StartTLS()
	t.Cleanup(server.Close)
	subscriber := listen(t, server.Client(), server.URL+"/", "events", "")
	done := s.pay(t.Context(), payment)
	subscriber.send(strings.TrimSuffix(reply(subscriber.until(awaiting), "accept"), "}") + `,"decided_by":"someone else"}`)
	assert.Equal(t, "paid", (<-done).body)
	assert.Equal(t, fmt.Sprintf("approved desk (%s)", desk.AID), s.trail(4)[1])
}
