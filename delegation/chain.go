package delegation

import (
	"time"

	"github.com/aitp-go/aitp"
	"github.com/aitp-go/aitp/aid"
	"github.com/aitp-go/aitp/internal/wire"
	"github.com/aitp-go/aitp/tct"
)

// Hops are counted as RFC-AITP-0011 §2 does: the source token is the first.
const (
	// DefaultMaxHops lets a delegation be passed on once.
	DefaultMaxHops = 3
	// MaxHops is the longest chain. Each hop holds all those before it, so it
	// is over twice the size of the last, and a longer chain passes 64 KiB.
	MaxHops = 6
)

// HopClaims describe a delegation that can be passed on, and revoked alone.
type HopClaims struct {
	Claims
	// ID is a new lower-case UUID v4. To revoke the hop, its issuer puts the ID
	// on its own revocation list.
	ID string
	// ManifestURL tells the verifier where the issuer's manifest is, and so its
	// revocation list. It is optional, and only the issuer's own word.
	ManifestURL string
}

// A Hop is one step of a chain.
type Hop struct {
	From aid.AID
	HopClaims
}

// StartChain is [Issue] for a delegation that its delegatee may extend. Only a
// verifier that has opted in to chains accepts it.
func StartChain(key *aid.Key, source *tct.Token, c HopClaims) (encoded string, err error) {
	if source.Revision() != aitp.V03 {
		return "", aitp.Errorf(aitp.ErrDelegationMultihopNotSupported, "chains need %s, and the token is %s", aitp.V03, source.Revision())
	}
	if c.Claims, err = c.fromToken(key.AID(), source); err != nil {
		return "", err
	}
	return signLink(key, source.IssuerName().String(), c, wire.String("voucher", source.Voucher()))
}

// ExtendChain passes on part of a delegation that key's owner was given. A zero
// expiry means when that delegation expires.
func ExtendChain(key *aid.Key, given string, c HopClaims, now time.Time) (string, error) {
	links, err := receiveLinks(given, key.AID(), now)
	if err != nil {
		return "", err
	}
	last := links[len(links)-1]
	if last.id == "" {
		return "", aitp.Errorf(aitp.ErrPolicyViolation, "%s did not make this delegation extensible", last.delegator)
	}
	if err := checkLength(len(links), MaxHops); err != nil {
		return "", err
	}
	if err := checkNewID(c.ID, links); err != nil {
		return "", err
	}
	if c.Claims, err = c.within(last.describe().Claims, aitp.V03, last.audience, now); err != nil {
		return "", err
	}
	chain := encodings(links)
	return signLink(key, last.audienceName, c, wire.Strings("chain", chain), wire.String("chain_hash", chainHash(chain)))
}

// ReceiveChain is [Receive] for a delegation that may be a chain.
func ReceiveChain(encoded string, self aid.AID, now time.Time) (tct.Possession, error) {
	if wire.RevisionOf(encoded) != aitp.V03 {
		return Receive(encoded, self, now)
	}
	links, err := receiveLinks(encoded, self, now)
	if err != nil {
		return tct.Possession{}, err
	}
	return links[len(links)-1].possession(encoded), nil
}

// receiveLinks makes every check that needs nothing from the chain's verifier,
// whose key is in the audience.
func receiveLinks(encoded string, self aid.AID, now time.Time) ([]link, error) {
	if wire.RevisionOf(encoded) != aitp.V03 {
		return nil, aitp.Errorf(aitp.ErrDelegationMultihopNotSupported, "chains need %s", aitp.V03)
	}
	outer, err := parseOuter(encoded, MaxHops)
	if err != nil {
		return nil, err
	}
	issuer, err := outer.audience.PublicKey()
	if err != nil {
		return nil, aitp.Errorf(invalid, "aud: %w", err)
	}
	links, _, err := verifyLinks(outer, Expect{Revisions: []aitp.Revision{aitp.V03}, Issuer: issuer, Now: now})
	if err != nil {
		return nil, err
	}
	_, err = outer.receive(encoded, self, now)
	return links, err
}

// DescribeChain returns what an aitp/0.3 delegation claims, for display: first
// the source token as its voucher tells it, then each hop. It verifies nothing,
// so decide nothing from it.
func DescribeChain(encoded string) ([]Hop, error) {
	outer, err := parseLink(encoded)
	if err != nil {
		return nil, err
	}
	var links []link
	for _, entry := range outer.chain {
		l, err := parseLink(entry)
		if err != nil {
			return nil, err
		}
		links = append(links, l)
	}
	links = append(links, outer)
	root, err := describeVoucher(links[0].voucher)
	if err != nil {
		return nil, err
	}
	return append([]Hop{root}, describe(links)...), nil
}
