package kat_test

import (
	"os"
	"path/filepath"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/aitp-go/aitp"
	"github.com/aitp-go/aitp/aid"
	"github.com/aitp-go/aitp/denylist"
	"github.com/aitp-go/aitp/identity"
	"github.com/aitp-go/aitp/internal/testenv"
	"github.com/aitp-go/aitp/internal/testkit"
	"github.com/aitp-go/aitp/internal/wire"
	"github.com/aitp-go/aitp/tct"
)

// An exchange is a handshake between two other programs, and what came of it.
type exchange struct {
	MadeWith string        `json:"made_with"`
	Revision aitp.Revision `json:"revision"`
	Now      int64         `json:"now"`
	Parties  struct {
		Initiator seeded `json:"initiator"`
		Responder seeded `json:"responder"`
		Delegatee seeded `json:"delegatee"`
	} `json:"parties"`
	InitiatorManifest string `json:"initiator_manifest"`
	ResponderManifest string `json:"responder_manifest"`
	Hello             string `json:"hello"`
	HelloAck          string `json:"hello_ack"`
	Commit            string `json:"commit"`
	CommitAck         string `json:"commit_ack"`
	Token             string `json:"token_held_by_initiator"`
	Challenge         string `json:"pop_challenge_payload"`
	Response          string `json:"pop_response_payload"`
	Delegation        string `json:"delegation_to_delegatee"`
	Revocations       string `json:"responder_revocation_list"`
}

func TestOwnExchanges(t *testing.T) {
	exchanges := decode[table](t, ownVectors).Exchanges
	require.NotEmpty(t, exchanges)
	for name, x := range exchanges {
		t.Run(name, x.check)
	}
}

func TestRecordedExchanges(t *testing.T) {
	paths := testkit.Must(filepath.Glob(filepath.Join(testenv.Conformance(t, "recorded"), "*")))
	require.NotEmpty(t, paths)
	for _, path := range paths {
		t.Run(filepath.Base(path), decode[exchange](t, testkit.Must(os.ReadFile(path))).check)
	}
}

func (x exchange) check(t *testing.T) {
	now := time.Unix(x.Now, 0)
	initiator := x.agent(t, x.Parties.Initiator, x.InitiatorManifest, x.Hello, x.Commit)
	responder := x.agent(t, x.Parties.Responder, x.ResponderManifest, x.HelloAck, x.CommitAck)
	token := x.replay(t, initiator, responder)
	assert.Equal(t, x.Revision, token.Revision())
	assert.Equal(t, canonical(x.Token), token.Encoded())

	presented, err := tct.NewVerifier(testkit.Revisions, responder.Key.PublicKey()).Verify(x.Token, now)
	require.NoError(t, err)
	if x.Challenge != "" {
		x.checkChallenge(t, presented, initiator.Key, responder.Key)
	}
	d := checkDelegation(t, initiator.Key, token, x.Delegation, now)
	assert.Equal(t, x.Parties.Delegatee.key(t).AID(), d.Delegatee.AID)

	list := checkList(t, responder.Key, x.Revocations)
	assert.True(t, list.Contains(token.ID()))
	_, err = denylist.Policy{Mode: denylist.FailOpen}.Decide(list, denylist.Query{Issuer: token.Issuer(), ID: token.ID()}, now)
	testkit.Code(t, aitp.ErrTCTRevoked, err)
}

// agent returns one party, set to draw the nonce and the IDs that it drew then.
func (x exchange) agent(t *testing.T, party seeded, manifest, introduction, commit string) *testkit.Agent {
	a := testkit.V03.Agent("recorded")
	a.Key, a.Clock = party.key(t), time.Unix(x.Now, 0)
	a.Manifest = checkManifest(t, a.Key, manifest, a.Clock)
	a.Prover = identity.Pinned{Subject: a.Manifest.Claims().Hint.Subject}
	var tokenID string
	if x.Revision == aitp.V01 {
		tokenID = testkit.Get[string](commit, "payload.tct_for_peer.tct.jti")
	} else {
		tokenID = testkit.Get[string](testkit.Get[string](commit, "payload.tct"), "jti")
	}
	a.Rand = draws(
		fromBase64(testkit.Get[string](introduction, "payload.pop_nonce")), fromUUID(testkit.Get[string](introduction, "message_id")),
		fromUUID(tokenID), fromUUID(testkit.Get[string](commit, "message_id")))
	return a
}

// replay gives each side the other's recorded messages. It must answer with its
// own recorded ones, to the byte.
func (x exchange) replay(t *testing.T, initiator, responder *testkit.Agent) *tct.Token {
	testkit.Acquaint(initiator, responder)
	state, hello := initiator.Hello(responder)
	assert.Equal(t, canonical(x.Hello), string(hello))

	helloAck, _, err := responder.Receive(initiator.Address, []byte(x.Hello))
	require.NoError(t, err)
	assert.Equal(t, canonical(x.HelloAck), string(helloAck))

	commit, _, err := state.Commit(t.Context(), []byte(x.HelloAck))
	require.NoError(t, err)
	assert.Equal(t, canonical(x.Commit), string(commit))

	commitAck, _, err := responder.Receive(initiator.Address, []byte(x.Commit))
	require.NoError(t, err)
	assert.Equal(t, canonical(x.CommitAck), string(commitAck))

	result, err := state.Finish([]byte(x.CommitAck))
	require.NoError(t, err)
	return result.Received
}

// checkChallenge compares payloads, since their envelopes were not recorded.
func (x exchange) checkChallenge(t *testing.T, presented tct.Presented, holder, issuer *aid.Key) {
	now, p := time.Unix(x.Now, 0), presented.Possession()
	payload := func(envelope []byte) string {
		return string(testkit.Must(wire.ParseEnvelope(envelope, x.Revision)).Payload().Bytes())
	}
	challenge, nonce, err := p.Challenge(issuer, now, draws(fromBase64(testkit.Get[string](x.Challenge, "nonce"))))
	require.NoError(t, err)
	// The SDK adds a member that RFC-AITP-0005 §6.1 lacks, and the reference CLI refuses.
	assert.Equal(t, testkit.Tamper(x.Challenge, testkit.Delete("expires_at")), payload(challenge))

	response, err := p.Respond(holder, challenge, now, draws())
	require.NoError(t, err)
	assert.Equal(t, canonical(x.Response), payload(response))

	_, err = presented.Prove(answering(t, nonce, response), now)
	assert.NoError(t, err)
}

// answering is the proof that a response makes, if it spends this nonce.
func answering(t *testing.T, nonce string, response []byte) tct.Proof {
	return tct.Proof{Response: response, Spend: func(spent string) error {
		assert.Equal(t, nonce, spent)
		return nil
	}}
}
