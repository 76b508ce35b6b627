package peer

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"net/http"

	"github.com/aitp-go/aitp"
	"github.com/aitp-go/aitp/ext/admission"
	"github.com/aitp-go/aitp/handshake"
	"github.com/aitp-go/aitp/internal/wire"
)

// loadAdmission shares only the gate's budgets: strangers can ask for challenges,
// which must not take the room of handshakes.
func (n *node) loadAdmission() (err error) {
	if n.Drafts.Admission {
		n.drafts.admission, err = admission.NewVerifier(admission.Config{
			Self: n.key.AID(), Pinned: n.policy.pinned, Store: handshake.Store{Limiter: n.gate.Store().Limiter},
			Limits: handshake.Limits{PerSource: n.Limits.PerSource, Body: n.Limits.Body, Window: n.Limits.Window},
		})
	}
	return err
}

// Admit serves one-way admission at whatever URL you mount it: GET gives a
// challenge, and a POST that answers it with a key that a rule pins goes to
// admitted. The caller has an AID and a Peer, and no token or grant.
//
// A challenge is known only to the process that made it, until its next
// [Peer.Update]. Without [Drafts].Admission the handler answers 404.
func (p *Peer) Admit(admitted func(http.ResponseWriter, *http.Request, Caller)) http.Handler {
	return p.serve(func(n *node, w http.ResponseWriter, r *http.Request) {
		limitBody(w, r)
		switch v := n.drafts.admission; {
		case v == nil:
			http.NotFound(w, r)
		case r.Method == http.MethodGet:
			n.serveAdmissionChallenge(w, r)
		case r.Method != http.MethodPost:
			w.Header().Set("Allow", "GET, POST")
			w.WriteHeader(http.StatusMethodNotAllowed)
		default:
			body := n.readMessage(w, r)
			if who, err := v.Admit(r.Context(), n.source(r), body, n.Now()); err != nil {
				n.refuseDraft(w, r, wire.Scan(body).Sender.AID, "", err)
			} else {
				admitted(w, r, Caller{AID: who.AID, Peer: n.ruleName(who)})
			}
		}
	})
}

func (n *node) serveAdmissionChallenge(w http.ResponseWriter, r *http.Request) {
	challenge, err := n.drafts.admission.Challenge(r.Context(), n.source(r), n.Now(), rand.Reader)
	switch {
	case errors.Is(err, aitp.ErrChallengeRefused):
		n.note(r.Context(), Event{Kind: Refused, Source: n.source(r), Err: err})
		writeError(w, http.StatusServiceUnavailable, err)
	case err != nil:
		n.refuseMessage(w, r, nil, "", err)
	default:
		w.Header().Set("Cache-Control", "no-store")
		writeJSON(w, http.StatusOK, challenge)
	}
}

// Present asks for admission at url, and returns the body of the answer, of at
// most 128 KiB. The verifier needs no manifest, so a rule must have both its AID
// and its origin.
func (p *Peer) Present(ctx context.Context, url string) ([]byte, error) {
	n := p.current.Load()
	if !n.Drafts.Admission {
		return nil, errOff("Admission")
	}
	l, err := n.linkTo(url)
	if err != nil {
		return nil, err
	}
	if l.rule == nil || l.rule.AID.IsZero() {
		return nil, aitp.Errorf(aitp.ErrIdentityFailed, "no rule pins a key at %s", l.origin)
	}
	challenge, err := l.askAdmission(ctx, url, nil)
	if err != nil {
		return nil, err
	}
	var presentation []byte
	for _, verifier := range l.rule.keys() {
		if presentation, err = admission.Present(n.key, verifier, challenge, n.Now(), rand.Reader); err == nil {
			return l.askAdmission(ctx, url, presentation)
		}
	}
	return nil, err
}

func (l *link) askAdmission(ctx context.Context, url string, message []byte) ([]byte, error) {
	r, err := exchange(ctx, l.transport, url, message, nil, maxReply)
	if err != nil {
		return nil, fmt.Errorf("the agent could not be reached: %w", err)
	}
	if r.status/100 == 2 && wire.Scan(r.body).Type != wire.Failure {
		return r.body, nil
	}
	verifier, err := l.rule.AID.PublicKey()
	if err != nil {
		return nil, err
	}
	return nil, l.refusal(r, verifier)
}
