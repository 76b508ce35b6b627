package conformance

import (
	"cmp"
	"encoding/json"

	"github.com/aitp-go/aitp"
	"github.com/aitp-go/aitp/aid"
	"github.com/aitp-go/aitp/denylist"
	"github.com/aitp-go/aitp/internal/wire"
	"github.com/aitp-go/aitp/tct"
)

type tokenInput struct {
	Token      json.RawMessage   `json:"tct_token"`
	Audience   string            `json:"expected_audience"`
	IssuerKey  string            `json:"issuer_pubkey"`
	Manifest   summary           `json:"issuer_manifest"`
	Revocation *revocationSource `json:"issuer_revocation_list"`
}

// issuer is the key that the holder has for the token's issuer.
func (in tokenInput) issuer() *aid.PublicKey {
	switch len(in.IssuerKey) {
	case 0:
		return claimedKey(cmp.Or(in.Manifest.AID, peekToken(in.Token).Issuer))
	case wire.DigestLength:
		return claimedKey("aid:pubkey:" + in.IssuerKey)
	}
	return claimedKey("aid:pubkey:p256:" + in.IssuerKey)
}

// verifyToken checks a token as its holder.
func (s *subject) verifyToken(in tokenInput) (r result, err error) {
	if err := present("tct_token", in.Token); err != nil {
		return r, err
	}
	r.Effects.LookedUp = new(false)
	token, err := tct.Verify(encoded(in.Token, "tct"), tct.Expect{
		Revision: s.revision, Issuer: in.issuer(), Now: s.now, ManifestExpires: in.Manifest.Expires.Time,
		Holder: claimedKey(cmp.Or(in.Audience, s.selfName, peekToken(in.Token).Subject)).AID(),
	})
	if err != nil {
		return r, err
	}
	r.Grants = token.Grants()
	if in.Revocation != nil {
		r.Effects.LookedUp = new(true)
		r.Grants, err = s.consult(*in.Revocation, denylist.Query{Issuer: token.Issuer(), ID: token.ID(), Grants: r.Grants})
	}
	return r, err
}

// presentToken checks a token that comes back to its issuer.
func (s *subject) presentToken(token json.RawMessage) (tct.Presented, error) {
	if err := present("token", token); err != nil {
		return tct.Presented{}, err
	}
	self := claimedKey(cmp.Or(s.selfName, peekToken(token).Issuer))
	return tct.NewVerifier([]aitp.Revision{s.revision}, self).Verify(encoded(token, "tct"), s.now)
}

// useToken asks for a capability over a channel that proves the holder's key.
func (s *subject) useToken(active json.RawMessage, capability string) (result, error) {
	presented, err := s.presentToken(active)
	if err != nil {
		return result{}, err
	}
	token, err := presented.Prove(tct.Proof{Channel: presented.Possession().Holder}, s.now)
	if err != nil {
		return result{}, err
	}
	return result{Grants: token.Grants()}, permit(token.Grants(), capability)
}

func permit(grants []string, capability string) error {
	if allowed, _ := tct.Permits(grants, capability); !allowed {
		return aitp.Errorf(aitp.ErrPolicyViolation, "the token does not grant %.100q", capability)
	}
	return nil
}

func (s *subject) verifyVoucher(in struct {
	Voucher json.RawMessage `json:"voucher_token"`
}) (result, error) {
	if err := present("voucher_token", in.Voucher); err != nil {
		return result{}, err
	}
	claims := peekToken(in.Voucher)
	voucher, err := tct.VerifyVoucher(peek[string](in.Voucher), claimedKey(cmp.Or(s.selfName, claims.Issuer)), claimedKey(claims.Subject).AID(), s.now)
	return result{Grants: voucher.Grants}, err
}
