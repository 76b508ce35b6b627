package tct

import (
	"time"

	lru "github.com/hashicorp/golang-lru/v2"

	"github.com/aitp-go/aitp"
	"github.com/aitp-go/aitp/aid"
)

// cachedTokens is how many verified tokens a [Verifier] remembers.
const cachedTokens = 1 << 17

// A Verifier checks tokens that come back to their issuer
// (RFC-AITP-0005 §10.5). It is safe for concurrent use.
type Verifier struct {
	keys      []*aid.PublicKey
	revisions []aitp.Revision
	// verified spares the signature check alone. Only the one canonical
	// spelling of a token that we signed gets in, so strangers cannot fill it.
	verified *lru.Cache[string, *Token]
}

// NewVerifier returns a verifier of the tokens that one issuer signed, with
// any of these keys, in any of these revisions.
func NewVerifier(revisions []aitp.Revision, keys ...*aid.PublicKey) *Verifier {
	verified, _ := lru.New[string, *Token](cachedTokens) // fails only on a size below 1
	return &Verifier{keys: keys, revisions: revisions, verified: verified}
}

// A Presented token is genuine and unexpired, but may have been stolen.
type Presented struct{ token *Token }

// Verify checks a presented token's signature and claims. The issuer must also
// look up [Possession].ID among its revocations, on every use.
func (v *Verifier) Verify(encoded string, now time.Time) (Presented, error) {
	if t, ok := v.verified.Get(encoded); ok {
		if err := t.checkExpiry(now); err != nil {
			v.verified.Remove(encoded)
			return Presented{}, err
		}
		return Presented{t}, nil
	}
	p, err := authenticate(encoded, v.keys, v.revisions...)
	if err != nil {
		return Presented{}, err
	}
	if p.audience != p.token.Subject() {
		return Presented{}, aitp.Errorf(invalid, "the token's audience is not its subject")
	}
	if err := p.checkClaims(now); err != nil {
		return Presented{}, err
	}
	if p.canonical {
		v.verified.Add(encoded, p.token)
	}
	return Presented{p.token}, nil
}

// Possession says what the presenter must prove.
func (p Presented) Possession() Possession { return p.token.Possession() }

// Prove returns the token if the presenter holds its subject's key.
func (p Presented) Prove(proof Proof, now time.Time) (*Token, error) {
	if err := p.Possession().Verify(proof, now); err != nil {
		return nil, err
	}
	return p.token, nil
}
