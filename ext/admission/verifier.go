package admission

import (
	"cmp"
	"context"
	"errors"
	"io"
	"net/netip"
	"time"

	"github.com/aitp-go/aitp"
	"github.com/aitp-go/aitp/aid"
	"github.com/aitp-go/aitp/handshake"
	"github.com/aitp-go/aitp/identity"
	"github.com/aitp-go/aitp/internal/wire"
)

const defaultChallenges = 1 << 16

// Config configures a [Verifier].
type Config struct {
	Self aid.AID // required
	// Pinned reports whether the operator listed this key. It is required.
	// Anyone can make a key, so returning true for all admits the whole world.
	Pinned func(aid.AID) bool
	// Limits are those of a gate, but for two. Sessions bounds the challenges
	// that are outstanding, and is 65,536 by default. PerAID must be zero.
	Limits handshake.Limits
	// Store keeps the challenges in Sessions. Strangers can fill that, so it
	// must not be the one that handshakes use. A nil part is kept in memory.
	Store handshake.Store
}

// A Verifier admits agents. It is safe for concurrent use. Its rate refusals
// are a [*handshake.Refusal], which HTTP must answer with an empty 429.
type Verifier struct {
	self   aid.AID
	pinned func(aid.AID) bool
	gate   *handshake.Gate
}

// NewVerifier returns a verifier with no challenge outstanding.
func NewVerifier(c Config) (*Verifier, error) {
	if c.Self.IsZero() || c.Pinned == nil || c.Limits.PerAID != 0 {
		return nil, errors.New("admission needs Self and Pinned, and has no limit PerAID")
	}
	c.Limits.Sessions = cmp.Or(c.Limits.Sessions, defaultChallenges)
	gate, err := handshake.NewGate(handshake.GateConfig{Revisions: []aitp.Revision{aitp.V03}, Limits: c.Limits, Store: c.Store})
	if err != nil {
		return nil, err
	}
	return &Verifier{self: c.Self, pinned: c.Pinned, gate: gate}, nil
}

// Challenge returns a JSON challenge that is good once. When too many are
// outstanding it fails with [aitp.ErrChallengeRefused], and cancels none.
func (v *Verifier) Challenge(ctx context.Context, source netip.Addr, now time.Time, random io.Reader) ([]byte, error) {
	if err := v.gate.Throttle(ctx, source, now); err != nil {
		return nil, err
	}
	nonce, err := wire.NewNonce(random)
	if err != nil {
		return nil, err
	}
	entry := handshake.Entry{Key: v.key(nonce), Value: []byte{1}, Expires: now.Add(ChallengeLifetime)}
	if err := v.gate.Store().Sessions.Put(ctx, entry, now, v.gate.Limits().Sessions); err != nil {
		return nil, aitp.Errorf(aitp.ErrChallengeRefused, "no challenge can be kept: %w", err)
	}
	return encodeChallenge(v.self, nonce, entry.Expires), nil
}

// key ties a nonce to the verifier that drew it.
func (v *Verifier) key(nonce wire.Nonce) string {
	return "admission " + v.self.Identifier() + " " + nonce.Encode()
}

// Admit checks a presentation in the order of RFC-AITP-0002 §3.4. The decision
// is the verifier's own, and gives the agent nothing to show elsewhere.
func (v *Verifier) Admit(ctx context.Context, source netip.Addr, body []byte, now time.Time) (identity.Identity, error) {
	if err := v.checkHeader(ctx, source, body, now); err != nil {
		return identity.Identity{}, err
	}
	p, err := v.parse(body)
	if err != nil {
		return identity.Identity{}, err
	}
	key, err := v.lookUp(p)
	if err != nil {
		return identity.Identity{}, err
	}
	if err := p.Verify(key); err != nil {
		return identity.Identity{}, err
	}
	b := binding(p.Header, aid.Name{AID: v.self}, p.nonce)
	who, err := identity.Trust{Pinned: v.pinned}.Verify(ctx, p.proof, p.proof.Hint, key, b, now)
	if err != nil {
		return identity.Identity{}, err
	}
	if err := v.consume(ctx, p, now); err != nil {
		return identity.Identity{}, err
	}
	return who, nil
}

// checkHeader is steps 1 to 3. What the scan cannot find, step 4 refuses.
func (v *Verifier) checkHeader(ctx context.Context, source netip.Addr, body []byte, now time.Time) error {
	limits := v.gate.Limits()
	head := wire.Scan(body[:min(len(body), limits.Body+1)])
	if head.ID != "" {
		if seen, err := v.gate.Store().Replays.Contains(ctx, head.ID); err != nil {
			return err
		} else if seen {
			return aitp.Errorf(aitp.ErrReplayDetected, "this message was received before")
		}
	}
	if err := v.gate.Throttle(ctx, source, now); err != nil || head.Time.IsZero() {
		return err
	}
	return wire.CheckTime(head.Time, now, limits.Window)
}

// A presentation matches its schema, and is not yet verified.
type presentation struct {
	*wire.Envelope
	proof identity.Proof
	nonce wire.Nonce
}

// parse is steps 4 and 5.
func (v *Verifier) parse(body []byte) (p presentation, err error) {
	if limit := v.gate.Limits().Body; len(body) > limit {
		return p, aitp.Errorf(aitp.ErrInvalidEnvelope, "the message is larger than %d bytes", limit)
	}
	if p.Envelope, err = wire.ParseEnvelope(body, aitp.V03); err != nil {
		return p, err
	}
	o := p.Payload()
	o.Check(p.Type == wire.Presentation, "message_type", "be "+wire.Presentation)
	descriptor, text := o.Open("identity").Bytes(), o.String("pop_nonce")
	if err := o.Finish(aitp.ErrInvalidEnvelope); err != nil {
		return p, err
	}
	var ok bool
	if p.nonce, ok = wire.ParseNonce(text); !ok {
		return p, aitp.Errorf(failed, "pop_nonce must be 16 bytes in base64url")
	}
	p.proof, err = identity.ParseProof(descriptor, aitp.V03)
	return p, err
}

// lookUp is step 6, which spares a stranger's signatures. Only a pinned_key
// descriptor has a public_key.
func (v *Verifier) lookUp(p presentation) (*aid.PublicKey, error) {
	sender := p.Sender.AID
	switch {
	case p.proof.PublicKey != sender.Identifier():
		return nil, aitp.Errorf(failed, "the identity must be pinned_key, with the sender's key")
	case !v.pinned(sender):
		return nil, aitp.Errorf(failed, "no rule trusts %s", sender)
	}
	key, err := sender.PublicKey()
	if err != nil {
		return nil, &aitp.Error{Code: failed, Cause: err}
	}
	return key, nil
}

// consume is step 9, and records the message.
func (v *Verifier) consume(ctx context.Context, p presentation, now time.Time) error {
	store, limits := v.gate.Store(), v.gate.Limits()
	outstanding, err := store.Sessions.Take(ctx, v.key(p.nonce), now)
	switch {
	case err != nil:
		return err
	case outstanding == nil:
		return aitp.Errorf(failed, "pop_nonce is not that of an outstanding challenge")
	}
	return store.Replays.Add(ctx, p.ID, p.Time, now, limits.Window, limits.Replays)
}
