// Package demo runs two real peers on loopback TLS and narrates what crosses
// the wire, for `aitp-peer demo`.
package demo

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"
	"strings"
	"time"

	"github.com/aitp-go/aitp"
	"github.com/aitp-go/aitp/internal/wire"
	"github.com/aitp-go/aitp/peer"
	"github.com/aitp-go/aitp/tct"
)

// Run fails if any outcome is not the right one.
func Run(ctx context.Context, out io.Writer, revision aitp.Revision) error {
	ctx, cancel := context.WithTimeout(ctx, time.Minute)
	defer cancel()
	s, err := newStage(out, revision)
	if err != nil {
		return err
	}
	defer s.server.Close()

	s.say("Two agents with no shared authority, speaking %s over TLS 1.3 on loopback.\n", revision)
	s.say("  planner   %s", s.planner.AID())
	s.say("  calendar  %s", s.calendar.AID())
	token, err := s.handshake(ctx)
	if err != nil {
		return err
	}
	if err := errors.Join(s.call(ctx), s.attack(ctx, token)); err != nil {
		return err
	}
	s.say("\nEvery outcome was the right one.")
	return nil
}

// messages says what each message of a handshake does.
var messages = []struct{ typ, from, does string }{
	{wire.Hello, "planner  -> calendar", "its manifest, proof of its key, a nonce"},
	{wire.HelloAck, "calendar -> planner ", "the same, and that nonce echoed"},
	{wire.Commit, "planner  -> calendar", "a token for the calendar, the nonce signed"},
	{wire.CommitAck, "calendar -> planner ", "a token for the planner, the nonce signed"},
}

func (s *stage) handshake(ctx context.Context) (*tct.Token, error) {
	s.say("\nThe handshake")
	token, err := s.planner.Handshake(ctx, s.url)
	if err != nil {
		return nil, err
	}
	var seen [][]byte
	for _, e := range s.exchanges()[1:] { // after the manifest
		seen = append(seen, e.request, e.reply)
	}
	if len(seen) != len(messages) {
		return nil, fmt.Errorf("the handshake took %d messages", len(seen))
	}
	for i, m := range messages {
		if got := wire.Scan(seen[i]); got.Type != m.typ || got.Revision != s.revision {
			return nil, fmt.Errorf("message %d is %s at %s, not %s", i+1, got.Type, got.Revision, m.typ)
		}
		s.say("  %d. %s  %-10s  %s", i+1, m.from, strings.ToUpper(strings.TrimPrefix(m.typ, "mutual_")), m.does)
	}
	s.say("  The planner now holds %s for %.0f minutes.", strings.Join(token.Grants(), " and "), token.Expires().Sub(token.Issued()).Minutes())
	return token, nil
}

func (s *stage) call(ctx context.Context) error {
	s.say("\nA call")
	got, err := send(ctx, s.planner.Client(), http.MethodGet, s.url+"/events", nil, nil)
	if err != nil {
		return err
	}
	s.say("  GET /events  %d  %q", got.status, got.body)
	if got.status != http.StatusOK || !strings.HasSuffix(string(got.body), "for planner") {
		return errors.New("the authorised call did not succeed")
	}
	return nil
}

// freshPlanner is the planner as if restarted, so that it fetches the manifest.
func (s *stage) freshPlanner() (*peer.Peer, error) { return peer.New(s.plannerConfig) }
