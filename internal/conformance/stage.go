package conformance

import (
	"bytes"
	"cmp"
	"context"
	"crypto"
	"crypto/rand"
	"errors"
	"io"
	"slices"
	"time"

	"github.com/aitp-go/aitp/aid"
	"github.com/aitp-go/aitp/handshake"
	"github.com/aitp-go/aitp/identity"
	"github.com/aitp-go/aitp/internal/conformance/mint"
	"github.com/aitp-go/aitp/internal/wire"
	"github.com/aitp-go/aitp/manifest"
)

// never is a manifest's expiry when a fixture gives none: no token outlives it.
var never = time.Unix(1<<40, 0)

// A party describes an agent that a fixture takes for granted.
type party struct {
	key     *aid.Key
	prover  identity.Prover
	trust   identity.Trust
	types   []manifest.IdentityType
	anchors []string
	offers  []string
	expires time.Time
	random  []byte // what it draws first, so that it sends the fixture's nonce
}

// pair returns the verifier and a peer, each pinned by the other.
func (s *subject) pair(peerName string) (self, peer party, err error) {
	selfKey, err := s.self(mint.Counterpart(peerName).String())
	if err != nil {
		return self, peer, err
	}
	peerKey, err := testKey(peerName)
	if err != nil {
		return self, peer, err
	}
	return newParty(selfKey, peerKey.AID()), newParty(peerKey, selfKey.AID()), nil
}

func newParty(key *aid.Key, pins ...aid.AID) party {
	return party{
		key: key, prover: identity.Pinned{}, offers: []string{"conformance.ping"}, expires: never,
		types: []manifest.IdentityType{manifest.PinnedKey, manifest.OIDC},
		trust: identity.Trust{Pinned: pinned(pins)},
	}
}

func pinned(pins []aid.AID) func(aid.AID) bool {
	return func(id aid.AID) bool { return slices.Contains(pins, id) }
}

// offer replaces p's capabilities, if the list holds any.
func (p *party) offer(list []string) {
	valid := slices.DeleteFunc(slices.Compact(slices.Sorted(slices.Values(list))), func(c string) bool { return !wire.IsCapability(c) })
	if len(valid) > 0 {
		p.offers = valid
	}
}

// agent brings a party to life. It grants whoever it trusts all that it offers.
func (s *subject) agent(p party) (*handshake.Agent, error) {
	m, err := manifest.Sign(p.key, manifest.Claims{
		Revision: s.revision, Hint: p.prover.Hint(p.key.AID()), Endpoint: "https://agent.example/aitp/handshake",
		Anchors: p.anchors, Offered: p.offers, IdentityTypes: p.types, Published: time.Unix(0, 0), Expires: p.expires,
	}, rand.Reader)
	if err != nil {
		return nil, cannotRun("the manifest of %s: %v", p.key, err)
	}
	return &handshake.Agent{
		Key: p.key, Manifest: m, Prover: p.prover, Trust: p.trust,
		Policy: func(identity.Identity) handshake.Allowance { return handshake.Allowance{Grants: p.offers} },
		Now:    func() time.Time { return s.now }, Rand: drawing(p.random),
	}, nil
}

func (s *subject) agents(a, b party) (first, second *handshake.Agent, err error) {
	if first, err = s.agent(a); err == nil {
		second, err = s.agent(b)
	}
	return first, second, err
}

// drawing is a source of randomness that yields these bytes first.
func drawing(first []byte) io.Reader { return io.MultiReader(bytes.NewReader(first), rand.Reader) }

// issuers resolves the test issuer's key, and no other.
type issuers struct {
	anchors []string
	offline bool
	fetched *bool
}

func (i issuers) Trusts(issuer string) bool { return slices.Contains(i.anchors, issuer) }

func (i issuers) Keys(_ context.Context, issuer, _ string) (identity.IssuerKeys, error) {
	if *i.fetched = true; i.offline || issuer != mint.Issuer {
		return identity.IssuerKeys{}, errors.New("no source has them")
	}
	return identity.IssuerKeys{Keys: []crypto.PublicKey{mint.IssuerKey.Public()}}, nil
}

// oidcProver presents an identity from the test issuer.
func oidcProver(now time.Time) identity.OIDC {
	const subject = "conformance-peer"
	return identity.OIDC{Issuer: mint.Issuer, Subject: subject, Mint: func(_ context.Context, c identity.JWTClaims) (string, error) {
		return wire.SignJWS(mint.IssuerKey, "JWT",
			wire.String("iss", mint.Issuer), wire.String("sub", subject), wire.String("aud", c.Audience), wire.String("nonce", c.Nonce),
			wire.Time("iat", now), wire.Time("exp", now.Add(time.Hour)), wire.Raw("cnf", wire.Build(wire.String("jkt", c.Thumbprint))))
	}}
}

// ownNonce returns the nonce that the verifier sent earlier: the one stated, or
// else the one echoed. The library draws only 16 bytes, so it cannot send a
// nonce of another length; then any will do, unless the echo was to match.
func ownNonce(stated, echoed string) ([]byte, error) {
	if nonce, ok := wire.ParseNonce(cmp.Or(stated, echoed)); ok {
		return nonce[:], nil
	}
	if stated != "" && stated == echoed {
		return nil, cannotRun("the verifier's own nonce is not 16 bytes")
	}
	return nil, nil
}
