package peer

import (
	"context"
	"crypto/rand"
	"encoding/json"
	"strings"
	"time"

	"github.com/aitp-go/aitp"
	"github.com/aitp-go/aitp/aid"
	"github.com/aitp-go/aitp/denylist"
	"github.com/aitp-go/aitp/ext/attestation"
	"github.com/aitp-go/aitp/internal/wire"
)

// Attest signs a statement about this peer, under a key such as
// "com.example.decision". It lasts as long as the peer's manifest, which is 12
// hours or more, and grants nothing. It appears in [Peer.Tokens], and
// [Peer.Revoke] withdraws it for as long as the ledger lasts.
func (p *Peer) Attest(ctx context.Context, key string, statement json.RawMessage) (string, error) {
	n := p.current.Load()
	if !n.Drafts.Attestations {
		return "", errOff("Attestations")
	}
	a, err := n.agent(aitp.V03)
	if err != nil {
		return "", err
	}
	c := attestation.Claims{Issued: n.Now(), Expires: a.Manifest.Claims().Expires, Key: key, Statement: statement}
	if c.ID, err = wire.NewID(rand.Reader); err != nil {
		return "", err
	}
	encoded, err := attestation.Issue(n.key, c)
	if err != nil {
		return "", err
	}
	if err := n.recordOwn(ctx, Issued, denylist.Record{ID: c.ID, Subject: n.key.AID(), Expires: c.Expires}); err != nil {
		return "", err
	}
	return encoded, nil
}

// VerifyAttestation checks that the agent at url, which a rule must trust, made
// a statement under key, and has not withdrawn it. Each call fetches that
// agent's manifest and revocation list.
func (p *Peer) VerifyAttestation(ctx context.Context, url, encoded, key string) (attestation.Attestation, error) {
	n := p.current.Load()
	if !n.Drafts.Attestations {
		return attestation.Attestation{}, errOff("Attestations")
	}
	l, m, err := n.trustedAt(ctx, url)
	if err != nil {
		return attestation.Attestation{}, err
	}
	return attestation.Verify(strings.TrimSpace(encoded), attestation.Expect{
		Key: key, Now: n.Now(), Manifest: m,
		Trusted: func(issuer aid.AID, _ time.Time) bool { return issuer == m.AID() },
		Revoked: func(issuer aid.AID, id string) (bool, error) {
			// A statement has no safe part for soft_fail to keep.
			d, err := n.Revocation.Decide(l.currentList(ctx, m), denylist.Query{Issuer: issuer, ID: id}, n.Now())
			if err == nil && d.Degraded && n.Revocation.Mode != denylist.FailOpen {
				err = aitp.Errorf(aitp.ErrTCTRevoked, "no fresh revocation list of %s is at hand", issuer)
			}
			return false, err
		},
	})
}
