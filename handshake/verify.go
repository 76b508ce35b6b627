package handshake

import (
	"bytes"
	"context"

	"github.com/aitp-go/aitp"
	"github.com/aitp-go/aitp/aid"
	"github.com/aitp-go/aitp/identity"
	"github.com/aitp-go/aitp/internal/wire"
	"github.com/aitp-go/aitp/manifest"
	"github.com/aitp-go/aitp/tct"
)

// verifyIntroduction is RFC-AITP-0004 §5.1 steps 3 to 8, and the same steps of
// §5.2. The envelope's signature has been checked already, as RFC-AITP-0009
// §3.1 orders. known is the sender's manifest, if one was verified before.
func (a *Agent) verifyIntroduction(ctx context.Context, h wire.Header, in introduction, known *manifest.Manifest) (session, *manifest.Manifest, error) {
	theirs, err := a.verifyManifest(in.manifest, h.Sender.AID, known)
	if err != nil {
		return session{}, nil, err
	}
	claims := theirs.Claims()
	proof, err := identity.ParseProof(in.identity, h.Revision)
	if err != nil {
		return session{}, nil, err
	}
	peer, err := a.Trust.Verify(ctx, proof, claims.Hint, theirs.PublicKey(), binding(h, a.Manifest.Name(), in.nonce), a.Now())
	if err != nil {
		return session{}, nil, err
	}
	if err := a.Manifest.Admits(claims.Hint, peer.AID); err != nil {
		return session{}, nil, err
	}
	return session{
		peer: peer, peerName: theirs.Name(), peerNonce: in.nonce, requested: in.requested,
		peerOffers: claims.Offered, peerExpires: claims.Expires, ownExpires: a.Manifest.Claims().Expires,
	}, theirs, nil
}

// verifyManifest spares the two signatures of a manifest whose exact bytes
// were verified before.
func (a *Agent) verifyManifest(inline []byte, sender aid.AID, known *manifest.Manifest) (*manifest.Manifest, error) {
	if known != nil && known.AID() == sender && known.Claims().Revision == a.revision() && bytes.Equal(known.Inline(), inline) {
		return known, known.Fresh(a.Now())
	}
	u, err := manifest.Parse(inline, a.revision())
	if err != nil {
		return nil, err
	}
	if u.AID() != sender {
		return nil, aitp.Errorf(aitp.ErrInvalidEnvelope, "the manifest is of %s, but the sender is %s", u.AID(), sender)
	}
	return u.Verify(a.Now())
}

// verifyCommitment is RFC-AITP-0004 §5.3 steps 4 and 5, and §5.4 steps 4 to 6.
// The echoed nonce is known to be ours.
func (a *Agent) verifyCommitment(c commitment, s session, peer *aid.PublicKey) (*tct.Token, error) {
	if !c.pop.Verify(peer, c.echo[:]) {
		return nil, aitp.Errorf(aitp.ErrPoPVerificationFailed, "our nonce is not signed by %s", peer.AID())
	}
	token, err := tct.Verify(c.token, tct.Expect{
		Revision: a.revision(), Issuer: peer, Holder: a.Key.AID(), Now: a.Now(), ManifestExpires: s.peerExpires, Voucher: c.voucher,
	})
	if err != nil {
		return nil, err
	}
	grants := token.Grants()
	if excess, found := wire.Excess(grants, s.peerOffers); found {
		return nil, aitp.Errorf(aitp.ErrGrantOverflow, "%s granted %.100q, which it does not offer", peer.AID(), excess)
	}
	if missing, found := wire.Excess(a.Manifest.Claims().Required, grants); found {
		return nil, aitp.Errorf(aitp.ErrInsufficientGrants, "%s did not grant %q", peer.AID(), missing)
	}
	return token, nil
}

var errEcho = aitp.Errorf(aitp.ErrNonceMismatch, "pop_nonce_echo is not the nonce of a handshake in flight")
