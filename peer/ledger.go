package peer

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net/netip"
	"slices"
	"strings"
	"time"

	"github.com/aitp-go/aitp"
	"github.com/aitp-go/aitp/aid"
	"github.com/aitp-go/aitp/denylist"
	"github.com/aitp-go/aitp/identity"
	"github.com/aitp-go/aitp/internal/wire"
	"github.com/aitp-go/aitp/tct"
)

// revokeTimeout is how long a revocation waits for the store to write it.
const revokeTimeout = time.Minute

func (n *node) recordOf(t *tct.Token, principal identity.Identity) denylist.Record {
	// Strings cut from a message would keep all of it in memory.
	grants := t.Grants()
	for i := range grants {
		grants[i] = strings.Clone(grants[i])
	}
	principal.Type, principal.Issuer, principal.Subject = clone(principal.Type), clone(principal.Issuer), clone(principal.Subject)
	return denylist.Record{
		ID: t.ID(), Issuer: t.Issuer(), Subject: t.Subject(), Grants: grants,
		Principal: principal, Peer: n.ruleName(principal), Issued: t.Issued(), Expires: t.Expires(),
	}
}

func clone[S ~string](s S) S { return S(strings.Clone(string(s))) }

// record must succeed before a token is sent.
func (n *node) record(ctx context.Context, r denylist.Record, source netip.Addr) error {
	if err := n.store.Issued.Put(ctx, r); err != nil {
		return unavailable(err)
	}
	return n.report(ctx, recordEvent(Issued, r, source))
}

func recordEvent(kind EventKind, r denylist.Record, source netip.Addr) Event {
	e := Event{Kind: kind, AID: r.Subject, Peer: r.Peer, Source: source, TokenID: r.ID, Grants: r.Grants}
	if r.Source != "" {
		e.DelegatedBy = r.Principal.AID
	}
	return e
}

// live returns the record of a token, and an error unless the token is in
// force. A token that the ledger does not hold, as it was issued, is not.
func (n *node) live(ctx context.Context, claim tct.Possession) (*denylist.Record, error) {
	r, err := n.store.Issued.Get(ctx, claim.ID)
	switch {
	case err != nil:
		return nil, unavailable(err)
	case r == nil || r.Subject != claim.Holder || r.Issuer != claim.Verifier || n.keyOf(r.Issuer) == nil:
		return nil, aitp.Errorf(aitp.ErrTCTRevoked, "there is no record of token %s", claim.ID)
	case !r.Revoked.IsZero():
		return r, aitp.Errorf(aitp.ErrTCTRevoked, "token %s is revoked", r.ID)
	case !r.Expires.After(n.Now()):
		return r, aitp.Errorf(aitp.ErrTCTExpired, "token %s has expired", r.ID)
	case r.Source == "":
		return r, nil
	}
	// Looking at the source too covers a token that was issued while its source
	// was being revoked, and one whose source's key has been dropped.
	source, err := n.store.Issued.Get(ctx, r.Source)
	if err == nil && (source == nil || !source.Revoked.IsZero() || n.keyOf(source.Issuer) == nil) {
		return r, aitp.Errorf(aitp.ErrTCTRevoked, "the source of token %s is revoked", r.ID)
	}
	return r, unavailable(err)
}

// Tokens lists the unexpired tokens that the peer issued, oldest first.
func (p *Peer) Tokens(ctx context.Context) ([]denylist.Record, error) {
	return p.tokens(ctx, func(denylist.Record) bool { return true })
}

// tokens copies and sorts only those chosen, since there may be a million.
func (p *Peer) tokens(ctx context.Context, chosen func(denylist.Record) bool) ([]denylist.Record, error) {
	all, err := p.store.Issued.All(ctx)
	now := p.current.Load().Now()
	records := []denylist.Record{}
	for _, r := range all {
		if r.Expires.After(now) && chosen(*r) {
			records = append(records, *r)
		}
	}
	slices.SortFunc(records, func(a, b denylist.Record) int { return cmp.Or(a.Issued.Compare(b.Issued), cmp.Compare(a.ID, b.ID)) })
	return records, unavailable(err)
}

// Revoke ends tokens by their IDs, in any letter case, and the tokens delegated
// from them. It returns those that were still in force, once that is stored. If
// an ID is unknown, it revokes nothing. Once it starts to write, it waits up to
// a minute for the store, even if ctx ends.
func (p *Peer) Revoke(ctx context.Context, ids ...string) ([]denylist.Record, error) {
	chosen := map[string]bool{}
	for _, id := range ids {
		if id = strings.ToLower(strings.TrimSpace(id)); !wire.IsID(id) {
			return nil, errors.New("a token's ID is a UUID, such as 550e8400-e29b-41d4-a716-446655440000")
		}
		r, err := p.store.Issued.Get(ctx, id)
		if err != nil {
			return nil, unavailable(err)
		}
		if r == nil {
			return nil, fmt.Errorf("this peer has no live token %s", id)
		}
		chosen[id] = true
	}
	return p.revoke(ctx, nil, func(r denylist.Record) bool { return chosen[r.ID] || chosen[r.Source] })
}

// RevokePeer ends every token that rests on the rule with this name, or that is
// held or was delegated by the agent with this AID. The agent can shake hands
// again for as long as a rule trusts it.
func (p *Peer) RevokePeer(ctx context.Context, nameOrAID string) ([]denylist.Record, error) {
	n := p.current.Load()
	known := n.policy.byName[nameOrAID] != nil
	if id, err := aid.Parse(nameOrAID); err == nil && !known {
		nameOrAID, known = id.String(), n.policy.pinned(id)
	}
	revoked, err := p.revoke(ctx, nil, func(r denylist.Record) bool {
		matches := nameOrAID != "" &&
			slices.Contains([]string{r.Peer, n.ruleName(r.Principal), r.Subject.String(), r.Principal.AID.String()}, nameOrAID)
		matches = matches || slices.ContainsFunc(r.Hops, func(h denylist.Hop) bool { return h.Issuer.String() == nameOrAID })
		known = known || matches
		return matches
	})
	if err == nil && !known {
		return nil, fmt.Errorf("no rule or live token is for %.100q", nameOrAID)
	}
	return revoked, err
}

// revoke has a reason unless the application asked for it.
func (p *Peer) revoke(ctx context.Context, reason error, chosen func(denylist.Record) bool) ([]denylist.Record, error) {
	records, err := p.tokens(ctx, func(r denylist.Record) bool { return chosen(r) && r.Revoked.IsZero() })
	if err != nil {
		return nil, err
	}
	n := p.current.Load()
	for i := range records {
		records[i].Revoked = n.Now()
	}
	// A write that is abandoned may still be made. Nobody would hear of it, and a
	// second attempt would find nothing left to revoke.
	ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), revokeTimeout)
	defer cancel()
	if err := p.store.Issued.Put(ctx, records...); err != nil {
		return nil, unavailable(err)
	}
	p.current.Load().lists.changed.Store(true)
	for _, r := range records {
		e := recordEvent(Revoked, r, netip.Addr{})
		e.Err = reason
		n.note(ctx, e)
	}
	return records, nil
}
