package renewal

import (
	"errors"
	"io"
	"slices"
	"time"

	"github.com/aitp-go/aitp"
	"github.com/aitp-go/aitp/aid"
	"github.com/aitp-go/aitp/internal/wire"
	"github.com/aitp-go/aitp/manifest"
	"github.com/aitp-go/aitp/tct"
)

// An Issuer renews its own tokens. Every field is required. Its functions are
// called in this order, and only once the holder has proved its key.
type Issuer struct {
	Key      *aid.Key
	Manifest *manifest.Manifest // the issuer's own
	// Revoked looks a token up in the issuer's own deny list.
	Revoked func(id string) (bool, error)
	// Policy says what the holder may still have.
	Policy func(current *tct.Token) (Terms, error)
	// Record must keep the renewed token's ID until that token expires, and fail
	// with [aitp.ErrReplayDetected] if it has the ID already, as a
	// denylist.Ledger does. The ID comes from the request, so this is the nonce
	// store: it must be as durable and as shared as the tokens are.
	Record func(renewed *tct.Token) error
	Rand   io.Reader // must be cryptographically secure
}

// Terms are the most that a renewed token may hold. The zero value refuses.
type Terms struct {
	Grants []string
	// Expires is cut to the manifest's expiry. The renewed token never ends
	// before the current one, whose request must be remembered that long.
	Expires   time.Time
	Delegable bool
}

// Renew is RFC-AITP-0013 §4. It returns the envelope to send, and the token in
// it. The caller limits the rate, and answers an error with an error envelope.
func (i Issuer) Renew(body []byte, now time.Time) ([]byte, *tct.Token, error) {
	if i.Key == nil || i.Manifest == nil || i.Manifest.AID() != i.Key.AID() || i.Revoked == nil || i.Policy == nil || i.Record == nil || i.Rand == nil {
		return nil, nil, errors.New("an Issuer needs Key, its Manifest, Revoked, Policy, Record and Rand")
	}
	r, err := parseRequest(body)
	if err != nil {
		return nil, nil, err
	}
	current, holder, err := i.verifyToken(r.token, now)
	if err != nil {
		return nil, nil, err
	}
	if err := r.checkProof(current); err != nil {
		return nil, nil, err
	}
	if err := i.checkStands(current); err != nil {
		return nil, nil, err
	}
	terms, err := i.narrow(current)
	if err != nil {
		return nil, nil, err
	}
	renewed, err := tct.Issue(i.Key, tct.Claims{
		Revision: aitp.V03, ID: r.renewedID(current), Subject: holder,
		Grants: terms.Grants, Issued: now, Expires: terms.Expires, Delegable: terms.Delegable,
	})
	if err != nil {
		return nil, nil, err
	}
	if err := i.Record(renewed); err != nil {
		return nil, nil, err
	}
	reply, err := wire.Seal(aitp.V03, wire.Token, i.Key, now, i.Rand,
		wire.String("tct", renewed.Encoded()), wire.Optional("grant_voucher", renewed.Voucher()), wire.String("pop_nonce_echo", r.nonce.Encode()))
	if err != nil {
		return nil, nil, err
	}
	return reply, renewed, nil
}

// A request matches its schema, and is not yet verified.
type request struct {
	token     string
	nonce     wire.Nonce
	signature wire.Signature
}

const badRequest = aitp.ErrPoPResponseInvalid

// parseRequest is step 1.
func parseRequest(body []byte) (request, error) {
	if len(body) > maxMessage {
		return request{}, aitp.Errorf(badRequest, "the request is larger than %d bytes", maxMessage)
	}
	o, err := wire.Parse(body)
	if err != nil {
		return request{}, &aitp.Error{Code: badRequest, Cause: err}
	}
	r := request{token: o.String("current_tct"), nonce: o.Nonce("pop_nonce"), signature: wire.Signature(o.String("pop_signature"))}
	for name := range o.Members() {
		o.Check(name == "current_tct" || name == "pop_nonce" || name == "pop_signature", "the request", "hold no other member")
	}
	return r, o.Finish(badRequest)
}

// verifyToken is step 2. It also returns the holder as the token spells it.
func (i Issuer) verifyToken(encoded string, now time.Time) (*tct.Token, aid.Name, error) {
	jws, err := wire.ParseJWS(encoded, wire.TypToken, aitp.ErrTCTSignatureInvalid)
	if err != nil {
		return nil, aid.Name{}, err
	}
	holder, audience := jws.Claims.Name("sub", aitp.V03), jws.Claims.Name("aud", aitp.V03)
	current, err := tct.Verify(encoded, tct.Expect{
		Revision: aitp.V03, Issuer: i.Key.PublicKey(), Holder: holder.AID, Now: now, ManifestExpires: i.Manifest.Claims().Expires,
	})
	if errors.Is(err, aitp.ErrAudienceMismatch) && audience.AID != holder.AID {
		err = aitp.Errorf(aitp.ErrTCTSignatureInvalid, "the token's audience is not its subject")
	}
	return current, holder, err
}

// checkProof is step 3.
func (r request) checkProof(current *tct.Token) error {
	if key, err := current.Subject().PublicKey(); err != nil || !r.signature.Verify(key, proofInput(current, r.nonce)) {
		return aitp.Errorf(badRequest, "the request is not signed by %s for this token", current.Subject())
	}
	return nil
}

// checkStands is step 4.
func (i Issuer) checkStands(current *tct.Token) error {
	revoked, err := i.Revoked(current.ID())
	if err == nil && revoked {
		return aitp.Errorf(aitp.ErrTCTRevoked, "token %s is revoked", current.ID())
	}
	return err
}

// renewedID makes step 5 a part of recording the token: a request that is sent
// again asks for the same ID.
func (r request) renewedID(current *tct.Token) string {
	return wire.DeriveID("aitp-go-renewal-v1", slices.Concat([]byte(current.ID()), r.nonce[:]))
}

// narrow is step 6, and the expiry of step 7.
func (i Issuer) narrow(current *tct.Token) (Terms, error) {
	terms, err := i.Policy(current)
	if err != nil {
		return Terms{}, err
	}
	own := i.Manifest.Claims()
	if terms.Grants = wire.Intersect(current.Grants(), terms.Grants, own.Offered); len(terms.Grants) == 0 {
		return Terms{}, aitp.Errorf(aitp.ErrPolicyViolation, "%s may no longer have any grant of this token", current.Subject())
	}
	switch {
	case terms.Expires.After(own.Expires):
		terms.Expires = own.Expires
	case terms.Expires.Before(current.Expires()):
		terms.Expires = current.Expires()
	}
	return terms, nil
}
