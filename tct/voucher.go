package tct

import (
	"time"

	"github.com/aitp-go/aitp"
	"github.com/aitp-go/aitp/aid"
	"github.com/aitp-go/aitp/internal/wire"
)

// A Voucher is an issuer's verified word that it granted a token, on which a
// delegation rests (RFC-AITP-0005 §8).
type Voucher struct {
	Source  string // the token's ID
	Grants  []string
	Expires time.Time
}

// VerifyVoucher checks that issuer gave this voucher to holder, and that it has
// not expired (RFC-AITP-0006 §4, steps 3 to 5).
func VerifyVoucher(encoded string, issuer *aid.PublicKey, holder aid.AID, now time.Time) (Voucher, error) {
	p, err := codecs[wire.RevisionOf(encoded)].parseVoucher(encoded)
	switch c := p.claims; {
	case err != nil:
		return Voucher{}, err
	case p.issuer != issuer.AID() || !p.signedBy(issuer):
		return Voucher{}, aitp.Errorf(p.invalid, "the voucher is not signed by %s", issuer.AID())
	case c.Subject.AID != holder:
		return Voucher{}, aitp.Errorf(p.invalid, "the voucher was not given to %s", holder)
	case (&Token{claims: c, issuer: aid.Name{AID: p.issuer}}).checkGrantContext() != nil:
		return Voucher{}, aitp.Errorf(p.invalid, "an attestation cannot be delegated")
	case !c.Expires.After(now):
		return Voucher{}, aitp.Errorf(aitp.ErrDelegationExpired, "the source token has expired")
	default:
		return Voucher{Source: c.ID, Grants: c.Grants, Expires: c.Expires}, nil
	}
}
