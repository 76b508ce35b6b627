package identity

import (
	"cmp"
	"context"

	"github.com/aitp-go/aitp/aid"
	"github.com/aitp-go/aitp/internal/wire"
	"github.com/aitp-go/aitp/manifest"
)

const pinnedDomain = "aitp-pinned-key-v1"

// Pinned proves an identity by the agent's own key, to peers that list its AID.
type Pinned struct {
	// Subject is a free-text name for the agent. Empty means its AID.
	Subject string
}

// Hint implements [Prover].
func (p Pinned) Hint(self aid.AID) manifest.Hint {
	return manifest.Hint{Type: manifest.PinnedKey, Subject: cmp.Or(p.Subject, self.String()), PublicKey: self.Identifier()}
}

// Prove implements [Prover].
func (p Pinned) Prove(_ context.Context, key *aid.Key, b Binding) (Proof, error) {
	input, err := b.input(pinnedDomain)
	if err != nil {
		return Proof{}, err
	}
	signature, err := wire.Sign(key, input)
	return Proof{Hint: p.Hint(key.AID()), Value: string(signature)}, err
}

// verifyPinned is RFC-AITP-0002 §3.2.
func (t Trust) verifyPinned(p Proof, sender *aid.PublicKey, b Binding) (Identity, error) {
	id := sender.AID()
	if p.PublicKey != id.Identifier() {
		return Identity{}, failed("public_key is not the sender's key")
	}
	if t.Pinned == nil || !t.Pinned(id) {
		return Identity{}, failed("no rule trusts %s", id)
	}
	input, err := b.input(pinnedDomain)
	if err != nil {
		return Identity{}, err
	}
	if !wire.Signature(p.Value).Verify(sender, input) {
		return Identity{}, failed("the proof is not for this message to %s", b.Receiver)
	}
	return Identity{AID: id, Type: manifest.PinnedKey}, nil
}
