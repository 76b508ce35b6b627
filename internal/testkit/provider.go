package testkit

import (
	"context"
	"crypto"

	"github.com/go-jose/go-jose/v4"

	"github.com/aitp-go/aitp/identity"
)

// Issuer is the URL of every [Provider].
const Issuer = "https://idp.example.com"

// A Provider is an OIDC issuer, and the [identity.Issuers] that trusts only it.
type Provider struct {
	Signing   jose.SigningKey
	Published identity.IssuerKeys
	Err       error    // what a lookup of its keys fails with
	Lookups   []string // the key ID of each lookup
}

// NewProvider returns an issuer that signs under the key ID "key-1".
func NewProvider(alg jose.SignatureAlgorithm, key crypto.Signer) *Provider {
	return &Provider{
		Signing:   jose.SigningKey{Algorithm: alg, Key: jose.JSONWebKey{Key: key, KeyID: "key-1"}},
		Published: identity.IssuerKeys{Keys: []crypto.PublicKey{key.Public()}},
	}
}

// Prover presents a subject by JWTs that are issued at [Now], after any edits.
func (p *Provider) Prover(subject string, edits ...Edit) identity.OIDC {
	return identity.OIDC{Issuer: Issuer, Subject: subject, Mint: func(_ context.Context, c identity.JWTClaims) (string, error) {
		claims := apply(Object{
			"iss": Issuer, "sub": subject, "iat": Now.Unix(), "exp": Now.Unix() + 600,
			"aud": c.Audience, "nonce": c.Nonce, "cnf": Object{"jkt": c.Thumbprint},
		}, edits)
		return Must(Must(jose.NewSigner(p.Signing, nil)).Sign(Canonical(claims))).CompactSerialize()
	}}
}

// Trusts implements [identity.Issuers].
func (p *Provider) Trusts(issuer string) bool { return issuer == Issuer }

// Keys implements [identity.Issuers].
func (p *Provider) Keys(_ context.Context, _, keyID string) (identity.IssuerKeys, error) {
	p.Lookups = append(p.Lookups, keyID)
	return p.Published, p.Err
}
