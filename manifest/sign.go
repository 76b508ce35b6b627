package manifest

import (
	"io"

	"github.com/aitp-go/aitp"
	"github.com/aitp-go/aitp/aid"
	"github.com/aitp-go/aitp/internal/wire"
)

// Sign makes key's manifest, with a challenge drawn from random. It refuses
// claims that a verifier would.
func Sign(key *aid.Key, claims Claims, random io.Reader) (*Manifest, error) {
	members, err := encode(key.AID(), claims)
	if err != nil {
		return nil, aitp.Errorf(aitp.ErrManifestInvalid, "extensions: %w", err)
	}
	challenge, err := wire.NewNonce(random)
	if err != nil {
		return nil, err
	}
	pop, err := wire.Sign(key, challenge[:])
	if err != nil {
		return nil, err
	}
	proof := wire.Build(wire.String("challenge", challenge.Encode()), pop.As("signature"))
	inline, err := wire.SignObject(key, append(members, wire.Raw("proof_of_possession", proof))...)
	if err != nil {
		return nil, err
	}
	u, err := Parse(inline, claims.Revision)
	if err != nil {
		return nil, err
	}
	return u.Verify(claims.Published)
}
