package delegation

import (
	"crypto/sha256"
	"slices"

	"github.com/aitp-go/aitp"
	"github.com/aitp-go/aitp/aid"
	"github.com/aitp-go/aitp/internal/wire"
)

// manifestURLKey is our key in a hop's ext, which other verifiers ignore.
const manifestURLKey = "io.github.aitp-go.manifest_uri"

const maxManifestURL = 2048

// A link is a hop with the claims of RFC-AITP-0011 §1, not yet verified.
type link struct {
	hop
	encoded      string
	audienceName string
	id           string
	chain        []string
	chainHash    string
	manifestURL  string
}

func signLink(key *aid.Key, audience string, c HopClaims, basis ...wire.Member) (string, error) {
	switch {
	case !wire.IsID(c.ID):
		return "", aitp.Errorf(invalid, "a hop needs a lower-case UUID v4")
	case c.ManifestURL != "" && !isManifestURL(c.ManifestURL):
		return "", aitp.Errorf(invalid, "a hop's manifest URL must be https, and at most %d bytes", maxManifestURL)
	}
	ext := wire.Raw("ext", wire.Build(wire.String(manifestURLKey, c.ManifestURL))).If(c.ManifestURL != "")
	encoded, err := signJWS(key, audience, c.Claims, append(basis, wire.String("jti", c.ID), ext)...)
	if len(encoded) > wire.MaxArtefact {
		return "", aitp.Errorf(aitp.ErrDelegationHopLimitExceeded, "the chain would be larger than %d bytes", wire.MaxArtefact)
	}
	return encoded, err
}

func parseLink(encoded string) (link, error) {
	jws, err := wire.ParseJWS(encoded, wire.TypDelegation, invalid)
	if err != nil {
		return link{}, err
	}
	o := jws.Claims
	l := link{hop: readJWS(jws), encoded: encoded, audienceName: o.Peek("aud")}
	if o.Has("voucher") {
		l.voucher = o.JWS("voucher")
	}
	if o.Has("jti") {
		l.id = o.ID("jti")
	}
	if o.Has("chain") {
		l.chain = o.Strings("chain")
	}
	if o.Has("chain_hash") {
		l.chainHash = o.Base64("chain_hash", wire.DigestLength)
		o.Check(len(l.chain) > 0, "chain_hash", "be absent without a chain")
	}
	if url := o.Extensions("ext").Peek(manifestURLKey); isManifestURL(url) {
		l.manifestURL = url
	}
	if err := o.Finish(invalid); err != nil {
		return link{}, err
	}
	return l, jws.PinAlgorithm(l.delegator)
}

func isManifestURL(s string) bool { return len(s) <= maxManifestURL && wire.IsEndpoint(s) }

// chainHash is RFC-AITP-0011 §5.
func chainHash(chain []string) string {
	digest := func(data []byte) string {
		sum := sha256.Sum256(data)
		return wire.Encode(sum[:])
	}
	return digest(wire.Array(chain, func(out []byte, entry string) []byte {
		return append(out, `"`+digest([]byte(entry))+`"`...)
	}))
}

func encodings(links []link) []string {
	chain := make([]string, len(links))
	for i, l := range links {
		chain[i] = l.encoded
	}
	return chain
}

func (l link) describe() Hop {
	claims := Claims{To: l.delegatee.AID, Scope: slices.Clone(l.scope), Expires: l.expires}
	return Hop{From: l.delegator, HopClaims: HopClaims{Claims: claims, ID: l.id, ManifestURL: l.manifestURL}}
}

func describe(links []link) []Hop {
	hops := make([]Hop, len(links))
	for i, l := range links {
		hops[i] = l.describe()
	}
	return hops
}

func describeVoucher(voucher string) (Hop, error) {
	jws, err := wire.ParseJWS(voucher, wire.TypVoucher, broken)
	if err != nil {
		return Hop{}, err
	}
	o := jws.Claims
	claims := Claims{To: o.Name("sub", aitp.V03).AID, Scope: o.Grants("grants"), Expires: o.Time("exp", 1)}
	root := Hop{From: o.Name("iss", aitp.V03).AID, HopClaims: HopClaims{Claims: claims, ID: o.ID("src_jti")}}
	if err := o.Err(); err != nil {
		return Hop{}, aitp.Errorf(broken, "in the voucher, %w", err)
	}
	return root, nil
}
