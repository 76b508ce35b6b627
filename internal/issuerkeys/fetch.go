package issuerkeys

import (
	"context"
	"crypto"
	"errors"
	"fmt"
	"strings"
	"time"

	"github.com/go-jose/go-jose/v4"

	"github.com/aitp-go/aitp/internal/wire"
)

// maxKeys bounds how many signatures one JWT without a key ID can cost.
const maxKeys = 100

// fetch is RFC-AITP-0007 §2.3: OIDC discovery, and AITP's own document only
// for an issuer that has no discovery. Only that document states an expiry.
func fetch(ctx context.Context, issuer string, o Options) (keys []key, stated time.Time, err error) {
	base := strings.TrimSuffix(issuer, "/")
	location, noDiscovery := discover(ctx, base, issuer, o)
	if noDiscovery != nil {
		location = base + "/.well-known/aitp-keys"
	}
	document, err := getJSON(ctx, location, o)
	if err != nil {
		return nil, stated, errors.Join(noDiscovery, err)
	}
	if noDiscovery != nil {
		stated = document.Time("expires_at", 0)
		document.Check(stated.After(o.Now()), "expires_at", "be in the future")
		document.Check(document.String("issuer") == issuer, "issuer", "be the issuer that was asked")
	}
	keys, err = readKeys(document)
	return keys, stated, err
}

func discover(ctx context.Context, base, issuer string, o Options) (string, error) {
	document, err := getJSON(ctx, base+"/.well-known/openid-configuration", o)
	if err != nil {
		return "", err
	}
	document.Check(document.String("issuer") == issuer, "issuer", "be the issuer that was asked")
	return document.URI("jwks_uri"), document.Err()
}

func getJSON(ctx context.Context, url string, o Options) (wire.Object, error) {
	if !strings.HasPrefix(url, "https://") {
		return wire.Object{}, fmt.Errorf("%.200q is not an https URL", url)
	}
	body, err := o.Get(ctx, url)
	if err != nil {
		return wire.Object{}, err
	}
	return wire.Parse(body)
}

// ParseSet returns the signing keys in a JWK Set.
func ParseSet(data []byte) ([]crypto.PublicKey, error) {
	document, err := wire.Parse(data)
	if err != nil {
		return nil, err
	}
	keys, err := readKeys(document)
	public := make([]crypto.PublicKey, len(keys))
	for i, k := range keys {
		public[i] = k.public
	}
	return public, err
}

// readKeys skips a key that it cannot use, such as one of a newer type, and
// one that the issuer lists as revoked (RFC-AITP-0008 §2).
func readKeys(document wire.Object) (keys []key, err error) {
	revoked := map[string]bool{}
	if document.Has("revoked_keys") {
		for _, entry := range document.Objects("revoked_keys") {
			revoked[entry.Text("kid")] = true
		}
	}
	for _, entry := range document.Objects("keys") {
		var jwk jose.JSONWebKey
		usable := jwk.UnmarshalJSON(bare(entry)) == nil && jwk.IsPublic() && (jwk.Use == "" || jwk.Use == "sig")
		if usable && !revoked[jwk.KeyID] && len(keys) < maxKeys {
			keys = append(keys, key{jwk.KeyID, jwk.Key})
		}
	}
	if err := document.Err(); err != nil {
		return nil, fmt.Errorf("in the key set, %w", err)
	}
	return keys, nil
}

// bare leaves out of a JWK what go-jose would refuse it for, though the key is
// sound: padding, and a certificate and thumbprints that we never use. Issuers
// publish all of these malformed.
func bare(jwk wire.Object) []byte {
	var members []wire.Member
	for name, value := range jwk.Members() {
		switch name {
		case "kty", "crv", "kid", "use", "d": // with d it is a private key, and is skipped
			members = append(members, wire.Raw(name, value))
		case "n", "e", "x", "y":
			members = append(members, wire.String(name, strings.TrimRight(jwk.Peek(name), "=")))
		}
	}
	return wire.Build(members...)
}
