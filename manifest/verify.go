package manifest

import (
	"bytes"
	"time"

	"github.com/aitp-go/aitp"
	"github.com/aitp-go/aitp/aid"
	"github.com/aitp-go/aitp/internal/wire"
)

// MaxSize is the size of the largest manifest, in bytes.
const MaxSize = 64 << 10

// An Unverified manifest matches its schema. Nothing shows who wrote it.
type Unverified struct {
	contents       Manifest
	object         wire.Object
	challenge      string
	pop, signature wire.Signature
}

// Verify checks a manifest as it is served at [Path]. It must be in one of the
// given revisions.
func Verify(document []byte, now time.Time, revisions ...aitp.Revision) (*Manifest, error) {
	o, err := parseJSON(document)
	if err != nil {
		return nil, err
	}
	inline := o.Open("manifest").Bytes()
	if err := o.Finish(aitp.ErrManifestInvalid); err != nil {
		return nil, err
	}
	u, err := Parse(inline, revisions...)
	if err != nil {
		return nil, err
	}
	return u.Verify(now)
}

// Parse checks the version and structure of a manifest as a handshake message
// carries it (RFC-AITP-0003 §5, steps 1 and 2).
func Parse(inline []byte, revisions ...aitp.Revision) (*Unverified, error) {
	o, err := parseJSON(bytes.Clone(inline))
	if err != nil {
		return nil, err
	}
	rev, ok := o.Revision("version", revisions)
	if !ok {
		return nil, aitp.Errorf(aitp.ErrManifestVersionUnknown, "the manifest's version must be one of %v", revisions)
	}
	u := decode(o, rev)
	if err := o.Finish(aitp.ErrManifestInvalid); err != nil {
		return nil, err
	}
	if u.contents.key, err = u.AID().PublicKey(); err != nil {
		return nil, &aitp.Error{Code: aitp.ErrManifestInvalid, Cause: err}
	}
	if u.contents.inline, err = o.Canonical(); err != nil {
		return nil, &aitp.Error{Code: aitp.ErrManifestInvalid, Cause: err}
	}
	return u, nil
}

func parseJSON(data []byte) (wire.Object, error) {
	if len(data) > MaxSize {
		return wire.Object{}, aitp.Errorf(aitp.ErrManifestInvalid, "the manifest is larger than %d bytes", MaxSize)
	}
	o, err := wire.Parse(data)
	if err != nil {
		return wire.Object{}, &aitp.Error{Code: aitp.ErrManifestInvalid, Cause: err}
	}
	return o, nil
}

// AID returns the agent that the manifest claims to be from.
func (u *Unverified) AID() aid.AID { return u.contents.AID() }

// Verify checks the expiry, the proof of possession and the signature
// (RFC-AITP-0003 §5, steps 3 to 5).
func (u *Unverified) Verify(now time.Time) (*Manifest, error) {
	m := u.contents
	if err := m.Fresh(now); err != nil {
		return nil, err
	}
	if challenge, ok := wire.ParseNonce(u.challenge); !ok || !u.pop.Verify(m.key, challenge[:]) {
		return nil, aitp.Errorf(aitp.ErrManifestPoPFailed, "the manifest's challenge is not signed by %s", m.AID())
	}
	if !u.signature.VerifyObject(m.key, u.object) {
		return nil, aitp.Errorf(aitp.ErrManifestSignatureInvalid, "the manifest is not signed by %s", m.AID())
	}
	return &m, nil
}
