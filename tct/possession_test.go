package tct_test

import (
	"crypto/rand"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/aitp-go/aitp"
	"github.com/aitp-go/aitp/aid"
	"github.com/aitp-go/aitp/internal/testkit"
	"github.com/aitp-go/aitp/tct"
)

// A trial is alice challenging bob about his token.
type trial struct {
	tct.Possession
	bob                        *aid.Key
	nonce, challenge, response string
	spent                      int
}

func newTrial(s testkit.Suite) *trial {
	x := &trial{Possession: s.Token().Possession(), bob: s.Key("bob")}
	challenge, nonce, err := x.Challenge(s.Key("alice"), testkit.Now, strings.NewReader("a 16-byte nonce.and a message ID"))
	x.challenge, x.nonce = string(testkit.Must(challenge, err)), nonce
	x.response = string(testkit.Must(x.Respond(x.bob, challenge, testkit.Now, strings.NewReader("a new message ID"))))
	return x
}

func (x *trial) respond(challenge string) error {
	_, err := x.Respond(x.bob, []byte(challenge), testkit.Now, rand.Reader)
	return err
}

func (x *trial) verify(response string) error {
	// The channel is bob's, and must not excuse a bad response.
	return x.Verify(tct.Proof{Channel: x.Holder, Response: []byte(response), Spend: func(nonce string) error {
		if x.spent++; nonce != x.nonce || x.spent > 1 {
			return aitp.ErrPoPChallengeInvalid
		}
		return nil
	}}, testkit.Now)
}

func TestAChallengeIsGoodOnce(t *testing.T) {
	testkit.Each(t, func(t *testing.T, s testkit.Suite) {
		x := newTrial(s)
		assert.Equal(t, testkit.Sign(x.bob, []byte("a 16-byte nonce.")), testkit.Get[string](x.response, "payload.pop_signature"))
		testkit.Code(t, aitp.ErrPoPChallengeInvalid, x.Verify(tct.Proof{Response: []byte(x.response)}, testkit.Now))
		testkit.Code(t, testkit.OK, x.verify(x.response))
		testkit.Code(t, aitp.ErrPoPChallengeInvalid, x.verify(x.response))
	})
}

func TestProofByTheChannel(t *testing.T) {
	testkit.Each(t, func(t *testing.T, s testkit.Suite) {
		presented := testkit.Must(verifierOf(s).Verify(s.Token().Encoded(), testkit.Now))
		for channel, want := range map[aid.AID]aitp.Code{
			s.AID("bob"): testkit.OK, s.AID("alice"): aitp.ErrPoPResponseInvalid, {}: aitp.ErrPoPResponseInvalid,
		} {
			token, err := presented.Prove(tct.Proof{Channel: channel}, testkit.Now)
			testkit.Code(t, want, err)
			assert.Equal(t, err == nil, token != nil)
		}
	})
	testkit.Code(t, aitp.ErrPoPResponseInvalid, tct.Possession{}.Verify(tct.Proof{}, testkit.Now))
}

func TestAChallengeHasOnlyTheMembersOfTheRFC(t *testing.T) {
	testkit.Each(t, func(t *testing.T, s testkit.Suite) {
		x := newTrial(s)
		assert.Equal(t, testkit.Object{"tct_jti": x.ID, "nonce": x.nonce}, testkit.Get[testkit.Object](x.challenge, "payload"))
	})
}

func TestRespond(t *testing.T) {
	testkit.Each(t, func(t *testing.T, s testkit.Suite) {
		x, now := newTrial(s), testkit.Now.Unix()
		resign := func(edits ...testkit.Edit) string { return testkit.Resign(s.Key("alice"), x.challenge, edits...) }
		cases{"with expires_at": resign(set("payload.expires_at", now+60))}.Expect(t, testkit.OK, x.respond)
		cases{
			"another verifier's": testkit.Resign(s.Key("carol"), x.challenge, set("sender.agent_id", s.AID("carol"))),
			"forged":             testkit.Resign(s.Key("carol"), x.challenge),
			"another token's":    resign(set("payload.tct_jti", testkit.ID(2))),
			"stale":              resign(set("timestamp", now-301)),
			"long expired":       resign(set("payload.expires_at", now-300)),
			"another type":       resign(set("message_type", "tct")),
			"unknown member":     resign(set("payload.more", 1)),
			"too large":          x.challenge + strings.Repeat(" ", 64<<10),
		}.Expect(t, aitp.ErrPoPChallengeInvalid, x.respond)
	})
}

func TestTrap1AChallengeIsExactly16Bytes(t *testing.T) {
	testkit.Each(t, func(t *testing.T, s testkit.Suite) {
		x := newTrial(s)
		for _, size := range []int{0, 15, 17, 32, 400} {
			nonce := testkit.B64.EncodeToString(make([]byte, size))
			testkit.Code(t, aitp.ErrPoPChallengeInvalid, x.respond(testkit.Resign(s.Key("alice"), x.challenge, set("payload.nonce", nonce))))
		}
	})
}

func TestABadResponseSpendsNoChallenge(t *testing.T) {
	testkit.Each(t, func(t *testing.T, s testkit.Suite) {
		x, carol := newTrial(s), s.Key("carol")
		resign := func(edits ...testkit.Edit) string { return testkit.Resign(x.bob, x.response, edits...) }
		cases{
			"empty":               "",
			"the challenge":       x.challenge,
			"another token's":     resign(set("payload.tct_jti", testkit.ID(2))),
			"stale":               resign(set("timestamp", testkit.Now.Unix()-301)),
			"another nonce":       resign(set("payload.nonce_echo", strings.Repeat("A", 22))),
			"the nonce undecoded": resign(set("payload.pop_signature", testkit.Sign(x.bob, []byte(x.nonce)))),
			"another's signature": resign(set("payload.pop_signature", testkit.Sign(carol, []byte("a 16-byte nonce.")))),
			"unknown member":      resign(set("payload.more", 1)),
		}.Expect(t, aitp.ErrPoPResponseInvalid, x.verify)
		assert.Zero(t, x.spent)
	})
}

// Any peer gets bob's signature over a nonce of its choice from a handshake.
func TestTrap15ABarePoPSignatureProvesNothing(t *testing.T) {
	testkit.Each(t, func(t *testing.T, s testkit.Suite) {
		x, carol := newTrial(s), s.Key("carol")
		cases{
			"in bob's name":   testkit.Resign(carol, x.response),
			"in her own name": testkit.Resign(carol, x.response, set("sender.agent_id", carol.AID())),
		}.Expect(t, aitp.ErrPoPResponseInvalid, x.verify)
	})
}

func FuzzPossession(f *testing.F) {
	var trials []*trial
	for i, s := range testkit.Suites {
		trials = append(trials, newTrial(s))
		f.Add(uint(i), trials[i].challenge)
		f.Add(uint(i), trials[i].response)
	}
	f.Fuzz(func(t *testing.T, n uint, message string) {
		x := *trials[n%uint(len(trials))]
		if response, err := x.Respond(x.bob, []byte(message), testkit.Now, rand.Reader); err == nil {
			require.Equal(t, testkit.Body(x.response)["payload"], testkit.Body(response)["payload"])
		} else {
			require.Equal(t, aitp.ErrPoPChallengeInvalid, aitp.CodeOf(err))
		}
		if err := x.verify(message); err == nil {
			require.Equal(t, testkit.Body(x.response)["payload"], testkit.Body(testkit.Canonical(testkit.Decode(message)))["payload"])
		} else {
			require.Equal(t, aitp.ErrPoPResponseInvalid, aitp.CodeOf(err))
		}
	})
}
