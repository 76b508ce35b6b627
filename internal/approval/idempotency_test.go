package approval_test

import (
	"context"
	"errors"
	"io"
	"net/http"
	"net/http/httptest"
	"strconv"
	"strings"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/aitp-go/aitp/aid"
	"github.com/aitp-go/aitp/internal/approval"
)

var keyed = []string{"Idempotency-Key", "k1"}

func TestRetriesShareOneRun(t *testing.T) {
	s := newSidecar(t, approval.Config{})
	request, first := s.hold(t.Context(), payment, keyed...)
	concurrent := s.pay(t.Context(), payment, keyed...)
	assert.Equal(t, "IDEMPOTENCY_KEY_REUSED", (<-s.pay(t.Context(), `{"amount":9000}`, keyed...)).code())
	require.NoError(t, s.Approve(request.ID))
	assert.Empty(t, (<-first).header.Get("Idempotent-Replayed"))

	for _, retry := range []result{<-concurrent, <-s.pay(t.Context(), payment, keyed...)} {
		assert.Equal(t, http.StatusCreated, retry.status)
		assert.Equal(t, "paid", retry.body)
		assert.Equal(t, "/payments/1", retry.header.Get("Location"))
		assert.Equal(t, "true", retry.header.Get("Idempotent-Replayed"))
	}
	elsewhere := do(t.Context(), s.ingress.Client(), http.MethodPost, s.ingress.URL+"/pay?twice=1", payment, keyed...)
	assert.Equal(t, "IDEMPOTENCY_KEY_REUSED", elsewhere.code())
	assert.Len(t, s.forwarded(), 1)

	s.with(func() { s.call.Caller = newKey(t).AID() })
	s.hold(t.Context(), payment, keyed...) // another caller's key is another key
}

func TestADenialIsRememberedButAFailureToAskIsNot(t *testing.T) {
	s := newSidecar(t, approval.Config{})
	s.with(func() { s.auditErr = errors.New("disk full") })
	assert.Equal(t, "UNAVAILABLE", (<-s.pay(t.Context(), payment, keyed...)).code())
	s.with(func() { s.auditErr = nil })

	request, done := s.hold(t.Context(), payment, keyed...)
	require.NoError(t, s.Deny(request.ID))
	assert.Equal(t, (<-done).body, (<-s.pay(t.Context(), payment, keyed...)).body)
}

func TestALostResponseNeverRunsAgain(t *testing.T) {
	for name, upstream := range map[string]http.HandlerFunc{
		"too large": func(w http.ResponseWriter, _ *http.Request) { _, _ = w.Write(make([]byte, 65<<10)) },
		"broke off": func(http.ResponseWriter, *http.Request) { panic(http.ErrAbortHandler) },
	} {
		t.Run(name, func(t *testing.T) {
			s := newSidecar(t, approval.Config{})
			s.with(func() { s.upstream = upstream })
			s.approved(payment, keyed...)
			assert.Equal(t, "ALREADY_FORWARDED", (<-s.pay(t.Context(), payment, keyed...)).code())
			assert.Len(t, s.forwarded(), 1)
			assert.Contains(t, s.trail(4), "completed terminal")
		})
	}
}

// onFakeClock runs a test that sends keyed requests straight to the handler,
// and approves each one that waits.
func onFakeClock(t *testing.T, upstream http.HandlerFunc, test func(*testing.T, func(context.Context, string) *httptest.ResponseRecorder)) {
	synctest.Test(t, func(t *testing.T) {
		key := newKey(t)
		service, err := approval.New(approval.Config{Key: func() *aid.Key { return key }, Audit: func(approval.Record) error { return nil }})
		require.NoError(t, err)
		defer service.Close()
		handler := service.Hold(approval.Call{Caller: key.AID()}, func() error { return nil }, upstream)
		test(t, func(ctx context.Context, idempotencyKey string) *httptest.ResponseRecorder {
			w, r := httptest.NewRecorder(), httptest.NewRequestWithContext(ctx, http.MethodPost, "/pay", strings.NewReader(payment))
			r.Header.Set("Idempotency-Key", idempotencyKey)
			done := make(chan struct{})
			go func() { handler.ServeHTTP(w, r); close(done) }()
			synctest.Wait()
			for _, request := range service.List() {
				require.NoError(t, service.Approve(request.ID))
			}
			<-done
			return w
		})
	})
}

func TestKeysAreNeverForgottenEarly(t *testing.T) {
	var runs atomic.Int32
	count := func(http.ResponseWriter, *http.Request) { runs.Add(1) }
	onFakeClock(t, count, func(t *testing.T, send func(context.Context, string) *httptest.ResponseRecorder) {
		for i := range 256 {
			require.Equal(t, http.StatusOK, send(t.Context(), strconv.Itoa(i)).Code)
		}
		time.Sleep(time.Hour - time.Second)
		assert.Equal(t, http.StatusTooManyRequests, send(t.Context(), "new").Code)
		assert.Equal(t, http.StatusOK, send(t.Context(), "0").Code)
		assert.EqualValues(t, 256, runs.Load())

		time.Sleep(time.Second)
		assert.Equal(t, http.StatusOK, send(t.Context(), "new").Code)
	})
}

func TestACallerCutOffWhileItRunsCollectsTheResponse(t *testing.T) {
	slow := func(w http.ResponseWriter, r *http.Request) {
		select {
		case <-time.After(10 * time.Second):
			_, _ = io.WriteString(w, "paid")
		case <-r.Context().Done():
		}
	}
	onFakeClock(t, slow, func(t *testing.T, send func(context.Context, string) *httptest.ResponseRecorder) {
		impatient, cancel := context.WithTimeout(t.Context(), time.Second)
		defer cancel()
		send(impatient, "k")
		retry := send(t.Context(), "k")
		assert.Equal(t, "paid", retry.Body.String())
		assert.Equal(t, "true", retry.Header().Get("Idempotent-Replayed"))
	})
}

func TestAKeyCoversThePathAsItWasSent(t *testing.T) {
	s := newSidecar(t, approval.Config{})
	serve := func(path string) int {
		w, r := httptest.NewRecorder(), httptest.NewRequest(http.MethodPost, path, nil)
		r.Header.Set(keyed[0], keyed[1])
		s.Hold(s.call, s.recheck, http.HandlerFunc(s.forward)).ServeHTTP(w, r)
		return w.Code
	}
	first := make(chan int, 1)
	go func() { first <- serve("/pay/a%2Fb|") }()
	eventually(t, "the request to wait", func() bool { return len(s.List()) == 1 })
	require.NoError(t, s.Approve(s.List()[0].ID))
	assert.Equal(t, http.StatusCreated, <-first)
	assert.Equal(t, http.StatusUnprocessableEntity, serve("/pay/a/b|"))
}

func TestARetryThatNobodyReadsGivesUpItsPlace(t *testing.T) {
	s := newSidecar(t, approval.Config{Timeout: 2 * time.Second})
	s.with(func() {
		s.upstream = func(w http.ResponseWriter, _ *http.Request) { _, _ = w.Write(make([]byte, 32<<10)) }
	})
	require.Equal(t, http.StatusOK, s.approved("", keyed...).status)

	var ended atomic.Bool
	server := httptest.NewUnstartedServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		s.ingress.Config.Handler.ServeHTTP(w, r)
		ended.Store(true)
	}))
	server.EnableHTTP2 = true
	server.StartTLS()
	defer server.Close()
	server.Client().Transport.(*http.Transport).HTTP2 = &http.HTTP2Config{MaxReceiveBufferPerStream: 1}
	r, err := http.NewRequestWithContext(t.Context(), http.MethodPost, server.URL+"/pay", nil)
	require.NoError(t, err)
	r.Header = http.Header{"Content-Type": {"application/json"}, keyed[0]: {keyed[1]}}
	response, err := server.Client().Do(r)
	require.NoError(t, err)
	defer response.Body.Close()
	require.Equal(t, "true", response.Header.Get("Idempotent-Replayed"))
	eventually(t, "the retry to end", ended.Load)
}
