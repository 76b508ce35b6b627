package tct

import (
	"strings"

	"github.com/aitp-go/aitp"
	"github.com/aitp-go/aitp/aid"
	"github.com/aitp-go/aitp/internal/wire"
)

// jsonCodec is aitp/0.1: a token is a signed JSON object, and its voucher is
// the grant proof from which that object can be rebuilt (RFC-AITP-0006 §3.1).
type jsonCodec struct{}

func (jsonCodec) sign(key *aid.Key, c Claims) (token, voucher string, err error) {
	members := jsonMembers(key.AID(), c)
	signature, err := wire.Sign(key, wire.Build(members...))
	if err != nil {
		return "", "", err
	}
	signed := wire.Build(append(members, signature.As("signature"))...)
	return string(wire.Build(wire.Raw("tct", signed))), grantProof(key.AID(), c, signature), nil
}

func jsonMembers(issuer aid.AID, c Claims) []wire.Member {
	return []wire.Member{
		wire.String("version", string(aitp.V01)), wire.String("jti", c.ID), wire.String("issuer", issuer.String()),
		wire.String("subject", c.Subject.String()), wire.String("audience", c.Subject.String()),
		wire.Time("issued_at", c.Issued), wire.Time("expires_at", c.Expires), wire.Strings("grants", c.Grants),
		wire.Raw("binding", wire.Build(wire.String("cnf", c.Subject.AID.Identifier()))),
	}
}

func grantProof(issuer aid.AID, c Claims, signature wire.Signature) string {
	return string(wire.Build(
		wire.String("issuer", issuer.String()), wire.String("subject", c.Subject.String()),
		wire.Strings("capabilities", c.Grants), wire.Time("issued_at", c.Issued), wire.Time("expires_at", c.Expires),
		wire.String("source_tct_jti", c.ID), signature.As("signature")))
}

func (jsonCodec) parse(encoded string) (parsed, error) {
	wrapper, err := wire.ParseArtefact(encoded, invalid)
	if err != nil {
		return parsed{}, err
	}
	o := wrapper.Object("tct")
	o.Extensions("extensions")
	t := &Token{claims: readJSONClaims(o, "jti", "grants"), issuer: o.Name("issuer", aitp.V01)}
	signature := o.Signature("signature", aitp.V01)
	p := parsed{
		token:    t,
		version:  o.String("version"),
		audience: o.Name("audience", aitp.V01).AID,
		bound:    o.Object("binding").Base64("cnf", wire.DigestLength) == t.Subject().Identifier(),
		signedBy: func(key *aid.PublicKey) bool { return signature.VerifyObject(key, o) },
	}
	if err := wrapper.Finish(invalid); err != nil {
		return parsed{}, err
	}
	// The canonical form has no line breaks, so it fits in a header.
	canonical, err := wrapper.Canonical()
	if err != nil {
		return parsed{}, &aitp.Error{Code: invalid, Cause: err}
	}
	t.encoded, t.voucher = new(string(canonical)), new(grantProof(t.Issuer(), t.claims, signature))
	p.canonical = *t.encoded == encoded && !strings.Contains(string(signature), ".")
	return p, nil
}

func (jsonCodec) parseVoucher(encoded string) (parsedVoucher, error) {
	const invalid = aitp.ErrDelegationInvalidGrantProof
	o, err := wire.ParseArtefact(encoded, invalid)
	if err != nil {
		return parsedVoucher{}, err
	}
	c, issuer := readJSONClaims(o, "source_tct_jti", "capabilities"), o.Name("issuer", aitp.V01).AID
	signature := o.Signature("signature", aitp.V01)
	signedBy := func(key *aid.PublicKey) bool { return signature.Verify(key, wire.Build(jsonMembers(issuer, c)...)) }
	return parsedVoucher{claims: c, issuer: issuer, invalid: invalid, signedBy: signedBy}, o.Finish(invalid)
}

// readJSONClaims reads what a token and its grant proof share.
func readJSONClaims(o wire.Object, idName, grantsName string) Claims {
	return Claims{
		Revision: aitp.V01,
		ID:       o.ID(idName),
		Subject:  o.Name("subject", aitp.V01),
		Grants:   o.Grants(grantsName),
		Issued:   o.Time("issued_at", 0),
		Expires:  o.Time("expires_at", 1),
	}
}
