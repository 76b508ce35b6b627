package identity

import (
	"context"
	"crypto"
	"crypto/ecdsa"
	"crypto/ed25519"
	"crypto/rsa"
	"time"

	"github.com/go-jose/go-jose/v4"

	"github.com/aitp-go/aitp"
	"github.com/aitp-go/aitp/aid"
	"github.com/aitp-go/aitp/manifest"
)

const (
	minRSABits   = 2048
	minCurveBits = 256
)

// oidcAlgorithms is fixed: a JWT cannot choose a weaker one.
var oidcAlgorithms = []jose.SignatureAlgorithm{jose.EdDSA, jose.ES256, jose.RS256}

// OIDC proves an identity by a JWT from an identity provider.
type OIDC struct {
	Issuer, Subject string
	// Mint obtains a JWT with these claims. It is called for each handshake.
	Mint func(ctx context.Context, c JWTClaims) (string, error)
}

// Hint implements [Prover].
func (o OIDC) Hint(aid.AID) manifest.Hint {
	return manifest.Hint{Type: manifest.OIDC, Issuer: o.Issuer, Subject: o.Subject}
}

// Prove implements [Prover].
func (o OIDC) Prove(ctx context.Context, key *aid.Key, b Binding) (Proof, error) {
	jwt, err := mint(ctx, o.Mint, b)
	return Proof{Hint: o.Hint(key.AID()), Value: jwt}, err
}

// Issuers holds the OIDC issuers that an agent trusts.
type Issuers interface {
	// Trusts reports whether issuer is a trust anchor. It must not fetch.
	Trusts(issuer string) bool
	// Keys returns the keys of a trusted issuer that may have the given key
	// ID, which is empty if the JWT names none.
	Keys(ctx context.Context, issuer, keyID string) (IssuerKeys, error)
}

// IssuerKeys are the candidates for a JWT's signature.
type IssuerKeys struct {
	// Keys are of the standard library's types. Others, and weak ones, are
	// skipped.
	Keys     []crypto.PublicKey
	Degraded bool // see [Identity]
}

// verifyOIDC is RFC-AITP-0002 §2.3, with the trust anchor checked before any
// key is fetched.
func (t Trust) verifyOIDC(ctx context.Context, p Proof, b Binding, now time.Time) (Identity, error) {
	if t.Issuers == nil || !t.Issuers.Trusts(p.Issuer) {
		return Identity{}, aitp.Errorf(aitp.ErrIncompatibleTrustAnchors, "the issuer %.200q is not trusted", p.Issuer)
	}
	jws, err := jose.ParseSignedCompact(p.Value, oidcAlgorithms)
	if err != nil {
		return Identity{}, failed("the proof is not a JWT signed with one of %v", oidcAlgorithms)
	}
	keys, err := t.Issuers.Keys(ctx, p.Issuer, jws.Signatures[0].Header.KeyID)
	if err != nil {
		return Identity{}, aitp.Errorf(aitp.ErrKeyResolutionFailed, "keys of %s: %w", p.Issuer, err)
	}
	claims, err := verifyJWT(jws, keys.Keys)
	if err != nil {
		return Identity{}, err
	}
	claims.Check(claims.String("iss") == p.Issuer, "iss", "be the proof's issuer")
	if err := checkBinding(claims, p.Subject, b, now); err != nil {
		return Identity{}, err
	}
	return Identity{AID: b.Sender.AID, Type: manifest.OIDC, Issuer: p.Issuer, Subject: p.Subject, Degraded: keys.Degraded}, nil
}

// strong reports whether key is sound and of a type whose size can be told.
// go-jose does not check an RSA key's size.
func strong(key crypto.PublicKey) bool {
	switch k := key.(type) {
	case ed25519.PublicKey:
		return len(k) == ed25519.PublicKeySize
	case *ecdsa.PublicKey:
		return k != nil && k.Curve != nil && k.Params().BitSize >= minCurveBits
	case *rsa.PublicKey:
		return k != nil && k.N != nil && k.N.BitLen() >= minRSABits
	}
	return false
}
