package peer

import (
	"context"
	"crypto/rand"
	"errors"
	"mime"
	"net/http"

	"github.com/aitp-go/aitp"
	"github.com/aitp-go/aitp/denylist"
	"github.com/aitp-go/aitp/ext/renewal"
	"github.com/aitp-go/aitp/handshake"
	"github.com/aitp-go/aitp/internal/wire"
	"github.com/aitp-go/aitp/manifest"
	"github.com/aitp-go/aitp/tct"
)

// serveRenewal is RFC-AITP-0013 §4, within the gate's limits.
func (n *node) serveRenewal(w http.ResponseWriter, r *http.Request) {
	if !n.Drafts.Renewal {
		http.NotFound(w, r)
		return
	}
	x := &renewing{node: n, request: r}
	if reply, err := x.answer(n.readMessage(w, r)); err != nil {
		n.refuseDraft(w, r, x.current.Subject, x.current.Peer, err)
	} else {
		writeJSON(w, http.StatusOK, reply)
	}
}

// renewing is one renewal at its issuer.
type renewing struct {
	*node
	request *http.Request
	current denylist.Record // once its holder has proved its key
}

func (x *renewing) answer(body []byte) ([]byte, error) {
	if err := x.gate.Throttle(x.request.Context(), x.source(x.request), x.Now()); err != nil {
		return nil, err
	}
	mediaType, _, _ := mime.ParseMediaType(x.request.Header.Get("Content-Type")) // a bad one is not JSON
	if limit := x.gate.Limits().Body; mediaType != "application/json" || len(body) > limit {
		return nil, aitp.Errorf(aitp.ErrPoPResponseInvalid, "the request must be application/json of at most %d bytes", limit)
	}
	a, err := x.agent(aitp.V03)
	if err != nil {
		return nil, err
	}
	issuer := renewal.Issuer{Key: x.key, Manifest: a.Manifest, Revoked: x.revoked, Policy: x.terms, Record: x.keep, Rand: rand.Reader}
	reply, _, err := issuer.Renew(body, x.Now())
	return reply, err
}

// revoked counts a token that the ledger does not hold as revoked, so losing the
// ledger lets no captured request work again.
func (x *renewing) revoked(id string) (bool, error) {
	r, err := x.store.Issued.Get(x.request.Context(), id)
	if err != nil || r == nil {
		return true, unavailable(err)
	}
	x.current = *r
	return !r.Revoked.IsZero(), nil
}

func (x *renewing) terms(*tct.Token) (renewal.Terms, error) {
	switch r := x.current; {
	case r.Source != "":
		return renewal.Terms{}, aitp.Errorf(aitp.ErrPolicyViolation, "a delegated token is not renewed: its delegation is redeemed again")
	case r.Principal.Type != manifest.PinnedKey:
		return renewal.Terms{}, aitp.Errorf(aitp.ErrPolicyViolation, "an identity of type %s is proved again for each token", r.Principal.Type)
	}
	allowance := x.allowance(x.current.Principal)
	return renewal.Terms{Grants: allowance.Grants, Delegable: allowance.Delegable, Expires: x.Now().Add(x.TokenLifetime)}, nil
}

// keep charges the holder for a request that is not a replay. The budget is apart
// from that of its handshakes, which are its fallback.
func (x *renewing) keep(renewed *tct.Token) error {
	ctx := x.request.Context()
	if first, err := x.store.Issued.Get(ctx, renewed.ID()); err != nil {
		return err
	} else if first != nil {
		return aitp.Errorf(aitp.ErrReplayDetected, "this request was received before")
	}
	budget := handshake.Bucket{Name: "renew " + renewed.Subject().String()}
	wait, err := x.gate.Store().Limiter.Spend(ctx, budget, x.gate.Limits().PerAID, 1, x.Now())
	if err != nil {
		return err
	}
	if wait > 0 {
		return &handshake.Refusal{
			Step: handshake.StepRate, Claimed: renewed.Subject(), RetryAfter: wait, Err: aitp.Errorf(aitp.ErrRateLimited, "too many renewals"),
		}
	}
	return x.record(ctx, x.recordOf(renewed, x.current.Principal), x.source(x.request))
}

// renew returns the successor of a token that still works, or nil if it is to be
// obtained in the usual way. Both sides must be known by their keys, which is all
// that a renewal proves.
func (l *link) renew(ctx context.Context, h *held) *held {
	if !l.Drafts.Renewal || h == nil || h.token.Revision() != aitp.V03 ||
		h.issuer.Type != manifest.PinnedKey || l.Identity.Hint(l.key.AID()).Type != manifest.PinnedKey {
		return nil
	}
	next, err := l.askRenewal(ctx, h)
	if err != nil {
		l.Logger.InfoContext(ctx, "a token was not renewed, so shaking hands again", "jti", h.token.ID(), "cause", err.Error())
	}
	return next
}

// askRenewal returns nothing if the issuer does not advertise renewal at its own
// origin, the only one that its token may be sent to.
func (l *link) askRenewal(ctx context.Context, h *held) (*held, error) {
	// The issuer signs a new manifest halfway through the old one's life, and
	// its tokens may then outlive the old one.
	c := h.manifest.Claims()
	m, err := l.currentManifest(ctx, l.Now().Sub(c.Published) >= c.Expires.Sub(c.Published)/2)
	if err != nil || m.AID() != h.token.Issuer() {
		return nil, err
	}
	target, advertised := l.own(m, m.Link(renewal.ManifestKey))
	if !advertised {
		return nil, nil
	}
	request, body, err := renewal.Start(l.key, h.token, rand.Reader)
	if err != nil {
		return nil, err
	}
	r, err := l.post(ctx, m, target, body, nil)
	if err != nil && wire.Scan(r.body).Type != wire.Token { // the envelope decides, whatever the status
		return nil, err
	}
	token, err := request.Finish(r.body, m, l.Now())
	if err != nil {
		return nil, err
	}
	if !token.Expires().After(h.token.Expires()) {
		return nil, errors.New("the renewed token lasts no longer")
	}
	return &held{token: token, manifest: m, issuer: h.issuer, checked: l.Now()}, nil
}
