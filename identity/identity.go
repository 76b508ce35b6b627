// Package identity makes and checks the proofs that tie an AID to someone the
// verifier has chosen to trust (RFC-AITP-0002).
//
// A [Prover] presents your identity: see [Pinned], [OIDC], [X509SVID] and
// [JWTSVID]. [Trust] lists whom you accept, and [Trust.Verify] is the only
// source of an [Identity]. Package handshake calls both for you.
package identity

import (
	"context"
	"time"

	"github.com/spiffe/go-spiffe/v2/bundle/jwtbundle"
	"github.com/spiffe/go-spiffe/v2/bundle/x509bundle"

	"github.com/aitp-go/aitp"
	"github.com/aitp-go/aitp/aid"
	"github.com/aitp-go/aitp/manifest"
)

// An Identity is who an agent has proved to be.
type Identity struct {
	AID  aid.AID
	Type manifest.IdentityType
	// Issuer and Subject are what an identity provider vouched for. They are
	// empty for a pinned key, whose subject is only its owner's own word. For
	// SPIFFE, Subject is the SPIFFE ID and Issuer is empty.
	Issuer, Subject string
	// Degraded means that the issuer's key was valid but could not be
	// refreshed, so only a safe subset should be granted (RFC-AITP-0007 §3.1).
	Degraded bool
}

// A Binding is the one message that a proof is good for.
type Binding struct {
	Revision         aitp.Revision
	Sender, Receiver aid.Name
	MessageID        string
	Time             time.Time
	Nonce            [16]byte
}

// A Prover presents an agent's identity.
type Prover interface {
	// Hint is what the manifest of the agent with this AID announces.
	Hint(self aid.AID) manifest.Hint
	// Prove makes a proof for one message from key's owner.
	Prove(ctx context.Context, key *aid.Key, b Binding) (Proof, error)
}

// Trust says whose proofs to accept. The zero Trust accepts nobody.
type Trust struct {
	// Pinned reports whether the operator listed this key. Anyone can make a
	// key, so returning true for all of them trusts the whole world.
	Pinned func(aid.AID) bool
	// Issuers holds the OIDC issuers to trust, and finds their keys.
	Issuers Issuers
	// X509Bundles and JWTBundles hold the SPIFFE trust domains to accept each
	// form of SVID from. Every workload of a listed domain gets an Identity.
	X509Bundles x509bundle.Source
	JWTBundles  jwtbundle.Source
}

// Verify checks a proof against the sender's manifest hint and the message
// that carried it (RFC-AITP-0004 §5.1, step 6).
func (t Trust) Verify(ctx context.Context, p Proof, hint manifest.Hint, sender *aid.PublicKey, b Binding, now time.Time) (Identity, error) {
	if p.Type != hint.Type || p.Subject != hint.Subject || p.PublicKey != hint.PublicKey ||
		p.Type == manifest.OIDC && p.Issuer != hint.Issuer || sender.AID() != b.Sender.AID {
		return Identity{}, failed("the proof differs from the manifest's identity_hint")
	}
	switch p.Type {
	case manifest.PinnedKey:
		return t.verifyPinned(p, sender, b)
	case manifest.OIDC:
		return t.verifyOIDC(ctx, p, b, now)
	case manifest.SPIFFE:
		return t.verifySPIFFE(p, b, now)
	}
	return Identity{}, failed("unknown identity type")
}

func failed(format string, args ...any) error {
	return aitp.Errorf(aitp.ErrIdentityFailed, format, args...)
}
