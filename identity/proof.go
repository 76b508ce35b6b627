package identity

import (
	"github.com/aitp-go/aitp"
	"github.com/aitp-go/aitp/internal/wire"
	"github.com/aitp-go/aitp/manifest"
)

// A Proof is an identity descriptor (RFC-AITP-0002 §1), not yet verified.
type Proof struct {
	manifest.Hint
	// Value is a signature or a JWT. Keep it out of logs.
	Value string
	// SVIDType and Certificates are for SPIFFE: the members svid_type and x5c.
	SVIDType     string
	Certificates []string
}

// ParseProof checks a descriptor's structure.
func ParseProof(data []byte, rev aitp.Revision) (Proof, error) {
	o, err := wire.Parse(data)
	if err != nil {
		return Proof{}, failed("%w", err)
	}
	p := Proof{Value: o.Text("proof")}
	p.Type, p.Subject = manifest.IdentityType(o.String("type")), o.Text("subject")
	o.Extensions("extensions")
	if decode, ok := codecs[rev].descriptors[p.Type]; ok {
		decode(o, &p, rev)
	} else {
		o.Check(false, "type", "be an identity type of this revision")
	}
	if err := o.At(rev).Finish(aitp.ErrIdentityFailed); err != nil {
		return Proof{}, err
	}
	return p, nil
}

// JSON returns the descriptor as a handshake message carries it.
func (p Proof) JSON() []byte {
	return wire.Build(
		wire.String("type", string(p.Type)), wire.String("subject", p.Subject), wire.String("proof", p.Value),
		wire.Optional("issuer", p.Issuer), wire.Optional("public_key", p.PublicKey),
		wire.Optional("svid_type", p.SVIDType), wire.Strings("x5c", p.Certificates).If(p.Certificates != nil))
}
