package peer

import (
	"context"
	"errors"
	"fmt"
	"slices"

	lru "github.com/hashicorp/golang-lru/v2"

	"github.com/aitp-go/aitp"
	"github.com/aitp-go/aitp/delegation"
	"github.com/aitp-go/aitp/denylist"
)

func (n *node) loadChains() error {
	switch d := n.Drafts; {
	case !d.Chains && d.MaxHops != 0:
		return errors.New("a limit on hops needs chains to be on")
	case !d.Chains:
		return nil
	case d.maxHops() < delegation.DefaultMaxHops || d.maxHops() > delegation.MaxHops:
		return fmt.Errorf("the limit on hops must be from %d to %d", delegation.DefaultMaxHops, delegation.MaxHops)
	case n.Revocation.MaxAge <= listResign:
		return fmt.Errorf("with chains, a revocation list's greatest age must be over %v, which is how often a peer signs its own", listResign)
	}
	n.drafts.hops, _ = lru.New[denylist.Hop, *hopWatch](maxWatched) // fails only on a size below 1
	return nil
}

// verifyHops verifies a delegation, as a chain if this peer accepts those. It
// goes by what is known of each hop already: [node.admitChain] fetches, once the
// presenter has proved its key and been charged.
func (n *node) verifyHops(encoded string, e delegation.Expect) (delegation.Presented, error) {
	if !n.Drafts.Chains {
		return delegation.Verify(encoded, e)
	}
	return delegation.VerifyChain(encoded, e, delegation.ChainPolicy{
		MaxHops: n.Drafts.MaxHops,
		Revoked: func(h delegation.Hop) (bool, error) {
			w, watched := n.drafts.hops.Peek(hopOf(h))
			return watched && w.last.Load().revoked, nil
		},
	})
}

// hopOf copies the strings, which would keep the whole delegation in memory.
func hopOf(h delegation.Hop) denylist.Hop {
	return denylist.Hop{ID: clone(h.ID), Issuer: h.From, ManifestURL: clone(h.ManifestURL)}
}

// admitChain is RFC-AITP-0011 §6, with lists that are fetched now. It returns the
// hops for the token's record.
func (n *node) admitChain(ctx context.Context, d delegation.Delegation, grants []string) ([]denylist.Hop, error) {
	var hops []denylist.Hop
	for _, h := range d.Hops {
		hop := hopOf(h)
		if len(d.Hops) == 1 && n.homeOf(hop) == "" {
			break // one hop needs no list (RFC-AITP-0006), and this one's issuer offers none
		}
		v := n.verdictOn(ctx, hop, true)
		if v.unresolved != nil {
			return nil, aitp.Errorf(aitp.ErrKeyResolutionFailed, "the manifest of %s, which issued hop %s: %w", hop.Issuer, hop.ID, v.unresolved)
		}
		if err := n.judge(ctx, hop, v, grants); err != nil {
			return nil, &aitp.Error{Code: aitp.ErrDelegationSourceTCTRevoked, Cause: err}
		}
		hops = append(hops, hop)
	}
	return hops, nil
}

// checkChain ends a token from a chain when any of its hops has ended.
func (n *node) checkChain(ctx context.Context, r *denylist.Record) error {
	if len(r.Hops) > 0 && (!n.Drafts.Chains || len(r.Hops) >= n.Drafts.maxHops()) {
		return aitp.Errorf(aitp.ErrPolicyViolation, "a chain of %d hops is no longer accepted", len(r.Hops)+1)
	}
	for _, hop := range r.Hops {
		v := n.verdictOn(ctx, hop, false)
		if v.revoked {
			// Our own ledger keeps it so, whatever the hop's issuer says later.
			reason := &aitp.Error{Code: aitp.ErrDelegationSourceTCTRevoked, Cause: hopRevoked(hop)}
			if _, err := n.peer.revoke(ctx, reason, func(other denylist.Record) bool { return slices.Contains(other.Hops, hop) }); err != nil {
				return err
			}
		}
		if err := n.judge(ctx, hop, v, r.Grants); err != nil {
			return &aitp.Error{Code: aitp.ErrTCTRevoked, Cause: err}
		}
	}
	return nil
}

func hopRevoked(hop denylist.Hop) error {
	return fmt.Errorf("%s has revoked hop %s", hop.Issuer, hop.ID)
}

// judge applies the revocation policy to what is known of a hop. Under soft_fail
// a token lives only if its every grant is safe.
func (n *node) judge(ctx context.Context, hop denylist.Hop, v *verdict, grants []string) error {
	if v.revoked {
		return hopRevoked(hop)
	}
	if v.listed {
		return nil
	}
	policy := n.Revocation
	policy.Safe = withPing(policy.Safe)
	if d, err := policy.Decide(nil, denylist.Query{Issuer: hop.Issuer, ID: hop.ID, Grants: grants}, n.Now()); err != nil || len(d.Grants) < len(grants) {
		return fmt.Errorf("no fresh revocation list of %s, which issued hop %s, is at hand", hop.Issuer, hop.ID)
	}
	n.Logger.WarnContext(ctx, "accepting a hop whose revocation could not be checked", "jti", hop.ID, "mode", policy.Mode)
	return nil
}
