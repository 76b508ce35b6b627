package aaep

import (
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/go-json-experiment/json/jsontext"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/aitp-go/aitp/internal/approval/queue"
)

var opening = []string{sessionStarted, stateChanged, awaitingConfirmation}

func TestFilters(t *testing.T) {
	for filter, want := range map[string][]string{
		`{"include":["aaep:agent.tool.*"]}`:                                         {awaitingConfirmation, toolInvoked, toolCompleted, sessionErrored},
		`{"include":["aaep:agent.tool.*"],"exclude":["aaep:agent.tool.completed"]}`: {awaitingConfirmation, toolInvoked, sessionErrored},
		`{"include":["aaep:agent.tool"]}`:                                           {awaitingConfirmation, sessionErrored},
		`{"include":[]}`:                                                            {awaitingConfirmation, sessionErrored},
		`{"exclude":["*"]}`:                                                         {awaitingConfirmation, sessionErrored},
	} {
		run(t, func(t *testing.T, f *fixture) {
			stream := f.connect(f.subscriber("desk", Approver), `{"supports_confirmation_reply":true,"event_filters":`+filter+`}`)
			session := f.start("a")
			session.Forwarded("desk")
			session.Completed(500)
			assert.Equal(t, want, types(f.drain(stream)), filter)
		})
	}
}

func TestOnlyTheLastApproverLeavingRejects(t *testing.T) {
	run(t, func(t *testing.T, f *fixture) {
		f.start("a")
		first, second := f.listen(f.subscriber("one", Approver), ""), f.connect(f.subscriber("two", Approver), replying)
		f.connect(f.subscriber("reader", Auditor), replying)
		f.connect(f.subscriber("mute", Approver), `{}`)
		token := f.token(first)

		first.Close()
		assert.ErrorIs(t, failure(f.Post(first.who, acceptance(token, ""))), ErrReplyIgnored)
		assert.Empty(t, f.verdicts)
		require.NoError(t, failure(second.Receive(renegotiation(second, `{"supports_confirmation_reply":false}`))))
		assert.Equal(t, []string{"a approver_left"}, f.verdicts)
	})
}

func TestRenegotiation(t *testing.T) {
	run(t, func(t *testing.T, f *fixture) {
		stream := f.connect(f.subscriber("desk", Approver), `{"max_events_per_second":5,"languages":["yo","en-GB"]}`)
		f.start("a")
		response, err := stream.Receive(renegotiation(stream, replying))
		require.NoError(t, err)
		assert.Contains(t, string(response.JSON), `{"max_events_per_second":5,"languages":["en-GB"],"supports_confirmation_reply":true}`)
		assert.NotEmpty(t, f.token(stream))

		response, err = stream.Receive(renegotiation(stream, `{"max_events_per_second":0}`))
		require.NoError(t, err)
		assert.Contains(t, string(response.JSON), "capabilities_incompatible")
		_, err = f.next(stream)
		assert.ErrorIs(t, err, ErrClosed)
	})
}

func TestRenegotiatedFiltersApplyToWhatTheRateHeldBack(t *testing.T) {
	run(t, func(t *testing.T, f *fixture) {
		stream := f.connect(f.subscriber("desk", Auditor), `{"max_events_per_second":1}`)
		session := f.start("a")
		session.Forwarded("desk")
		session.Completed(500)
		require.NoError(t, failure(stream.Receive(renegotiation(stream, `{"event_filters":{"include":["aaep:agent.tool.*"]}}`))))
		assert.Equal(t, []string{toolInvoked, toolCompleted, sessionErrored}, types(f.drain(stream)))
	})
}

func TestAToolThatNeverAnswersHasTimedOut(t *testing.T) {
	for status, want := range map[int]string{200: "success", 502: "error", 0: "timeout"} {
		run(t, func(t *testing.T, f *fixture) {
			stream := f.connect(f.subscriber("desk", Auditor), `{"event_filters":{"include":["aaep:agent.tool.completed"]}}`)
			session := f.start("a")
			session.Forwarded("desk")
			session.Completed(status)
			assert.Equal(t, want, f.drain(stream)[0].Status)
		})
	}
}

func TestResume(t *testing.T) {
	run(t, func(t *testing.T, f *fixture) {
		who := f.subscriber("desk", Approver)
		broken := f.listen(who, "")
		first := f.start("a")
		seen := f.drain(broken)

		stream := f.listen(who, seen[0].ID)
		assert.Equal(t, seen[1:], f.drain(stream), "it takes over from a stream that has not noticed its end")
		broken.Close()
		assert.Empty(t, f.verdicts)

		stream.Close()
		first.Rejected(queue.ApproverLeft, "")
		f.start("b")
		stream = f.listen(who, seen[2].ID)
		assert.Equal(t, append([]string{sessionCancelled}, opening...), types(f.drain(stream)))

		stranger := f.listen(f.subscriber("desk", Approver), seen[0].ID)
		assert.Equal(t, opening, types(f.drain(stranger)), "another's event ID gives only what is open")

		stream.Close()
		time.Sleep(resumeWindow)
		_, err := f.Listen(who, stream.sub.id, "")
		assert.ErrorIs(t, err, ErrUnknown)
	})
}

func TestASlowSubscriberHoldsNobodyUp(t *testing.T) {
	run(t, func(t *testing.T, f *fixture) {
		slow, quick := f.connect(f.subscriber("slow", Approver), replying), f.connect(f.subscriber("quick", Approver), replying)
		for range backlog {
			f.start("a").Rejected(queue.Denied, "")
			require.Len(t, f.drain(quick), 4)
		}
		_, err := f.next(slow)
		assert.ErrorIs(t, err, ErrTooSlow)
	})
}

func TestSubscriptionsAreBounded(t *testing.T) {
	run(t, func(t *testing.T, f *fixture) {
		var last *Stream
		for range maxPerSubscriber {
			last = f.listen(f.subscriber("desk", Auditor), "")
		}
		_, err := f.Connect(f.subscriber("desk", Auditor))
		assert.ErrorIs(t, err, ErrFull, "a new key under one rule shares its limit")
		last.Close()
		f.listen(f.subscriber("desk", Auditor), "")

		for i := maxPerSubscriber; i < maxSubscriptions; i++ {
			f.listen(f.subscriber(fmt.Sprint(i), Auditor), "")
		}
		response, err := f.Post(f.subscriber("late", Auditor), requestFor(`{}`))
		require.NoError(t, err)
		assert.Contains(t, string(response.JSON), `"rate_limit"`)
		assert.Len(t, f.subscriptions, maxSubscriptions)
	})
}

func TestCloseDeliversTheCancellationFirst(t *testing.T) {
	run(t, func(t *testing.T, f *fixture) {
		stream := f.connect(f.subscriber("desk", Approver), replying)
		session := f.start("a")
		f.Close([]string{"a"}, "Stopping.")
		session.Rejected(queue.Shutdown, "Stopping.")
		assert.Equal(t, []string{sessionStarted, stateChanged, awaitingConfirmation, sessionCancelled}, types(f.drain(stream)))
		_, err := f.next(stream)
		assert.ErrorIs(t, err, ErrClosed)
		_, err = f.Connect(stream.who)
		assert.ErrorIs(t, err, ErrClosed)
	})
}

// No message approves without the token, and every response is JSON.
func FuzzReceive(f *testing.F) {
	f.Add(string(acceptance("TOKEN", "")))
	f.Add(`{"type":"confirmation.reply","reply_token":"TOKEN","decision":"accept","timestamp":"2000-01-01T00:00:00Z"}`)
	f.Add(string(requestFor(`{"max_events_per_second":null,"languages":["en"],"event_filters":{"include":["*"]}}`)))
	f.Add(`{"type":"subscription.renegotiate","subscription_id":"SUB","capabilities":null}`)
	f.Add(`{"type":"subscription.close","subscription_id":"SUB"}`)
	f.Fuzz(func(t *testing.T, text string) {
		f := newFixture(t)
		stream := f.connect(f.subscriber("desk", Approver), replying)
		f.start("a")
		token := f.token(stream)
		response, err := stream.Receive([]byte(strings.NewReplacer("TOKEN", token, "SUB", stream.sub.id).Replace(text)))
		if err != nil {
			require.NotContains(t, err.Error(), token)
			require.Empty(t, f.verdicts)
		}
		require.True(t, response.JSON == nil || jsontext.Value(response.JSON).IsValid())
		if !strings.Contains(text, "TOKEN") {
			require.NotContains(t, f.verdicts, "a approved")
		}
	})
}
