package peer

import (
	"context"
	"crypto/rand"
	"net/http"

	"github.com/aitp-go/aitp"
	"github.com/aitp-go/aitp/delegation"
	"github.com/aitp-go/aitp/internal/wire"
	"github.com/aitp-go/aitp/manifest"
	"github.com/aitp-go/aitp/tct"
)

// Delegate passes some of what the agent at url granted this peer to a third
// agent, which uses the result with [Peer.DelegatedClient]. It lasts no longer
// than this peer's token, which is replaced if it would end before c.Expires.
// Keep the result out of logs.
//
// If both this peer and that agent have [Drafts].Chains, and this peer has a
// URL, the delegatee can pass it on, and this peer can revoke it alone.
func (p *Peer) Delegate(ctx context.Context, url string, c delegation.Claims) (string, error) {
	n := p.current.Load()
	l, err := n.linkTo(url)
	if err != nil {
		return "", err
	}
	if !c.Expires.IsZero() && !c.Expires.After(n.Now()) {
		return "", aitp.Errorf(aitp.ErrDelegationExpired, "a delegation must expire in the future")
	}
	// A token that we kept may be revoked, end too soon, or predate the right to
	// delegate.
	h, err := l.slot("").acquire(ctx, func(h *held) bool {
		_, exceeds := wire.Excess(c.Scope, h.token.Grants())
		return h.token.Voucher() != "" && !exceeds && c.Expires.Unix() <= h.token.Expires().Unix() && l.unrevoked(ctx, h)
	})
	if err != nil {
		return "", err
	}
	if chained, err := l.takesChains(ctx, h); err != nil {
		return "", err
	} else if chained {
		return l.startChain(ctx, h, c)
	}
	encoded, err := delegation.Issue(n.key, h.token, c)
	if err != nil {
		return "", err
	}
	e := Event{Kind: Delegated, AID: c.To, Peer: n.ruleName(h.issuer), DelegatedBy: n.key.AID(), TokenID: h.token.ID(), Grants: c.Scope}
	if err := n.report(ctx, e); err != nil {
		return "", err
	}
	return encoded, nil
}

// present redeems a delegation at the agent of m; see [node.serveRedeem].
func (l *link) present(ctx context.Context, m *manifest.Manifest, encoded string) (*held, error) {
	claim, err := l.receive(encoded)
	if err != nil {
		return nil, err
	}
	if err := l.checkAudience(m, claim); err != nil {
		return nil, err
	}
	send := func(header http.Header) (reply, error) {
		message, err := wire.Seal(claim.Revision, wire.Token, l.key, l.Now(), rand.Reader, wire.String("delegation", encoded))
		if err != nil {
			return reply{}, err
		}
		return l.post(ctx, m, l.origin+redeemPath, message, header)
	}
	r, err := send(nil)
	if challenge := r.header.Get(challengeHeader); r.status == http.StatusUnauthorized && challenge != "" {
		var response string
		if response, err = l.answer(claim, challenge); err == nil {
			r, err = send(http.Header{responseHeader: {response}})
		}
	}
	if err != nil {
		return nil, err
	}
	token, err := l.readRedeemed(r.body, m, claim.Revision)
	return &held{token: token, manifest: m, checked: l.Now()}, err
}

// checkAudience lets a delegation go only to the agent that it is for. A rule
// may know that agent by several keys.
func (l *link) checkAudience(m *manifest.Manifest, claim tct.Possession) error {
	rule := l.policy.expect(m)
	switch {
	case l.rule != nil && rule != l.rule:
		return l.mismatch(claimed(m))
	case claim.Verifier != m.AID() && (rule == nil || !rule.pins(claim.Verifier)):
		return aitp.Errorf(aitp.ErrDelegationAudienceMismatch, "the delegation is for use at %s, but %s is %s", claim.Verifier, l.origin, m.AID())
	case l.agents[claim.Revision] == nil:
		return aitp.Errorf(aitp.ErrUnknownVersion, "the delegation is in %s, and this peer speaks %v", claim.Revision, l.Revisions)
	}
	return nil
}

func (l *link) readRedeemed(body []byte, m *manifest.Manifest, rev aitp.Revision) (*tct.Token, error) {
	e, err := wire.OpenEnvelope(body, rev, wire.Token, m.PublicKey(), l.Now())
	if err != nil {
		return nil, err
	}
	encoded, err := readArtefact(e.Type, e.Payload().Bytes(), "tct")
	if err != nil {
		return nil, err
	}
	return tct.Verify(encoded, tct.Expect{
		Revision: rev, Issuer: m.PublicKey(), Holder: l.key.AID(), Now: l.Now(), ManifestExpires: m.Claims().Expires,
	})
}
