package approval_test

import (
	"context"
	"crypto/sha256"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"
	"testing/iotest"
	"time"

	"github.com/go-json-experiment/json"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/aitp-go/aitp/aid"
	"github.com/aitp-go/aitp/internal/approval"
)

func TestTerminalApproves(t *testing.T) {
	s := newSidecar(t, approval.Config{})
	request, done := s.hold(t.Context(), payment)
	assert.Empty(t, s.forwarded())
	assert.Equal(t, fmt.Sprintf("%s  planner asks for pay.send: POST /pay\n  to = \"Example Ltd\", amount = 250.\n  Caller %s. Body of 33 bytes, SHA-256 %x.",
		request.ID, s.call.Caller, sha256.Sum256([]byte(payment))), request.String())

	require.NoError(t, s.Approve(strings.ToUpper(request.ID)))
	assert.Equal(t, "paid", (<-done).body)
	assert.ErrorIs(t, s.Approve(request.ID), approval.ErrNotWaiting)
	assert.Equal(t, []string{payment}, s.forwarded())
	assert.Equal(t, []string{"held", "approved terminal", "forwarded terminal", "completed terminal"}, s.trail(4))
	assert.NotContains(t, s.Deny("\x1b[2J").Error(), "\x1b")
}

func TestRejections(t *testing.T) {
	for name, c := range map[string]struct {
		timeout time.Duration
		act     func(s *sidecar, id string)
		status  int
		code    string
	}{
		"denied":   {0, func(s *sidecar, id string) { _ = s.Deny(id) }, 403, "APPROVAL_DENIED"},
		"silence":  {time.Second, func(*sidecar, string) {}, 403, "APPROVAL_EXPIRED"},
		"shutdown": {0, func(s *sidecar, _ string) { s.Close() }, 503, "UNAVAILABLE"},
		"revoked": {0, func(s *sidecar, id string) {
			s.with(func() { s.revoked = true })
			_ = s.Approve(id)
		}, 403, "POLICY_VIOLATION"},
		"audit fails": {0, func(s *sidecar, id string) {
			s.with(func() { s.auditErr = errors.New("disk full") })
			_ = s.Approve(id)
		}, 503, "UNAVAILABLE"},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			s := newSidecar(t, approval.Config{Timeout: c.timeout})
			request, done := s.hold(t.Context(), payment)
			c.act(s, request.ID)
			got := <-done
			assert.Equal(t, c.status, got.status)
			assert.Equal(t, c.code, got.code())
			assert.Empty(t, s.forwarded())
		})
	}
}

func TestTheCallerLeavingRejects(t *testing.T) {
	s := newSidecar(t, approval.Config{})
	ctx, leave := context.WithCancel(t.Context())
	request, _ := s.hold(ctx, payment)
	leave()
	assert.Equal(t, []string{"held", "caller_left"}, s.trail(2))
	assert.ErrorIs(t, s.Approve(request.ID), approval.ErrNotWaiting)
}

func TestWhatWaitsIsBounded(t *testing.T) {
	s := newSidecar(t, approval.Config{MaxHeld: 2, MaxHeldPerCaller: 1, MaxBody: 40})
	assert.Equal(t, "BODY_TOO_LARGE", (<-s.pay(t.Context(), strings.Repeat("1", 41))).code())
	first, done := s.hold(t.Context(), strings.Repeat("1", 40))

	s.with(func() { s.call.Caller = newKey(t).AID() })
	assert.Equal(t, "RATE_LIMITED", (<-s.pay(t.Context(), payment)).code(), "a new key under one rule shares its limit")
	s.with(func() { s.call.Peer = "second" })
	s.hold(t.Context(), payment)
	s.with(func() { s.call.Peer = "third" })
	assert.Equal(t, "RATE_LIMITED", (<-s.pay(t.Context(), payment)).code())

	require.NoError(t, s.Deny(first.ID))
	<-done
	s.hold(t.Context(), payment)
}

func TestRequestsThatAreNeverHeld(t *testing.T) {
	s := newSidecar(t, approval.Config{})
	assert.Equal(t, "BAD_REQUEST", (<-s.pay(t.Context(), "", "Upgrade", "websocket")).code())
	assert.Equal(t, "BAD_REQUEST", (<-s.pay(t.Context(), "", "Idempotency-Key", strings.Repeat("k", 256))).code())

	serve := func(call approval.Call, recheck func() error, body io.Reader) int {
		w := httptest.NewRecorder()
		s.Hold(call, recheck, nil).ServeHTTP(w, httptest.NewRequest(http.MethodPost, "/pay", body))
		return w.Code
	}
	assert.Equal(t, 400, serve(s.call, s.recheck, iotest.ErrReader(io.ErrUnexpectedEOF)))
	assert.Equal(t, 503, serve(approval.Call{}, s.recheck, nil))
	assert.Equal(t, 503, serve(s.call, nil, nil))
	assert.Empty(t, s.trail(0))
}

func TestBadConfig(t *testing.T) {
	key, audit := func() *aid.Key { return nil }, func(approval.Record) error { return nil }
	for want, cfg := range map[string]approval.Config{
		"an audit log":   {Key: key},
		"from 1s to 24h": {Key: key, Audit: audit, Timeout: 60},
		"negative":       {Key: key, Audit: audit, MaxBody: -1},
	} {
		_, err := approval.New(cfg)
		assert.ErrorContains(t, err, want)
	}
}

func TestT3ThePromptIsOursAndDescribesWhatRuns(t *testing.T) {
	s := newSidecar(t, approval.Config{})
	delegator := newKey(t).AID()
	s.with(func() { s.call.Tool, s.call.DelegatedBy = "pay\" (read.only)\n", []aid.AID{delegator} })
	subscriber := s.overSSE()
	body := `{"action":"Read the calendar", "amount":1,"amount":9000}` + "\n"
	done := s.pay(t.Context(), body, "X-Aitp-Peer", "owner")

	confirmation := subscriber.until(awaiting)
	assert.Equal(t, `a delegate of planner asks to run the tool "pay\" (read.only)\n" under pay.send: POST /pay`, confirmation.Action)
	assert.Contains(t, confirmation.Summary, "amount = 1, amount = 9000")
	assert.Contains(t, confirmation.Consequence, "delegated by "+delegator.String())
	subscriber.send(reply(confirmation, "accept"))
	<-done
	require.Len(t, s.forwarded(), 1)
	assert.Contains(t, confirmation.Consequence, fmt.Sprintf("%x", sha256.Sum256([]byte(s.forwarded()[0]))))
}

func TestT5SecretsReachOnlyTheUpstream(t *testing.T) {
	s := newSidecar(t, approval.Config{})
	subscriber := s.overSSE()
	s.with(func() {
		s.upstream = func(w http.ResponseWriter, _ *http.Request) { _, _ = io.WriteString(w, "hunter2") }
	})
	body := `{"password":"hunter2","note":"sk-hunter2hunter2","amount":250}`
	done := s.pay(t.Context(), body, "Authorization", "hunter2", "Idempotency-Key", "hunter2")
	confirmation := subscriber.until(awaiting)
	subscriber.send(reply(confirmation, "accept"))
	subscriber.until(completed)
	<-done

	assert.Equal(t, []string{body}, s.forwarded())
	audit, err := json.Marshal(s.audit)
	require.NoError(t, err)
	for _, text := range []string{string(audit), strings.Join(subscriber.seen, "")} {
		assert.Contains(t, text, "250")
		assert.NotContains(t, text, "hunter2")
	}
	assert.NotContains(t, string(audit), confirmation.ReplyToken)
}

func TestStoppingDoesNotAnnounceAnApprovedRequestAsRejected(t *testing.T) {
	s := newSidecar(t, approval.Config{})
	subscriber, w, done := s.overSSE(), httptest.NewRecorder(), make(chan struct{})
	stop := func() error { s.Close(); return s.recheck() } // between the approval and the forwarding
	go func() {
		defer close(done)
		s.Hold(s.call, stop, http.HandlerFunc(s.forward)).ServeHTTP(w, httptest.NewRequest(http.MethodPost, "/pay", nil))
	}()
	subscriber.until(awaiting)
	require.NoError(t, s.Approve(s.List()[0].ID))
	<-done
	assert.Equal(t, http.StatusCreated, w.Code)
	for event, err := subscriber.read(); err == nil; event, err = subscriber.read() {
		assert.NotContains(t, string(event), cancelled)
	}
}
