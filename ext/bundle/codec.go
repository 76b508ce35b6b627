package bundle

import (
	"time"

	"github.com/aitp-go/aitp"
	"github.com/aitp-go/aitp/aid"
	"github.com/aitp-go/aitp/internal/wire"
)

// parsed is a bundle that matches its schema, not yet verified.
type parsed struct {
	session      string
	coordinator  aid.AID
	expires      time.Time
	participants []participant
	body         wire.Object
	signature    wire.Signature
}

type participant struct {
	id    aid.AID
	token string
	peeked
}

// peeked is what a token claims before it is verified. What cannot be read
// stays zero.
type peeked struct {
	issuer, audience aid.Name
	expires          time.Time
}

func peek(token string) (p peeked) {
	jws, err := wire.ParseJWS(token, wire.TypToken, invalid)
	if err != nil {
		return p
	}
	if expires := jws.Claims.Time("exp", 1); jws.Claims.Err() == nil {
		p.expires = expires
	}
	p.issuer, p.audience = jws.Claims.Name("iss", aitp.V03), jws.Claims.Name("aud", aitp.V03)
	return p
}

// parse checks the version (RFC-AITP-0010 §5, step 1), then the structure.
func parse(document []byte) (parsed, error) {
	if len(document) > MaxSize {
		return parsed{}, errTooLarge
	}
	wrapper, err := wire.Parse(document)
	if err != nil {
		return parsed{}, &aitp.Error{Code: invalid, Cause: err}
	}
	for name := range wrapper.Members() {
		wrapper.Check(name == "session_bundle", "the wrapper", "hold only session_bundle")
	}
	o := wrapper.Object("session_bundle")
	if version := o.String("version"); o.Err() == nil && version != string(aitp.V03) {
		return parsed{}, aitp.Errorf(aitp.ErrBundleVersionMismatch, "the bundle's version must be %s", aitp.V03)
	}
	p := parsed{
		session:     o.ID("session_id"),
		coordinator: o.Name("coordinator", aitp.V03).AID,
		expires:     o.Time("expires_at", 1),
		body:        o,
		signature:   o.Signature("signature", aitp.V03),
	}
	_, err = p.coordinator.PublicKey()
	o.Check(err == nil, "coordinator", "hold a point on its curve")
	o.Time("issued_at", 0)
	o.Extensions("extensions")
	entries := o.Objects("participants")
	if len(entries) > MaxMembers {
		return parsed{}, errTooLarge
	}
	for _, entry := range entries {
		token := entry.JWS("tct")
		p.participants = append(p.participants, participant{id: entry.Name("aid", aitp.V03).AID, token: token, peeked: peek(token)})
	}
	return p, wrapper.Finish(invalid)
}
