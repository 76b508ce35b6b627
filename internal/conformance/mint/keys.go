package mint

import (
	"bytes"
	"crypto"
	"crypto/ecdsa"
	"crypto/ed25519"
	"crypto/elliptic"
	"errors"
	"strings"

	"github.com/aitp-go/aitp/aid"
)

// The specification's test keys. They are public, and protect nothing.
var (
	AgentA    = edKey(repeated(0x00))
	AgentB    = edKey([]byte("\x00\x01\x02\x03\x04\x05\x06\x07\x08\x09\x0a\x0b\x0c\x0d\x0e\x0f\x10\x11\x12\x13\x14\x15\x16\x17\x18\x19\x1a\x1b\x1c\x1d\x1e\x1f"))
	AgentC    = edKey(repeated(0xff))
	AgentD    = edKey(repeated(0x01))
	AgentP256 = p256Key(repeated(0x05))
	attacker  = edKey(repeated(0xaa))

	// IssuerKey signs the JWTs of [Issuer].
	IssuerKey     = edKey(repeated(0x4f))
	unknownIssuer = edKey(repeated(0x55))
)

// Issuer is the one OIDC issuer whose key a verifier can resolve. It is only a
// name: nothing is fetched from it.
const Issuer = "https://auth.openai.com"

// roles are the names that a placeholder AID may start with.
var roles = map[string]*aid.Key{
	"agentA": AgentA, "issuingPeer": AgentA, "verifier": AgentA, "victim": AgentA,
	"agentB": AgentB, "worker": AgentB,
	"agentC": AgentC, "agentD": AgentD, "agentP256": AgentP256, "attacker": attacker,
}

// KeyOf returns the test key that an AID names. It ignores the AID's prefix and
// tag, so that an artefact whose one defect lies there can still be signed.
func KeyOf(name string) (*aid.Key, error) {
	identifier := name[strings.LastIndexByte(name, ':')+1:]
	for _, key := range roles {
		if key.AID().Identifier() == identifier {
			return key, nil
		}
	}
	return nil, errors.New("the agent is not one of the specification's test keys")
}

// Counterpart is the receiver that a fixture means when it names only a sender.
func Counterpart(sender string) *aid.Key {
	if key, _ := KeyOf(sender); key == AgentA {
		return AgentB
	}
	return AgentA
}

func repeated(b byte) []byte { return bytes.Repeat([]byte{b}, 32) }

func edKey(seed []byte) *aid.Key { return wrap(ed25519.NewKeyFromSeed(seed), nil) }

func p256Key(scalar []byte) *aid.Key { return wrap(ecdsa.ParseRawPrivateKey(elliptic.P256(), scalar)) }

// wrap panics on a bad key, since its only inputs are this package's constants.
func wrap(signer crypto.Signer, err error) *aid.Key {
	key, keyErr := aid.NewKey(signer)
	if err := errors.Join(err, keyErr); err != nil {
		panic(err)
	}
	return key
}
