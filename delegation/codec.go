package delegation

import (
	"cmp"
	"time"

	"github.com/aitp-go/aitp"
	"github.com/aitp-go/aitp/aid"
	"github.com/aitp-go/aitp/internal/wire"
	"github.com/aitp-go/aitp/tct"
)

// A codec is one revision's format of delegations.
type codec interface {
	sign(key *aid.Key, source *tct.Token, c Claims) (string, error)
	parse(encoded string) (hop, error)
}

var codecs = map[aitp.Revision]codec{aitp.V01: jsonCodec{}, aitp.V03: jwsCodec{}}

var errChain = aitp.Errorf(aitp.ErrDelegationMultihopNotSupported, "the delegation has more than one hop")

// A hop is a delegation that matches its schema, not yet verified.
type hop struct {
	revision  aitp.Revision
	delegator aid.AID
	delegatee aid.Name
	audience  aid.AID
	origin    aid.AID // who issued the source token; aitp/0.1 says it apart from the audience
	scope     []string
	expires   time.Time
	voucher   string
	bound     bool // cnf names the delegatee's key
	signedBy  func(*aid.PublicKey) bool
	content   string // what was signed, if a relay can spell that in other ways
}

// possession names the delegation by its digest, since it has no ID.
func (h hop) possession(encoded string) tct.Possession {
	id := wire.DeriveID("aitp-go-delegation-v1", []byte(cmp.Or(h.content, encoded)))
	return tct.Possession{Revision: h.revision, ID: id, Verifier: h.audience, Holder: h.delegatee.AID}
}

// jwsCodec is aitp/0.3: a compact JWS that carries the voucher verbatim.
type jwsCodec struct{}

func (jwsCodec) sign(key *aid.Key, source *tct.Token, c Claims) (string, error) {
	return signJWS(key, source.IssuerName().String(), c, wire.String("voucher", source.Voucher()))
}

// signJWS signs the claims that every delegation has, and those it rests on.
func signJWS(key *aid.Key, audience string, c Claims, basis ...wire.Member) (string, error) {
	return wire.SignJWS(key, wire.TypDelegation, append(basis,
		wire.String("ver", string(aitp.V03)), wire.String("iss", key.AID().String()),
		wire.String("sub", c.To.String()), wire.String("aud", audience),
		wire.Strings("scope", c.Scope), wire.Time("exp", c.Expires),
		wire.Raw("cnf", wire.Build(wire.String("jkt", c.To.Thumbprint()))))...)
}

func (jwsCodec) parse(encoded string) (hop, error) {
	jws, err := wire.ParseJWS(encoded, wire.TypDelegation, invalid)
	if err != nil {
		return hop{}, err
	}
	o := jws.Claims
	if o.Has("chain") {
		return hop{}, errChain
	}
	h := readJWS(jws)
	h.voucher = o.JWS("voucher")
	o.Extensions("ext")
	if err := o.Finish(invalid); err != nil {
		return hop{}, err
	}
	return h, jws.PinAlgorithm(h.delegator)
}

// readJWS reads the claims that every delegation has.
func readJWS(jws wire.JWS) hop {
	o := jws.Claims
	h := hop{
		revision:  aitp.Revision(o.String("ver")),
		delegator: o.Name("iss", aitp.V03).AID,
		delegatee: o.Name("sub", aitp.V03),
		audience:  o.Name("aud", aitp.V03).AID,
		scope:     o.Grants("scope"),
		expires:   o.Time("exp", 1),
		signedBy:  jws.Verify,
	}
	h.origin = h.audience
	h.bound = o.Object("cnf").Base64("jkt", wire.DigestLength) == h.delegatee.AID.Thumbprint()
	return h
}

// jsonCodec is aitp/0.1: a signed JSON object that carries a grant proof.
type jsonCodec struct{}

func (jsonCodec) sign(key *aid.Key, source *tct.Token, c Claims) (string, error) {
	signed, err := wire.SignObject(key,
		wire.String("delegator", source.Issuer().String()), wire.String("audience", source.Issuer().String()),
		wire.String("issued_by", key.AID().String()), wire.String("delegatee", c.To.String()),
		wire.Strings("scope", c.Scope), wire.Time("expires_at", c.Expires),
		wire.String("cnf", c.To.Identifier()), wire.Raw("grant_proof", []byte(source.Voucher())))
	if err != nil {
		return "", err
	}
	return string(wire.Build(wire.Raw("delegation", signed))), nil
}

func (jsonCodec) parse(encoded string) (hop, error) {
	wrapper, err := wire.ParseArtefact(encoded, invalid)
	if err != nil {
		return hop{}, err
	}
	o := wrapper.Object("delegation")
	proof := o.Open("grant_proof")
	if o.Has("chain") && len(o.Objects("chain")) > 0 || proof.Has("delegatee") || proof.Has("delegation") {
		return hop{}, errChain
	}
	content, err := o.Unsigned()
	if err != nil {
		return hop{}, &aitp.Error{Code: invalid, Cause: err}
	}
	if o.Has("chain_hash") {
		o.Base64("chain_hash", wire.DigestLength)
	}
	signature := o.Signature("signature", aitp.V01)
	h := hop{
		revision:  aitp.V01,
		delegator: o.Name("issued_by", aitp.V01).AID,
		delegatee: o.Name("delegatee", aitp.V01),
		audience:  o.Name("audience", aitp.V01).AID,
		origin:    o.Name("delegator", aitp.V01).AID,
		scope:     o.Grants("scope"),
		expires:   o.Time("expires_at", 1),
		voucher:   string(proof.Bytes()),
		signedBy:  func(key *aid.PublicKey) bool { return signature.Verify(key, content) },
		content:   string(content),
	}
	h.bound = o.Base64("cnf", wire.DigestLength) == h.delegatee.AID.Identifier()
	o.Extensions("extensions")
	return h, wrapper.Finish(invalid)
}
