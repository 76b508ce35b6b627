// Package attestation implements self-attestations (RFC-AITP-0005 §5.3, an
// optional profile): an agent's signed statement about itself, in the form of a
// token that grants nothing.
//
// The agent calls [Issue], and anyone who trusts its key calls [Verify].
// Package tct refuses an attestation wherever a grant is expected.
package attestation

import (
	"encoding/json"
	"time"

	"github.com/aitp-go/aitp"
	"github.com/aitp-go/aitp/aid"
	"github.com/aitp-go/aitp/internal/wire"
)

const (
	marker  = "aitp.attestation"
	invalid = aitp.ErrTCTSignatureInvalid
)

// Claims are the contents of an attestation.
type Claims struct {
	ID              string // a lower-case UUID v4, by which it is revoked
	Issued, Expires time.Time
	// Key names the kind of statement, in reverse-domain form, such as
	// "com.example.decision".
	Key       string
	Statement json.RawMessage // any JSON value
}

// An Attestation has passed every check.
type Attestation struct {
	Issuer aid.AID
	Claims
}

// Issue signs a statement, as an aitp/0.3 token of at most 64 KiB. The statement
// is written in RFC 8785 form, in which every number is a float64. An agent that
// publishes a manifest must keep the expiry within it.
func Issue(key *aid.Key, c Claims) (string, error) {
	if !wire.IsID(c.ID) || c.Issued.Unix() < 0 || c.Expires.Unix() <= c.Issued.Unix() {
		return "", aitp.Errorf(invalid, "an attestation needs a lower-case UUID v4, and an expiry after its issue")
	}
	if !wire.IsCapability(c.Key) || !json.Valid(c.Statement) {
		return "", aitp.Errorf(invalid, "an attestation needs a key without white space, and one JSON value as its statement")
	}
	ext, err := canonicalExt(c)
	if err != nil {
		return "", aitp.Errorf(invalid, "the statement: %w", err)
	}
	self := key.AID().String()
	encoded, err := wire.SignJWS(key, wire.TypToken,
		wire.String("ver", string(aitp.V03)), wire.String("jti", c.ID),
		wire.String("iss", self), wire.String("sub", self), wire.String("aud", self),
		wire.Time("iat", c.Issued), wire.Time("exp", c.Expires), wire.Strings("grants", []string{marker}),
		wire.Raw("cnf", wire.Build(wire.String("jkt", key.AID().Thumbprint()))), wire.Raw("ext", ext))
	if err != nil {
		return "", err
	}
	if _, err := authenticate(encoded, c.Key); err != nil { // too large, or too deep
		return "", err
	}
	return encoded, nil
}

func canonicalExt(c Claims) ([]byte, error) {
	o, err := wire.Parse(wire.Build(wire.Raw(c.Key, c.Statement)))
	if err != nil {
		return nil, err
	}
	return o.Canonical()
}
