package peer

import (
	"context"
	"crypto/rand"

	"github.com/aitp-go/aitp"
	"github.com/aitp-go/aitp/aid"
	"github.com/aitp-go/aitp/denylist"
	"github.com/aitp-go/aitp/ext/bundle"
	"github.com/aitp-go/aitp/internal/wire"
	"github.com/aitp-go/aitp/manifest"
	"github.com/aitp-go/aitp/tct"
)

// SignBundle starts a session of agents that have each shaken hands with this
// peer, and returns its bundle for you to hand to them. It holds the token of
// each that lasts longest, and ends when the first of those does. To drop a
// member, revoke its tokens with [Peer.RevokePeer].
func (p *Peer) SignBundle(ctx context.Context, members ...aid.AID) ([]byte, error) {
	n := p.current.Load()
	if !n.Drafts.SessionBundles {
		return nil, errOff("SessionBundles")
	}
	records, err := p.Tokens(ctx)
	if err != nil {
		return nil, err
	}
	longest := map[aid.AID]denylist.Record{}
	for _, r := range records {
		if n.vouchesFor(r) && !r.Expires.Before(longest[r.Subject].Expires) {
			longest[r.Subject] = r
		}
	}
	c := bundle.Claims{Issued: n.Now()}
	if c.Session, err = wire.NewID(rand.Reader); err != nil {
		return nil, err
	}
	for _, member := range members {
		r, found := longest[member]
		if !found {
			return nil, aitp.Errorf(aitp.ErrPolicyViolation, "%s holds no token that the rules still allow; it must shake hands with this peer first", member)
		}
		// The ledger keeps a token's claims and not its text, so sign them again.
		token, err := tct.Issue(n.key, tct.Claims{
			Revision: aitp.V03, ID: r.ID, Subject: aid.Name{AID: member}, Grants: r.Grants, Issued: r.Issued, Expires: r.Expires,
		})
		if err != nil {
			return nil, err
		}
		c.Tokens = append(c.Tokens, token)
	}
	return bundle.Sign(n.key, c)
}

// vouchesFor reports whether a record is of a handshake's token, under the
// current key, that is in force with all its grants.
func (n *node) vouchesFor(r denylist.Record) bool {
	_, exceeds := wire.Excess(r.Grants, n.allowance(r.Principal).Grants)
	return r.Issuer == n.key.AID() && r.Source == "" && r.Revoked.IsZero() && !exceeds
}

// VerifyBundle checks a bundle from the coordinator at url, which a rule must
// trust. It returns the session's ID, and the members that the coordinator has
// not revoked. Each call fetches the coordinator's manifest and revocation list;
// call it again within [Config].Revocation's greatest age.
func (p *Peer) VerifyBundle(ctx context.Context, url string, document []byte) (session string, members []bundle.Member, err error) {
	n := p.current.Load()
	if !n.Drafts.SessionBundles {
		return "", nil, errOff("SessionBundles")
	}
	l, m, err := n.trustedAt(ctx, url)
	if err != nil {
		return "", nil, err
	}
	b, err := bundle.Verify(document, bundle.Expect{
		Self: n.key.AID(), Now: n.Now(), Resolve: func(aid.AID) (*manifest.Manifest, error) { return m, nil },
	})
	if err != nil {
		return "", nil, err
	}
	if members, err = b.Members(l.currentList(ctx, m), n.Revocation, n.Now()); err != nil {
		return "", nil, err
	}
	return b.Session(), members, nil
}
