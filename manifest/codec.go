package manifest

import (
	"bytes"
	"encoding/json"
	"slices"
	"unicode/utf8"

	"github.com/aitp-go/aitp"
	"github.com/aitp-go/aitp/aid"
	"github.com/aitp-go/aitp/internal/wire"
)

const maxDisplayName = 128 // characters

// codec is what differs between revisions.
type codec struct {
	hints []IdentityType
	// ignoresUnknownTypes lets accepted_identity_types name types that were
	// registered after this code was written.
	ignoresUnknownTypes bool
	longestKey          int
}

var codecs = map[aitp.Revision]codec{
	aitp.V01: {hints: []IdentityType{OIDC, PinnedKey}, longestKey: 43},
	aitp.V03: {hints: []IdentityType{OIDC, PinnedKey, SPIFFE}, longestKey: 44, ignoresUnknownTypes: true},
}

// decode reads the members of aitp-manifest.schema.json. It departs from the
// schema as other implementations do: no trust anchor is needed, and an
// endpoint on loopback may be plain HTTP.
func decode(o wire.Object, rev aitp.Revision) *Unverified {
	codec := codecs[rev]
	c := Claims{
		Revision:  rev,
		Hint:      codec.hint(o.Object("identity_hint")),
		Endpoint:  o.String("handshake_endpoint"),
		Anchors:   o.Set("accepted_trust_anchors", wire.IsURI, "hold only URIs"),
		Offered:   o.Capabilities("offered_capabilities"),
		Published: o.Time("published_at", 0),
		Expires:   o.Time("expires_at", 1),
	}
	o.Check(wire.IsEndpoint(c.Endpoint), "handshake_endpoint", "be an https URL")
	if name := "display_name"; o.Has(name) {
		c.DisplayName = o.String(name)
		o.Check(utf8.RuneCountInString(c.DisplayName) <= maxDisplayName, name, "have at most 128 characters")
	}
	if name := "required_peer_capabilities"; o.Has(name) {
		c.Required = o.Capabilities(name)
	}
	if name := "accepted_identity_types"; o.Has(name) {
		c.IdentityTypes = convert[IdentityType](o.Set(name, codec.acceptable, "hold only identity types"))
	}
	if name := "accepted_signature_algorithms"; o.Has(name) {
		c.Algorithms = convert[aid.Algorithm](o.Set(name, isAlgorithm, "hold only ed25519 and p256"))
	}
	if name := "extensions"; o.Has(name) {
		c.Extensions = extensions(o.Open(name))
	}
	proof := o.Object("proof_of_possession")
	return &Unverified{
		contents:  Manifest{claims: c, name: o.Name("aid", rev)},
		object:    o,
		challenge: proof.Base64("challenge", wire.NonceLength),
		pop:       proof.Signature("signature", rev),
		signature: o.Signature("signature", rev),
	}
}

// extensions returns each value as it was signed. Its text may differ from
// that, even in the digits of a large number.
func extensions(o wire.Object) map[string]json.RawMessage {
	values := map[string]json.RawMessage{}
	for key, value := range o.Members() {
		if value[0] != '"' || bytes.IndexByte(value, '\\') >= 0 {
			value, _ = wire.Canonicalize(value) // Parse refuses what has no canonical form
		}
		values[key] = value
	}
	return values
}

func (c codec) hint(o wire.Object) Hint {
	h := Hint{Type: IdentityType(o.String("type")), Subject: o.Text("subject")}
	o.Check(slices.Contains(c.hints, h.Type), "type", "be an identity type")
	if h.Type == OIDC || o.Has("issuer") {
		h.Issuer = o.URI("issuer")
		o.Check(h.Type != SPIFFE, "issuer", "be absent from a spiffe hint")
	}
	if h.Type == PinnedKey || o.Has("public_key") {
		h.PublicKey = o.String("public_key")
		o.Check(h.Type == PinnedKey, "public_key", "be absent unless the hint is pinned_key")
		o.Check(wire.IsBase64(h.PublicKey, wire.DigestLength, c.longestKey), "public_key", "be a key in base64url")
	}
	return h
}

func (c codec) acceptable(identityType string) bool {
	return slices.Contains(c.hints, IdentityType(identityType)) || c.ignoresUnknownTypes && identityType != ""
}

func isAlgorithm(s string) bool { return s == string(aid.Ed25519) || s == string(aid.P256) }

// encode writes every member but the two that hold signatures.
func encode(id aid.AID, c Claims) ([]wire.Member, error) {
	more, err := json.Marshal(c.Extensions)
	if err == nil && c.Extensions != nil {
		more, err = wire.Canonicalize(more)
	}
	return []wire.Member{
		wire.String("version", string(c.Revision)),
		wire.String("aid", id.String()),
		wire.Optional("display_name", c.DisplayName),
		wire.Raw("identity_hint", wire.Build(
			wire.String("type", string(c.Hint.Type)), wire.String("subject", c.Hint.Subject),
			wire.Optional("issuer", c.Hint.Issuer), wire.Optional("public_key", c.Hint.PublicKey))),
		wire.String("handshake_endpoint", c.Endpoint),
		wire.Strings("accepted_trust_anchors", c.Anchors),
		wire.Strings("offered_capabilities", c.Offered),
		wire.Strings("required_peer_capabilities", c.Required).If(c.Required != nil),
		wire.Strings("accepted_identity_types", convert[string](c.IdentityTypes)).If(c.IdentityTypes != nil),
		wire.Strings("accepted_signature_algorithms", convert[string](c.Algorithms)).If(c.Algorithms != nil),
		wire.Time("published_at", c.Published),
		wire.Time("expires_at", c.Expires),
		wire.Raw("extensions", more).If(c.Extensions != nil),
	}, err
}

func convert[To, From ~string](list []From) []To {
	out := make([]To, len(list))
	for i, s := range list {
		out[i] = To(s)
	}
	return out
}
