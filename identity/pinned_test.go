package identity_test

import (
	"context"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/aitp-go/aitp"
	"github.com/aitp-go/aitp/aid"
	"github.com/aitp-go/aitp/identity"
	"github.com/aitp-go/aitp/internal/testkit"
	"github.com/aitp-go/aitp/manifest"
)

// A presentation is alice proving who she is to bob.
type presentation struct {
	trust   identity.Trust
	proof   identity.Proof
	hint    manifest.Hint
	sender  *aid.Key
	binding identity.Binding
}

func present(s testkit.Suite, prover identity.Prover) *presentation {
	alice := s.Key("alice")
	b := identity.Binding{
		Revision: s.Revision, Sender: aid.Name{AID: alice.AID()}, Receiver: aid.Name{AID: testkit.V03.AID("bob")},
		MessageID: testkit.ID(1), Time: testkit.Now, Nonce: [16]byte([]byte("a 16-byte nonce."))}
	return &presentation{
		trust: identity.Trust{Pinned: func(id aid.AID) bool { return id == alice.AID() }},
		proof: testkit.Must(prover.Prove(context.Background(), alice, b)), hint: prover.Hint(alice.AID()), sender: alice, binding: b,
	}
}

func (p *presentation) verify() (identity.Identity, error) { return p.verifyJSON(p.proof.JSON()) }

func (p *presentation) verifyJSON(descriptor []byte) (identity.Identity, error) {
	proof, err := identity.ParseProof(descriptor, p.binding.Revision)
	if err != nil {
		return identity.Identity{}, err
	}
	return p.trust.Verify(context.Background(), proof, p.hint, p.sender.PublicKey(), p.binding, testkit.Now)
}

func TestPinnedProofInput(t *testing.T) {
	testkit.Each(t, func(t *testing.T, s testkit.Suite) {
		p := present(s, identity.Pinned{})
		input := "aitp-pinned-key-v1\x00" + s.AID("alice").String() + "\x00" + p.binding.Receiver.String() + "\x00" + testkit.ID(1) + "\x00" +
			testkit.Pick(s, "\x00\x00\x00\x00\x66\x09\x85\x60", "1711900000") + "\x00a 16-byte nonce."
		assert.Equal(t, testkit.Sign(p.sender, []byte(input)), p.proof.Value)
	})
}

func TestPinnedRefuses(t *testing.T) {
	testkit.Each(t, func(t *testing.T, s testkit.Suite) {
		carol := s.AID("carol")
		for name, change := range map[string]func(*presentation){
			"the zero Trust":         func(p *presentation) { p.trust = identity.Trust{} },
			"an unlisted key":        func(p *presentation) { p.trust.Pinned = func(id aid.AID) bool { return id == carol } },
			"another receiver":       func(p *presentation) { p.binding.Receiver.AID = carol },
			"a respelled receiver":   func(p *presentation) { p.binding.Receiver.Tagged = true },
			"another sender":         func(p *presentation) { p.binding.Sender.AID = carol },
			"another message":        func(p *presentation) { p.binding.MessageID = testkit.ID(2) },
			"another time":           func(p *presentation) { p.binding.Time = testkit.Now.Add(time.Second) },
			"another nonce":          func(p *presentation) { p.binding.Nonce[15]++ },
			"the other revision":     func(p *presentation) { p.binding.Revision = testkit.Pick(s, aitp.V03, aitp.V01) },
			"a hint of another type": func(p *presentation) { p.hint.Type = manifest.OIDC },
			"a hint of another key":  func(p *presentation) { p.hint.PublicKey = carol.Identifier() },
			"both name another key":  func(p *presentation) { p.hint.PublicKey = carol.Identifier(); p.proof.Hint = p.hint },
			"an unknown type":        func(p *presentation) { p.hint.Type = "did"; p.proof.Hint = p.hint },
			"the legacy input":       func(p *presentation) { p.proof.Value = testkit.Sign(p.sender, []byte(testkit.ID(1)+"|1711900000")) },
		} {
			t.Run(name, func(t *testing.T) {
				p := present(s, identity.Pinned{})
				change(p)
				who, err := p.verify()
				testkit.Code(t, aitp.ErrIdentityFailed, err)
				assert.Zero(t, who)
			})
		}
	})
}

func TestUnknownMemberOfAProof(t *testing.T) {
	testkit.Each(t, func(t *testing.T, s testkit.Suite) {
		p := present(s, identity.Pinned{})
		_, err := p.verifyJSON(testkit.Tamper(p.proof.JSON(), testkit.Set("more", 1)))
		testkit.Code(t, s.Unknown(aitp.ErrIdentityFailed), err)
	})
}

func TestTrap13PinnedSubjectIsOnlyAName(t *testing.T) {
	testkit.Each(t, func(t *testing.T, s testkit.Suite) {
		p := present(s, identity.Pinned{Subject: "administrator"})
		who, err := p.verify()
		require.NoError(t, err)
		assert.Equal(t, identity.Identity{AID: s.AID("alice"), Type: manifest.PinnedKey}, who)

		p.hint.Subject = "alice"
		_, err = p.verify()
		testkit.Code(t, aitp.ErrIdentityFailed, err)
	})
}

func FuzzProof(f *testing.F) {
	provider := eddsaProvider()
	var genuine []*presentation
	for _, s := range testkit.Suites {
		for _, prover := range []identity.Prover{identity.Pinned{}, provider.Prover("agent-7")} {
			p := present(s, prover)
			f.Add(uint(len(genuine)), p.proof.JSON())
			p.trust.Issuers, genuine = provider, append(genuine, p)
		}
	}
	f.Fuzz(func(t *testing.T, n uint, descriptor []byte) {
		p := genuine[n%uint(len(genuine))]
		provider.Lookups = nil
		if proof, err := identity.ParseProof(descriptor, p.binding.Revision); err == nil {
			require.Equal(t, proof, testkit.Must(identity.ParseProof(proof.JSON(), p.binding.Revision)))
		}
		if who, err := p.verifyJSON(descriptor); err == nil {
			require.Equal(t, testkit.Must(p.verify()), who)
		} else {
			require.NotEmpty(t, aitp.CodeOf(err))
		}
	})
}
