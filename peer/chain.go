package peer

import (
	"context"
	"crypto/rand"
	"errors"
	"slices"
	"strings"

	"github.com/aitp-go/aitp"
	"github.com/aitp-go/aitp/delegation"
	"github.com/aitp-go/aitp/denylist"
	"github.com/aitp-go/aitp/internal/wire"
	"github.com/aitp-go/aitp/manifest"
	"github.com/aitp-go/aitp/tct"
)

// maxHopsKey is our manifest extension that says chains are accepted. The RFC
// has none, and a verifier that has not opted in refuses even their first hop.
const maxHopsKey = "io.github.aitp-go.max_delegation_hops"

// Redelegate passes on part of a delegation that this peer was given. It needs
// [Drafts].Chains, and a URL at which the verifier can read this peer's
// revocation list. Keep the result out of logs.
//
// The new hop appears in [Peer.Tokens], and [Peer.Revoke] ends it. That lasts
// only as long as the ledger does: with the zero [Store], until a restart.
func (p *Peer) Redelegate(ctx context.Context, given string, c delegation.Claims) (string, error) {
	n := p.current.Load()
	switch {
	case !n.Drafts.Chains:
		return "", errOff("Chains")
	case n.URL == noListener:
		return "", errors.New("passing a delegation on needs a URL, where its verifier can read this peer's revocation list")
	}
	return n.issueHop(ctx, c, func(hop delegation.HopClaims) (string, error) {
		return delegation.ExtendChain(n.key, strings.TrimSpace(given), hop, n.Now())
	})
}

// takesChains reports whether a delegation of h can be the start of a chain.
func (l *link) takesChains(ctx context.Context, h *held) (bool, error) {
	if !l.Drafts.Chains || l.URL == noListener || h.token.Revision() != aitp.V03 {
		return false, nil
	}
	m, err := l.currentManifest(ctx, true)
	return err == nil && m.Claims().Extensions[maxHopsKey] != nil, err
}

func (n *node) startChain(ctx context.Context, h *held, c delegation.Claims) (string, error) {
	return n.issueHop(ctx, c, func(hop delegation.HopClaims) (string, error) { return delegation.StartChain(n.key, h.token, hop) })
}

// issueHop signs a hop, and records it before anyone can have it.
func (n *node) issueHop(ctx context.Context, c delegation.Claims, sign func(delegation.HopClaims) (string, error)) (string, error) {
	id, err := wire.NewID(rand.Reader)
	if err != nil {
		return "", err
	}
	encoded, err := sign(delegation.HopClaims{Claims: c, ID: id, ManifestURL: n.URL + manifest.Path})
	if err != nil {
		return "", err
	}
	hops, err := delegation.DescribeChain(encoded) // for the expiry, which c may leave out
	if err != nil {
		return "", err
	}
	record := denylist.Record{ID: id, Subject: c.To, Grants: slices.Clone(c.Scope), Expires: hops[len(hops)-1].Expires}
	if err := n.recordOwn(ctx, Delegated, record); err != nil {
		return "", err
	}
	return encoded, nil
}

// receive reads a delegation as its delegatee. That only carries a chain to its
// verifier, so it need not have opted in itself.
func (n *node) receive(encoded string) (tct.Possession, error) {
	claim, err := delegation.Receive(encoded, n.key.AID(), n.Now())
	if errors.Is(err, aitp.ErrDelegationMultihopNotSupported) || errors.Is(err, aitp.ErrUnknownField) {
		return delegation.ReceiveChain(encoded, n.key.AID(), n.Now())
	}
	return claim, err
}
