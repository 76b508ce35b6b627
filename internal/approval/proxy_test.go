package approval_test

import (
	"bufio"
	"io"
	"net/http"
	"net/http/httptest"
	"net/http/httputil"
	"net/url"
	"sync/atomic"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/aitp-go/aitp/internal/approval"
	"github.com/aitp-go/aitp/internal/relay"
)

func (s *sidecar) proxyTo(upstream http.HandlerFunc, transport *http.Transport) {
	server := httptest.NewServer(upstream)
	s.t.Cleanup(server.Close)
	target, err := url.Parse(server.URL)
	require.NoError(s.t, err)
	proxy := &httputil.ReverseProxy{
		Transport:    transport,
		Rewrite:      func(r *httputil.ProxyRequest) { r.SetURL(target) },
		ErrorHandler: func(w http.ResponseWriter, _ *http.Request, _ error) { w.WriteHeader(http.StatusBadGateway) },
	}
	s.with(func() { s.upstream = proxy.ServeHTTP })
}

// This is why Hold asks for a transport with DisableKeepAlives.
func TestOnlyAReusedConnectionRepeatsARequest(t *testing.T) {
	for disableKeepAlives, wantRuns := range map[bool]int{true: 1, false: 2} {
		s := newSidecar(t, approval.Config{})
		var runs atomic.Int32
		s.proxyTo(func(_ http.ResponseWriter, r *http.Request) {
			if r.Header.Get("Idempotency-Key") != "" {
				runs.Add(1)
				panic(http.ErrAbortHandler)
			}
		}, &http.Transport{DisableKeepAlives: disableKeepAlives})
		require.Equal(t, http.StatusOK, s.approved("").status)
		assert.Equal(t, http.StatusBadGateway, s.approved("", keyed...).status)
		assert.EqualValues(t, wantRuns, runs.Load())
	}
}

func TestTheSidecarsOwnErrorIsNotTheUpstreamsAnswer(t *testing.T) {
	s := newSidecar(t, approval.Config{})
	subscriber := s.overSSE()
	s.with(func() {
		s.upstream = func(w http.ResponseWriter, _ *http.Request) {
			relay.WriteError(w, http.StatusBadGateway, relay.ErrUpstreamFailed, "no answer")
		}
	})
	assert.Equal(t, "UPSTREAM_FAILED", s.approved(payment, keyed...).code())
	assert.Contains(t, subscriber.until(errored).Summary, "It may have run.")
	assert.Equal(t, "UPSTREAM_FAILED", (<-s.pay(t.Context(), payment, keyed...)).code())
	assert.Len(t, s.forwarded(), 1)

	s.with(func() {
		s.upstream = func(w http.ResponseWriter, _ *http.Request) { w.WriteHeader(http.StatusBadGateway) }
	})
	s.approved(payment)
	assert.Contains(t, subscriber.until(errored).Summary, "answered with status 502")
}

func TestAStreamedResponseIsNotHeldBack(t *testing.T) {
	s := newSidecar(t, approval.Config{})
	s.proxyTo(func(w http.ResponseWriter, r *http.Request) {
		_, _ = io.WriteString(w, "first\n")
		_ = http.NewResponseController(w).Flush()
		<-r.Context().Done()
	}, &http.Transport{DisableKeepAlives: true})
	subscriber := s.overSSE()
	line := make(chan string, 1)
	go func() {
		defer close(line)
		response, err := (&http.Client{Timeout: patience}).Get(s.ingress.URL)
		if err == nil {
			defer response.Body.Close()
			text, _ := bufio.NewReader(response.Body).ReadString('\n')
			line <- text
		}
	}()
	subscriber.send(reply(subscriber.until(awaiting), "accept"))
	assert.Equal(t, "first\n", <-line)
	assert.Contains(t, subscriber.until(errored).Summary, "broke off")
}
