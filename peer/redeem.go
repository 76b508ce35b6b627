package peer

import (
	"context"
	"crypto/rand"
	"errors"
	"net/http"
	"time"

	"github.com/aitp-go/aitp"
	"github.com/aitp-go/aitp/delegation"
	"github.com/aitp-go/aitp/denylist"
	"github.com/aitp-go/aitp/handshake"
	"github.com/aitp-go/aitp/internal/wire"
	"github.com/aitp-go/aitp/tct"
)

// serveRedeem exchanges a delegation for a token (RFC-AITP-0006 §7 and §8).
// The request is a "tct" envelope from the delegatee, with the payload
// {"delegation": "..."}; the answer is one with {"tct": "..."}. The delegatee
// proves its key as it would at any use of a token.
func (n *node) serveRedeem(w http.ResponseWriter, r *http.Request) {
	m := n.admit(w, r)
	if m == nil {
		return
	}
	presented, err := n.verifyDelegation(r.Context(), m)
	if err != nil {
		n.refuseMessage(w, r, m, "", err)
		return
	}
	proof, err := n.proof(r, presented.Possession())
	if errors.Is(err, errNeedsChallenge) {
		if err = n.challenge(w, r, presented.Possession()); err == nil {
			w.Header().Set("WWW-Authenticate", "AITP")
			writeError(w, http.StatusUnauthorized, errNeedsChallenge)
			return
		}
	}
	var reply []byte
	if err == nil {
		reply, err = n.redeem(r, m, presented, proof)
	}
	if err != nil {
		n.refuseMessage(w, r, m, "", err)
		return
	}
	writeJSON(w, http.StatusOK, reply)
}

func (n *node) verifyDelegation(ctx context.Context, m *handshake.Message) (delegation.Presented, error) {
	encoded, err := readArtefact(m.Type(), m.Payload(), "delegation")
	if err != nil {
		return delegation.Presented{}, err
	}
	var presented delegation.Presented
	for i, key := range n.keys { // the delegation may be addressed to a previous key
		next, nextErr := n.verifyHops(encoded, delegation.Expect{
			Revisions: []aitp.Revision{m.Revision()}, Issuer: key.PublicKey(), Now: n.Now(),
			Revoked: func(id string) (bool, error) {
				source, err := n.store.Issued.Get(ctx, id)
				return source == nil || !source.Revoked.IsZero(), unavailable(err)
			},
		})
		if i == 0 || !errors.Is(nextErr, aitp.ErrDelegationAudienceMismatch) {
			presented, err = next, nextErr
		}
		if !errors.Is(err, aitp.ErrDelegationAudienceMismatch) {
			break
		}
	}
	if err == nil && presented.Possession().Holder != m.Sender() {
		err = aitp.Errorf(aitp.ErrDelegationPoPFailed, "the sender is not the delegatee")
	}
	return presented, err
}

// readArtefact reads the payload of a "tct" envelope, which has one member.
func readArtefact(messageType string, payload []byte, name string) (string, error) {
	o, err := wire.Parse(payload)
	if err != nil {
		return "", &aitp.Error{Code: aitp.ErrInvalidEnvelope, Cause: err}
	}
	o.Check(messageType == wire.Token, "message_type", "be tct")
	o.Extensions("extensions")
	return o.Text(name), o.Finish(aitp.ErrInvalidEnvelope)
}

func (n *node) redeem(r *http.Request, m *handshake.Message, presented delegation.Presented, proof tct.Proof) ([]byte, error) {
	ctx := r.Context()
	d, err := presented.Prove(proof, n.Now())
	if err != nil {
		return nil, err
	}
	source, grants, err := n.delegatedGrants(ctx, d)
	if err != nil {
		return nil, err
	}
	// Delegatees' keys are free, so all of one delegator's share one budget.
	if err := m.Accept(ctx, "via "+d.Delegator.String()); err != nil {
		return nil, err
	}
	hops, err := n.admitChain(ctx, d, grants)
	if err != nil {
		return nil, err
	}
	token, err := n.issueDelegated(d, grants, source.Expires)
	if err != nil {
		return nil, err
	}
	record := n.recordOf(token, source.Principal)
	record.Source, record.Hops = source.ID, hops
	if err := n.record(ctx, record, n.source(r)); err != nil {
		return nil, err
	}
	return wire.Seal(d.Revision, wire.Token, n.key, n.Now(), rand.Reader, wire.String("tct", token.Encoded()))
}

// delegatedGrants bounds a delegation by its source's record and by the rules
// as they are now.
func (n *node) delegatedGrants(ctx context.Context, d delegation.Delegation) (*denylist.Record, []string, error) {
	source, err := n.store.Issued.Get(ctx, d.Source)
	switch {
	case err != nil:
		return nil, nil, unavailable(err)
	case source == nil || source.Subject != d.Delegator:
		return nil, nil, aitp.Errorf(aitp.ErrDelegationSourceTCTRevoked, "there is no record of token %s", d.Source)
	case source.Source != "":
		return nil, nil, aitp.Errorf(aitp.ErrDelegationMultihopNotSupported, "the source token was itself delegated")
	}
	allowance := n.allowance(source.Principal)
	grants := wire.Intersect(d.Scope, source.Grants, allowance.Grants)
	if !allowance.Delegable || len(grants) == 0 {
		return nil, nil, aitp.Errorf(aitp.ErrPolicyViolation, "the rules do not let %s delegate this", d.Delegator)
	}
	return source, grants, nil
}

func (n *node) issueDelegated(d delegation.Delegation, grants []string, sourceExpires time.Time) (*tct.Token, error) {
	a, err := n.agent(d.Revision)
	if err != nil {
		return nil, err
	}
	id, err := wire.NewID(rand.Reader)
	if err != nil {
		return nil, err
	}
	now := n.Now()
	expires := earliest(now.Add(n.TokenLifetime), d.Expires, sourceExpires, a.Manifest.Claims().Expires)
	if expires.Unix() <= now.Unix() {
		return nil, aitp.Errorf(aitp.ErrDelegationExpired, "the delegation has expired")
	}
	return tct.Issue(n.key, tct.Claims{Revision: d.Revision, ID: id, Subject: d.Delegatee, Grants: grants, Issued: now, Expires: expires})
}

func earliest(first time.Time, others ...time.Time) time.Time {
	for _, t := range others {
		if t.Before(first) {
			first = t
		}
	}
	return first
}
