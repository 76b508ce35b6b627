package wire

import (
	"crypto/sha256"
	"fmt"
	"io"
	"slices"
	"time"

	"github.com/aitp-go/aitp"
	"github.com/aitp-go/aitp/aid"
)

// The message types.
const (
	Hello        = "mutual_hello"
	HelloAck     = "mutual_hello_ack"
	Commit       = "mutual_commit"
	CommitAck    = "mutual_commit_ack"
	Token        = "tct"
	Challenge    = "pop_challenge"
	Response     = "pop_response"
	Presentation = "identity_presentation"
	Failure      = "error"
)

// Window is how far a message's timestamp may lie from the receiver's clock,
// unless the receiver is configured otherwise.
const Window = 300 * time.Second

// A Header is what an envelope says about its payload.
type Header struct {
	Revision aitp.Revision
	Type     string
	ID       string
	Time     time.Time
	Sender   aid.Name
}

// An Envelope is a message that matches its schema, not yet verified.
type Envelope struct {
	Header
	root, payload Object
	signature     Signature
}

// envelopeCodec is what differs between revisions.
type envelopeCodec struct {
	types []string
	// input is the signing input, from the canonical form of the one part of
	// the envelope that the revision needs.
	input func(h Header, unsigned func(prefix string) ([]byte, error), payload func() ([]byte, error)) ([]byte, error)
}

var envelopeCodecs = map[aitp.Revision]envelopeCodec{
	aitp.V01: {
		types: []string{Hello, HelloAck, Commit, CommitAck, Token, Challenge, Response, Failure},
		input: func(h Header, _ func(string) ([]byte, error), payload func() ([]byte, error)) ([]byte, error) {
			canonical, err := payload()
			return fmt.Appendf(nil, "%s|%d|%s|%x", h.ID, h.Time.Unix(), h.Sender, sha256.Sum256(canonical)), err
		},
	},
	aitp.V03: {
		types: []string{Hello, HelloAck, Commit, CommitAck, Token, Challenge, Response, Failure, Presentation},
		input: func(_ Header, unsigned func(string) ([]byte, error), _ func() ([]byte, error)) ([]byte, error) {
			return unsigned("aitp-envelope-v2\x00")
		},
	},
}

// NewHeader starts a message from key's owner.
func NewHeader(rev aitp.Revision, typ string, key *aid.Key, now time.Time, random io.Reader) (Header, error) {
	id, err := NewID(random)
	return Header{Revision: rev, Type: typ, ID: id, Time: now, Sender: aid.Name{AID: key.AID()}}, err
}

// Seal writes and signs an envelope.
func (h Header) Seal(key *aid.Key, payload ...Member) ([]byte, error) {
	codec, ok := envelopeCodecs[h.Revision]
	if !ok || !Allows(h.Revision, h.Sender) {
		return nil, aitp.Errorf(aitp.ErrUnknownVersion, "a %s key cannot sign at revision %q", key.AID().Algorithm(), h.Revision)
	}
	body := Build(payload...)
	members := append(make([]Member, 0, 7),
		String("version", string(h.Revision)), String("message_type", h.Type), String("message_id", h.ID),
		Time("timestamp", h.Time), Raw("sender", Build(String("agent_id", h.Sender.String()))), Raw("payload", body))
	input, err := codec.input(h,
		func(prefix string) ([]byte, error) { return build(prefix, members), nil },
		func() ([]byte, error) { return body, nil })
	if err != nil {
		return nil, err
	}
	signature, err := Sign(key, input)
	if err != nil {
		return nil, err
	}
	return Build(append(members, signature.As("signature"))...), nil
}

// Seal writes and signs an envelope under a new header.
func Seal(rev aitp.Revision, typ string, key *aid.Key, now time.Time, random io.Reader, payload ...Member) ([]byte, error) {
	h, err := NewHeader(rev, typ, key, now, random)
	if err != nil {
		return nil, err
	}
	return h.Seal(key, payload...)
}

// Revision reads the member that names an artefact's revision. It reports
// whether that is supported, and one of those allowed.
func (o Object) Revision(name string, allowed []aitp.Revision) (aitp.Revision, bool) {
	i := slices.Index(allowed, aitp.Revision(o.String(name)))
	if i < 0 {
		return "", false
	}
	o.At(allowed[i])
	return allowed[i], allowed[i].Supported()
}

// ParseEnvelope checks an envelope's version, then its structure
// (RFC-AITP-0001 §5.4).
func ParseEnvelope(data []byte, allowed ...aitp.Revision) (*Envelope, error) {
	o, err := Parse(data)
	if err != nil {
		return nil, &aitp.Error{Code: aitp.ErrInvalidEnvelope, Cause: err}
	}
	rev, ok := o.Revision("version", allowed)
	if !ok {
		return nil, aitp.Errorf(aitp.ErrUnknownVersion, "version must be one of %v", allowed)
	}
	e := &Envelope{
		Header: Header{
			Revision: rev,
			Type:     o.String("message_type"),
			ID:       o.ID("message_id"),
			Time:     o.Time("timestamp", 0),
			Sender:   o.Object("sender").Name("agent_id", rev),
		},
		root:      o,
		payload:   o.Open("payload"),
		signature: o.Signature("signature", rev),
	}
	o.Check(slices.Contains(envelopeCodecs[rev].types, e.Type), "message_type", "be a registered type")
	o.Extensions("extensions")
	if err := o.Finish(aitp.ErrInvalidEnvelope); err != nil {
		return nil, err
	}
	return e, nil
}

// Verify checks that the envelope is from key's owner.
func (e *Envelope) Verify(key *aid.PublicKey) error {
	unsigned := func(prefix string) ([]byte, error) { return e.root.canonical(prefix, e.root.find("signature")) }
	input, err := envelopeCodecs[e.Revision].input(e.Header, unsigned, e.payload.Canonical)
	if err != nil {
		return &aitp.Error{Code: aitp.ErrInvalidEnvelope, Cause: err}
	}
	if e.Sender.AID != key.AID() || !e.signature.Verify(key, input) {
		return aitp.Errorf(aitp.ErrInvalidSignature, "the envelope is not signed by %s", key.AID())
	}
	return nil
}

// Payload starts reading the payload; end with [Object.Finish].
func (e *Envelope) Payload() Object { return e.root.doc.enter(e.payload.index) }

// CheckTime applies the timestamp window (RFC-AITP-0001 §5.5).
func CheckTime(sent, now time.Time, window time.Duration) error {
	if skew := now.Truncate(time.Second).Sub(sent).Abs(); skew > window {
		return aitp.Errorf(aitp.ErrTimestampExpired, "the timestamp is %v from the receiver's clock, and %v is allowed", skew, window)
	}
	return nil
}

// OpenEnvelope parses and verifies a fresh message of one type from one sender.
// It serves exchanges whose nonce already stops a replay.
func OpenEnvelope(data []byte, rev aitp.Revision, typ string, sender *aid.PublicKey, now time.Time) (*Envelope, error) {
	e, err := ParseEnvelope(data, rev)
	if err != nil {
		return nil, err
	}
	if err := CheckTime(e.Time, now, Window); err != nil {
		return nil, err
	}
	if e.Type != typ {
		return nil, aitp.Errorf(aitp.ErrInvalidEnvelope, "expected %s, and got %s", typ, e.Type)
	}
	if e.Sender.AID != sender.AID() {
		return nil, aitp.Errorf(aitp.ErrPeerMismatch, "expected a message from %s, and got one from %s", sender.AID(), e.Sender)
	}
	if err := e.Verify(sender); err != nil {
		return nil, err
	}
	return e, nil
}
