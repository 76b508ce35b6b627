package aaep

import (
	"context"
	"fmt"
	"log/slog"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/go-json-experiment/json"
	"github.com/stretchr/testify/require"

	"github.com/aitp-go/aitp/aid"
	"github.com/aitp-go/aitp/internal/approval/prompt"
	"github.com/aitp-go/aitp/internal/approval/queue"
)

const (
	replying = `{"supports_confirmation_reply":true}`
	backlog  = 100
)

// A fixture is a producer that notes its verdicts and its log.
type fixture struct {
	*Producer
	t        *testing.T
	key      *aid.Key
	call     prompt.Call
	verdicts []string // "request step"
	log      strings.Builder
}

func newFixture(t *testing.T) *fixture {
	f := &fixture{t: t, key: newKey(t, aid.Ed25519)}
	f.call = prompt.Call{Caller: newKey(t, aid.Ed25519).AID(), Peer: "planner", Action: "pay.send"}
	f.Producer = New(Config{
		Key: func() *aid.Key { return f.key }, Backlog: backlog, Now: time.Now,
		Logger: slog.New(slog.NewTextHandler(&f.log, nil)),
		Decide: func(id string, v queue.Verdict) error {
			f.verdicts = append(f.verdicts, id+" "+string(v.Step))
			return nil
		},
	})
	return f
}

// run runs a test on a fake clock.
func run(t *testing.T, test func(*testing.T, *fixture)) {
	synctest.Test(t, func(t *testing.T) { test(t, newFixture(t)) })
}

func newKey(t *testing.T, algorithm aid.Algorithm) *aid.Key {
	key, err := aid.Generate(algorithm)
	require.NoError(t, err)
	return key
}

func (f *fixture) subscriber(peer string, role Role) Subscriber {
	return Subscriber{Role: role, AID: newKey(f.t, aid.Ed25519).AID(), Peer: peer}
}

func (f *fixture) start(id string) *Session {
	return f.Start(prompt.Prompt{ID: id, Call: f.call, Method: "POST", Path: "/pay", Expires: time.Now().Add(time.Minute)})
}

func (f *fixture) connect(who Subscriber, capabilities string) *Stream {
	stream, err := f.Connect(who)
	require.NoError(f.t, err)
	response, err := stream.Receive(requestFor(capabilities))
	require.NoError(f.t, err)
	require.NotEmpty(f.t, response.SubscriptionID, "%s", response.JSON)
	return stream
}

func (f *fixture) listen(who Subscriber, lastEventID string) *Stream {
	stream, err := f.Listen(who, "", lastEventID)
	require.NoError(f.t, err)
	return stream
}

// drain returns the events that come before the stream ends or idles for 5 s.
func (f *fixture) drain(stream *Stream) (events []event) {
	for {
		e, err := f.next(stream)
		if err != nil {
			return events
		}
		events = append(events, e)
	}
}

func (f *fixture) next(stream *Stream) (e event, err error) {
	ctx, cancel := context.WithTimeout(f.t.Context(), 5*time.Second)
	defer cancel()
	raw, err := stream.Next(ctx)
	if err == nil {
		require.NoError(f.t, json.Unmarshal(raw.JSON, &e))
	}
	return e, err
}

func (f *fixture) token(stream *Stream) string {
	for {
		e, err := f.next(stream)
		require.NoError(f.t, err)
		if e.ReplyToken != "" {
			return e.ReplyToken
		}
	}
}

func types(events []event) (list []string) {
	for _, e := range events {
		list = append(list, e.Type)
	}
	return list
}

func requestFor(capabilities string) []byte {
	return fmt.Appendf(nil, `{"type":"subscription.request","aaep_version":"1.0.0","subscriber_id":"test","capabilities":%s}`, capabilities)
}

func renegotiation(stream *Stream, capabilities string) []byte {
	return fmt.Appendf(nil, `{"type":"subscription.renegotiate","subscription_id":%q,"capabilities":%s}`, stream.sub.id, capabilities)
}

// acceptance is a reply; more is further members, each after a comma.
func acceptance(token, more string) []byte {
	return fmt.Appendf(nil, `{"type":"confirmation.reply","reply_token":%q,"decision":"accept","timestamp":%q%s}`,
		token, time.Now().Format(time.RFC3339Nano), more)
}

func failure(_ Response, err error) error {
	return err
}
