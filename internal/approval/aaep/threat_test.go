package aaep

// The threats of AAEP §10.2.2 that the producer's core answers. T3 and T5 need
// a whole request, and are tested in package approval.

import (
	"bytes"
	"encoding/base64"
	"errors"
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/go-json-experiment/json"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/aitp-go/aitp/aid"
	"github.com/aitp-go/aitp/internal/approval/queue"
)

func TestT1AStolenTokenDecidesNothing(t *testing.T) {
	run(t, func(t *testing.T, f *fixture) {
		owner, other := f.subscriber("desk", Approver), f.subscriber("desk", Approver)
		asAuditor := owner
		asAuditor.Role = Auditor
		stream, second := f.listen(owner, ""), f.connect(owner, replying)
		f.start("a")
		token := f.token(stream)

		assert.Equal(t, ErrReplyIgnored, failure(f.Post(other, acceptance(token, ""))))
		assert.Equal(t, ErrReplyIgnored, failure(f.Post(asAuditor, acceptance(token, ""))))
		assert.Equal(t, ErrReplyIgnored, failure(second.Receive(acceptance(token, ""))))
		assert.Equal(t, ErrReplyIgnored, failure(f.Post(owner, acceptance(f.token(second), ""))))
		assert.Equal(t, ErrReplyIgnored, failure(f.Post(owner, acceptance("", ""))))
		assert.Equal(t, ErrDenied, failure(f.Post(Subscriber{Role: Approver}, acceptance(token, ""))))
		assert.Empty(t, f.verdicts)
		assert.Equal(t, 5, strings.Count(f.log.String(), "ignored a reply"))
		assert.NotContains(t, f.log.String(), token)

		assert.NoError(t, failure(f.Post(owner, acceptance(token, ""))))
		assert.Equal(t, []string{"a approved"}, f.verdicts)
	})
}

func TestT1NobodyApprovesTheirOwnRequest(t *testing.T) {
	run(t, func(t *testing.T, f *fixture) {
		delegator, newKey, colleague := f.subscriber("boss", Approver), f.subscriber("planner", Approver), f.subscriber("planner", Approver)
		f.call.DelegatedBy, f.call.Subject = []aid.AID{delegator.AID}, "agent-7"
		newKey.Subject, colleague.Subject = "agent-7", "agent-8"
		f.start("a")
		for _, who := range []Subscriber{{Role: Approver, AID: f.call.Caller, Peer: "desk"}, delegator, newKey, f.subscriber("desk", Auditor)} {
			stream := f.connect(who, replying)
			assert.Equal(t, []string{sessionStarted, stateChanged}, types(f.drain(stream)), "%v", who)
			stream.Close()
		}
		assert.Empty(t, f.verdicts, "they were never entitled, so their leaving rejects nothing")
		assert.NotEmpty(t, f.token(f.connect(colleague, replying)))
	})
}

// A delegatee has no subject, so any subject of the rule may be its delegator.
func TestT1NobodyApprovesTheirDelegateeUnderANewKey(t *testing.T) {
	run(t, func(t *testing.T, f *fixture) {
		delegator, newKey := f.subscriber("planner", Approver), f.subscriber("planner", Approver)
		delegator.Subject, newKey.Subject = "agent-7", "agent-7"
		f.call.DelegatedBy = []aid.AID{delegator.AID}
		f.start("a")
		assert.Equal(t, []string{sessionStarted, stateChanged}, types(f.drain(f.connect(newKey, replying))))
		assert.NotEmpty(t, f.token(f.connect(f.subscriber("desk", Approver), replying)))
	})
}

func TestT2ATokenWorksOnceForItsOwnRequest(t *testing.T) {
	run(t, func(t *testing.T, f *fixture) {
		first, second := f.connect(f.subscriber("one", Approver), replying), f.connect(f.subscriber("two", Approver), replying)
		f.start("a")
		captured, rival := acceptance(f.token(first), ""), acceptance(f.token(second), "")
		assert.NotEqual(t, captured, rival)
		require.NoError(t, failure(first.Receive(captured)))

		ended := f.start("b")
		stale := f.token(first)
		assert.ErrorIs(t, failure(first.Receive(captured)), ErrReplyIgnored)
		assert.ErrorIs(t, failure(second.Receive(rival)), ErrReplyIgnored)
		ended.Rejected(queue.CallerLeft, "")
		assert.ErrorIs(t, failure(first.Receive(acceptance(stale, ""))), ErrReplyIgnored)

		f.start("c")
		late := f.token(first)
		time.Sleep(time.Minute)
		assert.ErrorIs(t, failure(first.Receive(acceptance(late, ""))), ErrReplyIgnored)
		assert.Equal(t, []string{"a approved"}, f.verdicts)
	})
}

func TestT4TheAgreedRateHolds(t *testing.T) {
	run(t, func(t *testing.T, f *fixture) {
		stream := f.connect(f.subscriber("desk", Auditor), `{"max_events_per_second":2}`)
		for range 5 {
			f.start("a")
		}
		began := time.Now()
		for i := range 10 {
			_, err := f.next(stream)
			require.NoError(t, err)
			assert.InDelta(t, float64(i)/2, time.Since(began).Seconds(), 0.001)
		}
	})
}

func TestT4AConfirmationIsNeitherDelayedNorReordered(t *testing.T) {
	run(t, func(t *testing.T, f *fixture) {
		stream := f.connect(f.subscriber("desk", Approver), `{"max_events_per_second":1,"supports_confirmation_reply":true}`)
		began := time.Now()
		first := f.start("a")
		f.token(stream)
		first.Rejected(queue.Denied, "")
		f.start("b")
		for _, want := range []string{sessionStarted, stateChanged, awaitingConfirmation} {
			e, err := f.next(stream)
			require.NoError(t, err)
			assert.Equal(t, want, e.Type)
		}
		assert.Zero(t, time.Since(began))

		e, err := f.next(stream)
		require.NoError(t, err)
		assert.Equal(t, sessionCancelled, e.Type)
		assert.InDelta(t, 4, time.Since(began).Seconds(), 0.001, "the four early events are paid for")
	})
}

func TestT6TheManifestIsSignedByTheCurrentAID(t *testing.T) {
	f := newFixture(t)
	for algorithm, name := range map[aid.Algorithm]string{aid.Ed25519: "EdDSA", aid.P256: "ES256"} {
		f.key = newKey(t, algorithm)
		manifest, err := f.Manifest()
		require.NoError(t, err)
		parts := strings.Split(manifest.JWS, ".")
		require.Len(t, parts, 3)
		decoded := make([][]byte, 3)
		for i, part := range parts {
			decoded[i], err = base64.RawURLEncoding.DecodeString(part)
			require.NoError(t, err)
		}
		assert.JSONEq(t, fmt.Sprintf(`{"alg":%q,"kid":%q,"typ":"aaep-manifest+jws"}`, name, f.key.AID()), string(decoded[0]))
		var body identity
		require.NoError(t, json.Unmarshal(decoded[1], &body))
		assert.Equal(t, f.key.AID().String(), body.AgentID)

		input := []byte(parts[0] + "." + parts[1])
		assert.True(t, f.key.PublicKey().VerifyJWS(input, decoded[2]))
		assert.False(t, newKey(t, algorithm).PublicKey().VerifyJWS(input, decoded[2]))
	}
}

func TestT7ExtensionsAreInert(t *testing.T) {
	run(t, func(t *testing.T, f *fixture) {
		stream, err := f.Connect(f.subscriber("desk", Approver))
		require.NoError(t, err)
		response, err := stream.Receive(requestFor(`{"supports_confirmation_reply":true,"auto":{"default_decision":"accept"}}`))
		require.NoError(t, err)
		assert.Contains(t, string(response.JSON), `"honored_capabilities":{"supports_confirmation_reply":true}`)

		f.start("a")
		reject := bytes.Replace(acceptance(f.token(stream), `,"Decision":"accept","extensions":{"x":{"decision":"accept"}}`), []byte("accept"), []byte("reject"), 1)
		require.NoError(t, failure(stream.Receive(reject)))

		f.start("b")
		token := f.token(stream)
		assert.ErrorIs(t, failure(stream.Receive(acceptance(token, `,"decision":"reject"`))), ErrMalformed)
		require.NoError(t, failure(stream.Receive(acceptance(token, `,"modified_action":{"amount":1}`))))
		assert.Equal(t, []string{"a denied", "b denied"}, f.verdicts)
	})
}

func TestT8ASubscriptionIDIsNoCredential(t *testing.T) {
	run(t, func(t *testing.T, f *fixture) {
		owner, thief := f.subscriber("desk", Approver), f.subscriber("desk", Approver)
		stream := f.listen(owner, "")
		f.start("a")
		token, id := f.token(stream), stream.sub.id

		_, err := f.Listen(thief, id, "")
		assert.ErrorIs(t, err, ErrUnknown)
		closing := fmt.Appendf(nil, `{"type":"subscription.close","subscription_id":%q}`, id)
		assert.ErrorIs(t, failure(f.Post(thief, closing)), ErrUnknown)
		assert.ErrorIs(t, failure(f.Post(thief, renegotiation(stream, `{}`))), ErrUnknown)
		assert.ErrorIs(t, failure(f.Post(thief, acceptance(token, `,"subscription_id":"`+id+`"`))), ErrReplyIgnored)
		assert.ErrorIs(t, failure(f.Post(owner, acceptance(token, `,"subscription_id":"sub_other"`))), ErrReplyIgnored)
		assert.Empty(t, f.verdicts)

		require.NoError(t, failure(f.Post(owner, closing)))
		assert.Equal(t, []string{"a approver_left"}, f.verdicts)
	})
}

func TestT8ARevokedSubscriberNeitherReadsNorDecides(t *testing.T) {
	run(t, func(t *testing.T, f *fixture) {
		var revoked error
		who := f.subscriber("desk", Approver)
		who.Recheck = func() error { return revoked }
		replier, reader := f.connect(who, replying), f.connect(who, replying)
		f.start("a")
		token := f.token(replier)

		revoked = errors.New("revoked")
		assert.ErrorIs(t, failure(replier.Receive(acceptance(token, ""))), ErrDenied)
		_, err := f.next(reader)
		assert.ErrorIs(t, err, ErrDenied)
		assert.Equal(t, []string{"a approver_left"}, f.verdicts)
	})
}

func TestT8AnIdleSubscriberIsDroppedWithItsGrant(t *testing.T) {
	run(t, func(t *testing.T, f *fixture) {
		who, expires := f.subscriber("desk", Approver), time.Now().Add(2500*time.Millisecond)
		who.Recheck = func() error {
			if time.Now().After(expires) {
				return errors.New("expired")
			}
			return nil
		}
		stream := f.listen(who, "")
		_, err := f.next(stream)
		assert.ErrorIs(t, err, ErrDenied)

		f.start("a")
		assert.Empty(t, f.drain(stream))
		assert.Empty(t, f.verdicts, "the request waits for the approver to come back")
	})
}

func TestT4LocalAuditorsCannotCrowdOutApprovers(t *testing.T) {
	run(t, func(t *testing.T, f *fixture) {
		auditor := Subscriber{Role: Auditor, Local: "loopback URL"}
		for range maxPerSubscriber {
			f.listen(auditor, "")
		}
		_, err := f.Listen(auditor, "", "")
		assert.ErrorIs(t, err, ErrFull)
		_, err = f.Listen(Subscriber{Role: Approver, Local: auditor.Local}, "", "")
		assert.NoError(t, err)
	})
}
