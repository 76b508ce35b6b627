package demo

import (
	"bytes"
	"fmt"
	"io"
	"log/slog"
	"net"
	"net/http"
	"net/http/httptest"
	"sync"

	"github.com/aitp-go/aitp"
	"github.com/aitp-go/aitp/aid"
	"github.com/aitp-go/aitp/manifest"
	"github.com/aitp-go/aitp/peer"
)

// A stage is the two agents, and a tap on the calendar's listener that records
// what an attacker could have captured.
type stage struct {
	out      io.Writer
	revision aitp.Revision
	url      string
	calendar *peer.Peer
	planner  *peer.Peer
	server   *http.Server
	// plannerConfig starts a planner that remembers nothing.
	plannerConfig peer.Config

	mu       sync.Mutex
	captured []exchange
	swapped  []byte // if set, served in place of the calendar's manifest
}

type exchange struct {
	path           string
	request, reply []byte
}

func newStage(out io.Writer, revision aitp.Revision) (s *stage, err error) {
	calendarKey, err := aid.Generate(aid.Ed25519)
	if err != nil {
		return nil, err
	}
	plannerKey, err := aid.Generate(aid.Ed25519)
	if err != nil {
		return nil, err
	}
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		return nil, err
	}
	s = &stage{out: out, revision: revision, url: "https://" + listener.Addr().String()}
	config := func(key *aid.Key, url string, rule peer.Rule) peer.Config {
		return peer.Config{Key: key, URL: url, Trust: []peer.Rule{rule}, Revisions: []aitp.Revision{revision}, Logger: slog.New(slog.DiscardHandler)}
	}
	s.plannerConfig = config(plannerKey, "", peer.Rule{Name: "calendar", AID: calendarKey.AID(), URL: s.url})
	if s.planner, err = peer.New(s.plannerConfig); err == nil {
		s.calendar, err = peer.New(config(calendarKey, s.url, peer.Rule{Name: "planner", AID: plannerKey.AID(), Grant: []string{"calendar.read"}}))
	}
	if err != nil {
		listener.Close()
		return nil, err
	}
	s.server = s.calendar.Server(s.tap(s.routes()))
	go s.server.ServeTLS(listener, "", "") //nolint:errcheck // a failure shows in the first request
	return s, nil
}

func (s *stage) routes() http.Handler {
	events := http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		caller, _ := peer.FromContext(r.Context())
		fmt.Fprintf(w, "lunch at noon, for %s", caller.Peer)
	})
	mux := http.NewServeMux()
	mux.Handle("/", s.calendar.Handler())
	mux.Handle("GET /events", s.calendar.Require("calendar.read", events))
	mux.Handle("DELETE /events", s.calendar.Require("calendar.write", events))
	return mux
}

func (s *stage) tap(next http.Handler) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		const longest = 1 << 20
		request, _ := io.ReadAll(io.LimitReader(r.Body, longest)) // the gate refuses a part
		r.Body = io.NopCloser(bytes.NewReader(request))
		reply := httptest.NewRecorder()
		next.ServeHTTP(reply, r)
		body := reply.Body.Bytes()

		s.mu.Lock()
		s.captured = append(s.captured, exchange{r.URL.Path, request, body})
		if r.URL.Path == manifest.Path && s.swapped != nil {
			body = s.swapped
		}
		s.mu.Unlock()

		for name, values := range reply.Header() {
			w.Header()[name] = values
		}
		w.Header().Del("Content-Length")
		w.WriteHeader(reply.Code)
		_, _ = w.Write(body) // a failure shows at the client
	})
}

func (s *stage) exchanges() []exchange {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.captured
}

func (s *stage) swapManifest(document []byte) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.swapped = document
}

func (s *stage) say(format string, args ...any) { fmt.Fprintf(s.out, format+"\n", args...) }
