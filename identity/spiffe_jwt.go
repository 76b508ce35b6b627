package identity

import (
	"context"
	"crypto"
	"strings"
	"time"

	"github.com/go-jose/go-jose/v4"
	"github.com/spiffe/go-spiffe/v2/spiffeid"

	"github.com/aitp-go/aitp/aid"
	"github.com/aitp-go/aitp/internal/wire"
	"github.com/aitp-go/aitp/manifest"
)

// svidAlgorithms is the list of the JWT-SVID standard §2.1, which has no EdDSA.
var svidAlgorithms = []jose.SignatureAlgorithm{
	jose.RS256, jose.RS384, jose.RS512, jose.ES256, jose.ES384, jose.ES512, jose.PS256, jose.PS384, jose.PS512,
}

// JWTSVID proves a SPIFFE identity by a JWT-SVID. It needs aitp/0.3, and an
// issuer that adds the claims nonce and cnf, which the Workload API cannot ask
// for: with a stock SPIRE, use [X509SVID].
type JWTSVID struct {
	ID spiffeid.ID
	// Mint obtains a JWT-SVID with these claims. It is called for each handshake.
	Mint func(ctx context.Context, c JWTClaims) (string, error)
}

// Hint implements [Prover].
func (j JWTSVID) Hint(aid.AID) manifest.Hint { return spiffeHint(j.ID) }

// Prove implements [Prover].
func (j JWTSVID) Prove(ctx context.Context, _ *aid.Key, b Binding) (Proof, error) {
	jwt, err := mint(ctx, j.Mint, b)
	return Proof{Hint: spiffeHint(j.ID), Value: jwt, SVIDType: jwtSVID}, err
}

// verifyJWTSVID is RFC-AITP-0002 §6.3. go-spiffe's own validator reads the
// system clock, so it supplies only the key.
func (t Trust) verifyJWTSVID(p Proof, id spiffeid.ID, b Binding, now time.Time) error {
	bundle, err := t.JWTBundles.GetJWTBundleForTrustDomain(id.TrustDomain())
	if err != nil || bundle == nil {
		return failed("no JWT authority is trusted for %s", id.TrustDomain())
	}
	keyID, err := checkSVIDHeader(p.Value)
	if err != nil {
		return err
	}
	jws, err := jose.ParseSignedCompact(p.Value, svidAlgorithms)
	if err != nil {
		return failed("the proof is not a JWT signed with one of %v", svidAlgorithms)
	}
	key, found := bundle.FindJWTAuthority(keyID)
	if !found {
		return failed("the bundle of %s has no key %.100q", id.TrustDomain(), keyID)
	}
	claims, err := verifyJWT(jws, []crypto.PublicKey{key})
	if err != nil {
		return err
	}
	claims.Check(len(audiences(claims)) == 1, "aud", "hold exactly one value")
	return checkBinding(claims, p.Subject, b, now)
}

// checkSVIDHeader returns the kid of a JWT whose header a JWT-SVID may have.
func checkSVIDHeader(jwt string) (keyID string, err error) {
	text, _, _ := strings.Cut(jwt, ".")
	data, _ := wire.Decode(text) // what does not decode does not parse
	header, err := wire.Parse(data)
	if err != nil || !wire.IsJWS(jwt) {
		return "", failed("the proof is not a JWT")
	}
	for name := range header.Members() {
		header.Check(name == "alg" || name == "kid" || name == "typ", "the members", "be only alg, kid and typ")
	}
	typ := header.Peek("typ")
	header.Check(!header.Has("typ") || typ == "JWT" || typ == "JOSE", "typ", "be JWT or JOSE")
	keyID = header.Text("kid")
	if err := header.Err(); err != nil {
		return "", failed("in the JWT's header, %w", err)
	}
	return keyID, nil
}
