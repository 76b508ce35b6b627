package handshake

import (
	"time"

	"github.com/aitp-go/aitp"
	"github.com/aitp-go/aitp/aid"
	"github.com/aitp-go/aitp/identity"
	"github.com/aitp-go/aitp/internal/wire"
	"github.com/aitp-go/aitp/manifest"
)

// sessionLifetime is how long a responder waits for COMMIT.
const sessionLifetime = time.Minute

// A session is what round one establishes for round two (RFC-AITP-0004 §7).
type session struct {
	peer       identity.Identity
	peerName   aid.Name
	peerNonce  wire.Nonce
	requested  []string
	peerOffers []string
	// When the two manifests of round one expire; no token may outlive its
	// issuer's.
	peerExpires, ownExpires time.Time
}

// sessionFormat versions the encoding, since replicas may share sessions.
const sessionFormat = "1"

func (s session) encode() []byte {
	return wire.Build(
		wire.String("format", sessionFormat), wire.String("aid", s.peerName.String()), wire.String("type", string(s.peer.Type)),
		wire.String("issuer", s.peer.Issuer), wire.String("subject", s.peer.Subject), wire.String("degraded", "yes").If(s.peer.Degraded),
		wire.String("nonce", s.peerNonce.Encode()), wire.Strings("requested", s.requested), wire.Strings("offers", s.peerOffers),
		wire.Time("peer_expires", s.peerExpires), wire.Time("own_expires", s.ownExpires))
}

func decodeSession(data []byte) (session, error) {
	o, err := wire.Parse(data)
	if err != nil {
		return session{}, aitp.Errorf(aitp.ErrUnavailable, "a stored session: %w", err)
	}
	o.Check(o.String("format") == sessionFormat, "format", "be "+sessionFormat)
	s := session{
		peerName: o.Name("aid", aitp.V03), peerNonce: o.Nonce("nonce"), requested: o.Strings("requested"), peerOffers: o.Strings("offers"),
		peerExpires: o.Time("peer_expires", 0), ownExpires: o.Time("own_expires", 0),
	}
	s.peer = identity.Identity{
		AID: s.peerName.AID, Type: manifest.IdentityType(o.String("type")),
		Issuer: o.String("issuer"), Subject: o.String("subject"), Degraded: o.Has("degraded"),
	}
	if err := o.Err(); err != nil {
		return session{}, aitp.Errorf(aitp.ErrUnavailable, "a stored session: %w", err)
	}
	return s, nil
}
