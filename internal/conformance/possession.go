package conformance

import (
	"crypto/rand"
	"encoding/json"
	"slices"

	"github.com/aitp-go/aitp"
	"github.com/aitp-go/aitp/internal/conformance/mint"
	"github.com/aitp-go/aitp/tct"
)

type possessionInput struct {
	Token       json.RawMessage `json:"tct_token"`
	Envelope    json.RawMessage `json:"envelope"`
	Outstanding challenges      `json:"outstanding_pop_challenges"`
}

// An exchange is a challenge about a token, followed over several steps.
type exchange struct {
	possession tct.Possession
	challenge  []byte
	issued     challenges
	responses  [][]byte
	authorized bool
}

type challenge struct {
	ID      string   `json:"tct_jti"`
	Nonce   string   `json:"nonce"`
	Expires unixTime `json:"expires_at"`
}

// challenges are those that the verifier has issued.
type challenges []challenge

// proof pairs a response with the challenges that it may answer.
func (s *subject) proof(response []byte, id string, issued challenges) tct.Proof {
	return tct.Proof{Response: response, Spend: func(nonce string) error {
		if !slices.ContainsFunc(issued, func(c challenge) bool { return c.ID == id && c.Nonce == nonce && c.Expires.After(s.now) }) {
			return aitp.Errorf(aitp.ErrPoPChallengeInvalid, "no such challenge is outstanding")
		}
		return nil
	}}
}

// verifyAsIssuer is RFC-AITP-0005 §10.5 in one step.
func (s *subject) verifyAsIssuer(in possessionInput) (r result, err error) {
	r.Effects.Authorized = new(false)
	presented, err := s.presentToken(in.Token)
	if err != nil {
		return r, err
	}
	token, err := presented.Prove(s.proof(in.Envelope, presented.Possession().ID, in.Outstanding), s.now)
	if err != nil {
		return r, err
	}
	r.Grants, r.Presenter, r.Effects.Authorized = token.Grants(), token.Subject(), new(true)
	return r, nil
}

// beginExchange takes up the token that the following steps are about.
func (s *subject) beginExchange(token json.RawMessage) error {
	if s.revision == aitp.V01 {
		// These fixtures address the token to its issuer, which RFC-AITP-0005 §2
		// forbids and the library refuses. They test only the exchange.
		claims := peekToken(token)
		s.exchange = &exchange{possession: tct.Possession{
			Revision: s.revision, ID: claims.ID, Verifier: claimedKey(claims.Issuer).AID(), Holder: claimedKey(claims.Subject).AID(),
		}}
		return present("tct_token", token)
	}
	presented, err := s.presentToken(token)
	if err == nil {
		s.exchange = &exchange{possession: presented.Possession()}
	}
	return err
}

// challengeHolder has the verifier issue a challenge, with this nonce if given.
func (s *subject) challengeHolder(nonce []byte) (result, error) {
	x := s.exchange
	key, err := testKey(x.possession.Verifier.String())
	if err != nil {
		return result{}, err
	}
	c := challenge{ID: x.possession.ID, Expires: unixTime{s.now.Add(tct.ChallengeLifetime)}}
	if x.challenge, c.Nonce, err = x.possession.Challenge(key, s.now, drawing(nonce)); err != nil {
		return result{}, err
	}
	x.issued = append(x.issued, c)
	return x.result(), nil
}

func (x *exchange) result() result {
	return result{Effects: sideEffects{Challenged: new(x.challenge != nil), Authorized: new(x.authorized)}}
}

var errNoExchange = cannotRun("no earlier step presented a token")

func (s *subject) issueChallenge(in possessionInput) (result, error) {
	if err := s.beginExchange(in.Token); err != nil {
		return result{}, err
	}
	nonce, err := ownNonce("", peek[envelopeView](in.Envelope).Payload.Nonce)
	if err != nil {
		return result{}, err
	}
	return s.challengeHolder(nonce)
}

// produceResponse answers the challenge as the holder. The fixture's own answer
// is kept beside ours, and the verifier must accept both.
func (s *subject) produceResponse(in possessionInput) (result, error) {
	x := s.exchange
	if x == nil {
		return result{}, errNoExchange
	}
	key, err := testKey(x.possession.Holder.String())
	if err != nil {
		return result{}, err
	}
	response, err := x.possession.Respond(key, x.challenge, s.now, rand.Reader)
	if err != nil {
		return result{}, err
	}
	if x.responses = [][]byte{response}; in.Envelope != nil {
		x.responses = append(x.responses, in.Envelope)
	}
	return x.result(), nil
}

func (s *subject) verifyResponse(in possessionInput) (result, error) {
	switch {
	case s.exchange == nil:
		return result{}, errNoExchange
	case in.Envelope != nil:
		return s.settle(in.Envelope)
	case s.exchange.responses == nil:
		return result{}, cannotRun("no earlier step produced a response")
	}
	return s.settle(s.exchange.responses...)
}

func (s *subject) withholdResponse(struct{}) (result, error) {
	if s.exchange == nil {
		return result{}, errNoExchange
	}
	return s.settle(nil)
}

// settle authorizes the holder, and spends the challenge, if every response is good.
func (s *subject) settle(responses ...[]byte) (result, error) {
	x := s.exchange
	x.authorized = false
	for _, response := range responses {
		if err := x.possession.Verify(s.proof(response, x.possession.ID, x.issued), s.now); err != nil {
			return x.result(), err
		}
	}
	x.authorized, x.issued = true, nil
	return x.result(), nil
}

// authorizeInvocation takes an application's request, which is signed like an
// envelope but is not one. If the request alone does not satisfy the library,
// the verifier issues a challenge.
func (s *subject) authorizeInvocation(in possessionInput) (result, error) {
	input, err := mint.EnvelopeInput(in.Envelope)
	if err != nil {
		return result{}, cannotRun("the request: %v", err)
	}
	e := peek[envelopeView](in.Envelope)
	if !e.Signature.Verify(claimedKey(e.Sender.AID), input) {
		return result{}, aitp.Errorf(aitp.ErrInvalidSignature, "the request is not signed by its sender")
	}
	if err := s.beginExchange(in.Token); err != nil {
		return result{}, err
	}
	if err := permit(peekToken(in.Token).Grants, e.Payload.Capability); err != nil {
		return s.exchange.result(), err
	}
	if r, err := s.settle(nil); err == nil {
		return r, nil
	}
	return s.challengeHolder(nil)
}

func (s *subject) expectChallenge(struct{}) (result, error) {
	if s.exchange == nil {
		return result{}, errNoExchange
	}
	return s.exchange.result(), nil
}
