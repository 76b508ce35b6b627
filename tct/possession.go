package tct

import (
	"io"
	"time"

	"github.com/aitp-go/aitp"
	"github.com/aitp-go/aitp/aid"
	"github.com/aitp-go/aitp/internal/wire"
)

// ChallengeLifetime is how long a verifier waits for the answer to a challenge.
const ChallengeLifetime = time.Minute

// A Possession is the claim that Holder has its private key, made to Verifier
// about the token or delegation with this ID (RFC-AITP-0005 §6).
type Possession struct {
	Revision         aitp.Revision
	ID               string
	Verifier, Holder aid.AID
}

// Possession returns the claim that presenting t makes.
func (t *Token) Possession() Possession {
	return Possession{Revision: t.Revision(), ID: t.ID(), Verifier: t.Issuer(), Holder: t.Subject()}
}

// A Proof backs a [Possession]. The zero Proof proves nothing.
type Proof struct {
	// Channel is the key that the transport has authenticated, such as that of
	// a TLS client certificate. It counts only if there is no Response.
	Channel aid.AID
	// Response is the pop_response envelope.
	Response []byte
	// Spend must succeed only if the verifier drew this nonce for this ID, it
	// has not expired, and it has not been spent. It is called last, so that a
	// forgery cannot use up a challenge.
	Spend func(nonce string) error
}

// Challenge makes a pop_challenge envelope, signed with the verifier's key.
// Keep the nonce for [Proof].Spend.
func (p Possession) Challenge(key *aid.Key, now time.Time, random io.Reader) (challenge []byte, nonce string, err error) {
	drawn, err := wire.NewNonce(random)
	if err != nil {
		return nil, "", err
	}
	challenge, err = wire.Seal(p.Revision, wire.Challenge, key, now, random, wire.String("tct_jti", p.ID), wire.String("nonce", drawn.Encode()))
	return challenge, drawn.Encode(), err
}

// Respond answers a challenge with the holder's key, but only one that the
// verifier signed about this ID.
func (p Possession) Respond(key *aid.Key, challenge []byte, now time.Time, random io.Reader) ([]byte, error) {
	const invalid = aitp.ErrPoPChallengeInvalid
	o, _, err := p.open(challenge, wire.Challenge, p.Verifier, now)
	if err != nil {
		return nil, &aitp.Error{Code: invalid, Cause: err}
	}
	nonce := o.Nonce("nonce")
	if o.Has("expires_at") {
		// The RFC has no such member, but the Python SDK sends it. The
		// verifier's clock decides; ours may differ by the window.
		o.Check(o.Time("expires_at", 0).Add(wire.Window).After(now), "expires_at", "be in the future")
	}
	if err := o.Finish(invalid); err != nil {
		return nil, withCode(invalid, err)
	}
	signature, err := wire.Sign(key, nonce[:])
	if err != nil {
		return nil, err
	}
	return wire.Seal(p.Revision, wire.Response, key, now, random,
		wire.String("tct_jti", p.ID), wire.String("nonce_echo", nonce.Encode()), signature.As("pop_signature"))
}

// Verify checks a proof (RFC-AITP-0005 §6.2 and §10.5).
func (p Possession) Verify(proof Proof, now time.Time) error {
	const invalid = aitp.ErrPoPResponseInvalid
	if proof.Response == nil {
		if proof.Channel.IsZero() || proof.Channel != p.Holder {
			return aitp.Errorf(invalid, "nothing proves that the presenter holds the key of %s", p.Holder)
		}
		return nil
	}
	// The envelope's signature is what counts: a handshake makes any peer
	// sign a bare nonce.
	o, key, err := p.open(proof.Response, wire.Response, p.Holder, now)
	if err != nil {
		return &aitp.Error{Code: invalid, Cause: err}
	}
	nonce, signature := o.Nonce("nonce_echo"), o.Signature("pop_signature", p.Revision)
	if err := o.Finish(invalid); err != nil {
		return withCode(invalid, err)
	}
	if !signature.Verify(key, nonce[:]) {
		return aitp.Errorf(invalid, "the nonce is not signed by %s", p.Holder)
	}
	if proof.Spend == nil {
		return aitp.Errorf(aitp.ErrPoPChallengeInvalid, "no challenge is outstanding")
	}
	return proof.Spend(nonce.Encode())
}

// open verifies either message of the exchange, and starts on its payload.
func (p Possession) open(message []byte, typ string, sender aid.AID, now time.Time) (wire.Object, *aid.PublicKey, error) {
	if len(message) > wire.MaxArtefact {
		return wire.Object{}, nil, aitp.Errorf(aitp.ErrInvalidEnvelope, "larger than %d bytes", wire.MaxArtefact)
	}
	key, err := sender.PublicKey()
	if err != nil {
		return wire.Object{}, nil, err
	}
	envelope, err := wire.OpenEnvelope(message, p.Revision, typ, key, now)
	if err != nil {
		return wire.Object{}, nil, err
	}
	o := envelope.Payload()
	o.Check(o.String("tct_jti") == p.ID, "tct_jti", "name the presented token")
	o.Extensions("extensions")
	return o, key, nil
}

// withCode makes code the outermost one of err.
func withCode(code aitp.Code, err error) error {
	if aitp.CodeOf(err) == code {
		return err
	}
	return &aitp.Error{Code: code, Cause: err}
}
