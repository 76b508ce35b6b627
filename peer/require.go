package peer

import (
	"context"
	"crypto/rand"
	"crypto/sha256"
	"errors"
	"fmt"
	"log/slog"
	"net/http"

	"github.com/aitp-go/aitp"
	"github.com/aitp-go/aitp/internal/wire"
	"github.com/aitp-go/aitp/tct"
)

var (
	errNoToken        = aitp.Errorf(aitp.ErrTCTMissing, "the request needs one token in x-aitp-tct")
	errNeedsChallenge = aitp.Errorf(aitp.ErrPoPResponseInvalid, "answer the challenge in x-aitp-pop-challenge")
	errNoChallenge    = aitp.Errorf(aitp.ErrPoPChallengeInvalid, "the challenge was not sent, has expired, or was answered before")
)

// Require lets a request through to next only if its caller proves that it
// holds a token of this peer's, with this grant. Expiry, revocation and the
// current rules are checked every time. The caller is in [FromContext].
//
// Other requests get 401 without a valid token and proof, 403 without the
// grant, and 503 if the store or the signer fails.
func (p *Peer) Require(grant string, next http.Handler) http.Handler {
	if !wire.IsCapability(grant) {
		panic(fmt.Sprintf("peer: %q cannot be a grant", grant))
	}
	return p.guard([]string{grant}, next)
}

// Authenticate is [Peer.Require] for a token with any grant. Put it outside
// one or more Require handlers when the grant depends on the request's body.
// Act only inside those: a client sends again what any of them refuses.
func (p *Peer) Authenticate(next http.Handler) http.Handler { return p.guard(nil, next) }

func (p *Peer) guard(grants []string, next http.Handler) http.Handler {
	return p.serve(func(n *node, w http.ResponseWriter, r *http.Request) {
		caller, err := n.authenticate(r)
		if err == nil {
			err = n.authorize(r.Context(), caller, grants)
		}
		if err != nil {
			limitBody(w, r)
			n.refuseRequest(w, r, caller, err)
			return
		}
		next.ServeHTTP(w, r.WithContext(context.WithValue(r.Context(), callerKey{}, caller)))
	})
}

// authenticate is RFC-AITP-0005 §10.5, items 1 to 5. After an error the caller
// holds what is known so far.
func (n *node) authenticate(r *http.Request) (*Caller, error) {
	if outer, ok := r.Context().Value(callerKey{}).(*Caller); ok && outer.at == n.peer {
		return new(*outer), nil // its challenge is spent, and cannot be checked twice
	}
	caller := &Caller{at: n.peer}
	presented, err := n.presented(r)
	if err != nil {
		return caller, err
	}
	caller.claim = presented.Possession()
	proof, err := n.proof(r, caller.claim)
	if err == nil {
		caller.token, err = presented.Prove(proof, n.Now())
	}
	caller.challenged = proof.Response != nil
	return caller, err
}

func (n *node) presented(r *http.Request) (tct.Presented, error) {
	tokens := r.Header[tokenHeader]
	if len(tokens) != 1 {
		return tct.Presented{}, errNoToken
	}
	return n.tokens.Verify(tokens[0], n.Now())
}

// proof gathers what a request offers for a claim.
func (n *node) proof(r *http.Request, claim tct.Possession) (tct.Proof, error) {
	responses := r.Header[responseHeader]
	if len(responses) == 0 {
		if id := channel(r); id == claim.Holder {
			return tct.Proof{Channel: id}, nil
		}
		return tct.Proof{}, errNeedsChallenge
	}
	response, ok := wire.Decode(responses[0])
	if !ok || len(responses) > 1 || len(response) == 0 {
		return tct.Proof{}, aitp.Errorf(aitp.ErrPoPResponseInvalid, "x-aitp-pop-response must be one envelope in base64url")
	}
	return tct.Proof{Response: response, Spend: func(nonce string) error {
		spent, err := n.store.Challenges.Spend(r.Context(), claim.ID, nonce, n.Now())
		if err == nil && !spent {
			return errNoChallenge
		}
		return unavailable(err)
	}}, nil
}

// serveChallenge refuses every request, with a challenge if its token is good.
// A caller whose body cannot be sent twice comes here first.
func (n *node) serveChallenge(w http.ResponseWriter, r *http.Request) {
	caller := &Caller{}
	presented, err := n.presented(r)
	if err == nil {
		caller.claim, err = presented.Possession(), errNeedsChallenge
	}
	n.refuseRequest(w, r, caller, err)
}

// refuseRequest answers with a challenge if that could help.
func (n *node) refuseRequest(w http.ResponseWriter, r *http.Request, caller *Caller, err error) {
	if code := aitp.CodeOf(err); code == aitp.ErrPoPResponseInvalid || code == aitp.ErrPoPChallengeInvalid {
		if _, failure := n.live(r.Context(), caller.claim); failure != nil {
			err = failure
		} else if failure := n.challenge(w, r, caller.claim); failure != nil {
			err = failure
		}
	}
	status, newTokenHelps := http.StatusUnauthorized, w.Header().Get(challengeHeader) == ""
	switch aitp.CodeOf(err) {
	case aitp.ErrUnavailable:
		status, newTokenHelps = http.StatusServiceUnavailable, false
	case aitp.ErrPolicyViolation:
		status, newTokenHelps = http.StatusForbidden, errors.Is(err, errNotInToken)
	default:
		w.Header().Set("WWW-Authenticate", "AITP")
	}
	if token := r.Header.Get(tokenHeader); newTokenHelps && token != "" {
		w.Header().Set(retryHeader, fingerprint(token))
	}
	e := Event{
		Kind: Refused, AID: caller.claim.Holder, Peer: caller.Peer, DelegatedBy: caller.DelegatedBy,
		Source: n.source(r), TokenID: caller.claim.ID, Err: err,
	}
	if errors.Is(err, errNeedsChallenge) && n.challengeIsRoutine(r, caller) {
		n.Logger.LogAttrs(r.Context(), slog.LevelDebug, "aitp challenge", e.attrs()...)
	} else {
		n.note(r.Context(), e)
	}
	writeError(w, status, err)
}

// challengeIsRoutine reports whether an honest caller's every request begins
// with a challenge: it asked for one, its grant needs one, or a proxy hides its
// certificate. As refusals, those would bury the real ones.
func (n *node) challengeIsRoutine(r *http.Request, caller *Caller) bool {
	return r.URL.Path == challengePath || caller.token != nil || n.isProxy(socketAddr(r))
}

// challenge puts a new challenge in the response, signed by the key that the
// claim is made to.
func (n *node) challenge(w http.ResponseWriter, r *http.Request, claim tct.Possession) error {
	key, now := n.keyOf(claim.Verifier), n.Now()
	if key == nil {
		return aitp.Errorf(aitp.ErrTCTRevoked, "the key %s is no longer in use", claim.Verifier)
	}
	challenge, nonce, err := claim.Challenge(key, now, rand.Reader)
	if err == nil {
		err = n.store.Challenges.Add(r.Context(), claim.ID, nonce, now)
	}
	if err == nil {
		w.Header().Set(challengeHeader, wire.Encode(challenge))
	}
	return unavailable(err)
}

func fingerprint(token string) string {
	sum := sha256.Sum256([]byte(token))
	return wire.Encode(sum[:16])
}
