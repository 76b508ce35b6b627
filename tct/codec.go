package tct

import (
	"github.com/aitp-go/aitp"
	"github.com/aitp-go/aitp/aid"
)

// A codec is one revision's format of tokens and vouchers.
type codec interface {
	sign(key *aid.Key, c Claims) (token, voucher string, err error)
	parse(encoded string) (parsed, error)
	parseVoucher(encoded string) (parsedVoucher, error)
}

var codecs = map[aitp.Revision]codec{aitp.V01: jsonCodec{}, aitp.V03: jwsCodec{}}

// parsed is a token that matches its schema, not yet verified.
type parsed struct {
	token     *Token
	version   string
	audience  aid.AID
	bound     bool // cnf names the subject's key
	canonical bool // no other spelling of the token shares this property
	signedBy  func(*aid.PublicKey) bool
}

// parsedVoucher is a voucher that matches its schema, not yet verified.
type parsedVoucher struct {
	claims   Claims
	issuer   aid.AID
	invalid  aitp.Code // what the revision calls a bad voucher
	signedBy func(*aid.PublicKey) bool
}
