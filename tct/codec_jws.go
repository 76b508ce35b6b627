package tct

import (
	"github.com/aitp-go/aitp"
	"github.com/aitp-go/aitp/aid"
	"github.com/aitp-go/aitp/internal/wire"
)

// jwsCodec is aitp/0.3: a token and its voucher are each a compact JWS.
type jwsCodec struct{}

func (jwsCodec) sign(key *aid.Key, c Claims) (token, voucher string, err error) {
	issuer, subject := key.AID().String(), c.Subject.String()
	ver, iss, sub := wire.String("ver", string(aitp.V03)), wire.String("iss", issuer), wire.String("sub", subject)
	iat, exp, grants := wire.Time("iat", c.Issued), wire.Time("exp", c.Expires), wire.Strings("grants", c.Grants)
	cnf := wire.Raw("cnf", wire.Build(wire.String("jkt", c.Subject.AID.Thumbprint())))
	token, err = wire.SignJWS(key, wire.TypToken, wire.String("aud", subject), cnf, exp, grants, iat, iss, wire.String("jti", c.ID), sub, ver)
	if err == nil && c.Delegable {
		voucher, err = wire.SignJWS(key, wire.TypVoucher, exp, grants, iat, iss, wire.String("src_jti", c.ID), sub, ver)
	}
	return token, voucher, err
}

func (jwsCodec) parse(encoded string) (parsed, error) {
	jws, err := wire.ParseJWS(encoded, wire.TypToken, invalid)
	if err != nil {
		return parsed{}, err
	}
	o := jws.Claims
	t := &Token{claims: readJWSClaims(o, "jti"), issuer: o.Name("iss", aitp.V03), encoded: &encoded, voucher: new(string)}
	p := parsed{
		token:     t,
		version:   o.String("ver"),
		audience:  o.Name("aud", aitp.V03).AID,
		bound:     o.Object("cnf").Base64("jkt", wire.DigestLength) == t.Subject().Thumbprint(),
		canonical: true, // the signature covers the very bytes, and has one form
		signedBy:  jws.Verify,
	}
	if err := o.Finish(invalid); err != nil {
		return parsed{}, err
	}
	return p, jws.PinAlgorithm(t.Issuer())
}

func (jwsCodec) parseVoucher(encoded string) (parsedVoucher, error) {
	const invalid = aitp.ErrDelegationInvalidVoucher
	jws, err := wire.ParseJWS(encoded, wire.TypVoucher, invalid)
	if err != nil {
		return parsedVoucher{}, err
	}
	o := jws.Claims
	p := parsedVoucher{claims: readJWSClaims(o, "src_jti"), issuer: o.Name("iss", aitp.V03).AID, invalid: invalid, signedBy: jws.Verify}
	version := o.String("ver")
	if err := o.Finish(invalid); err != nil {
		return parsedVoucher{}, err
	}
	if version != string(aitp.V03) {
		return parsedVoucher{}, aitp.Errorf(aitp.ErrUnknownVersion, "the voucher's ver must be %s", aitp.V03)
	}
	return p, jws.PinAlgorithm(p.issuer)
}

// readJWSClaims reads what a token and its voucher share.
func readJWSClaims(o wire.Object, idName string) Claims {
	o.Extensions("ext")
	return Claims{
		Revision: aitp.V03,
		ID:       o.ID(idName),
		Subject:  o.Name("sub", aitp.V03),
		Grants:   o.Grants("grants"),
		Issued:   o.Time("iat", 0),
		Expires:  o.Time("exp", 1),
	}
}
