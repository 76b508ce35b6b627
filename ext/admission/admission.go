// Package admission implements one-way admission by pinned key
// (RFC-AITP-0002 §3.4, an optional profile): an agent proves its key to one
// verifier in one message, and gets no token.
//
// The verifier makes a [Verifier] and hands out [Verifier.Challenge]. The agent
// answers with [Present], and [Verifier.Admit] says who it is. The agent learns
// nothing about the verifier, so the transport must authenticate that.
package admission

import (
	"context"
	"io"
	"time"

	"github.com/aitp-go/aitp"
	"github.com/aitp-go/aitp/aid"
	"github.com/aitp-go/aitp/identity"
	"github.com/aitp-go/aitp/internal/wire"
)

// ChallengeLifetime is how long a verifier waits for the answer to a challenge.
const ChallengeLifetime = time.Minute

// maxChallenge bounds a challenge, which has three short members.
const maxChallenge = 4 << 10

const failed = aitp.ErrIdentityFailed

// Present answers a challenge with an identity_presentation envelope. It
// answers only one that names verifier: otherwise whoever asks could pass on
// another verifier's challenge, and be admitted there as key's owner.
func Present(key *aid.Key, verifier aid.AID, challenge []byte, now time.Time, random io.Reader) ([]byte, error) {
	receiver, nonce, err := parseChallenge(challenge)
	if err != nil {
		return nil, err
	}
	if receiver.AID != verifier {
		return nil, aitp.Errorf(aitp.ErrPeerMismatch, "expected a challenge of %s, and got one of %s", verifier, receiver)
	}
	h, err := wire.NewHeader(aitp.V03, wire.Presentation, key, now, random)
	if err != nil {
		return nil, err
	}
	proof, err := identity.Pinned{}.Prove(context.Background(), key, binding(h, receiver, nonce))
	if err != nil {
		return nil, err
	}
	return h.Seal(key, wire.Raw("identity", proof.JSON()), wire.String("pop_nonce", nonce.Encode()))
}

func encodeChallenge(verifier aid.AID, nonce wire.Nonce, expires time.Time) []byte {
	return wire.Build(wire.String("pop_nonce", nonce.Encode()), wire.String("verifier_aid", verifier.String()), wire.Time("expires_at", expires))
}

// parseChallenge ignores other members, since the format is informative.
func parseChallenge(challenge []byte) (verifier aid.Name, nonce wire.Nonce, err error) {
	if len(challenge) > maxChallenge {
		return verifier, nonce, aitp.Errorf(aitp.ErrPoPChallengeInvalid, "the challenge is larger than %d bytes", maxChallenge)
	}
	o, err := wire.Parse(challenge)
	if err == nil {
		verifier, nonce = o.Name("verifier_aid", aitp.V03), o.Nonce("pop_nonce")
		err = o.Err()
	}
	if err != nil {
		return verifier, nonce, &aitp.Error{Code: aitp.ErrPoPChallengeInvalid, Cause: err}
	}
	return verifier, nonce, nil
}

func binding(h wire.Header, receiver aid.Name, nonce wire.Nonce) identity.Binding {
	return identity.Binding{Revision: h.Revision, Sender: h.Sender, Receiver: receiver, MessageID: h.ID, Time: h.Time, Nonce: nonce}
}
