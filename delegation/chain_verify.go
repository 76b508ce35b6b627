package delegation

import (
	"cmp"
	"errors"
	"slices"

	"github.com/aitp-go/aitp"
	"github.com/aitp-go/aitp/internal/wire"
	"github.com/aitp-go/aitp/tct"
)

// broken is the code of a chain whose hops do not fit together.
const broken = aitp.ErrDelegationInvalidVoucher

// ChainPolicy is what a verifier that opts in to chains brings, beside [Expect].
type ChainPolicy struct {
	// MaxHops counts the source token too. Zero means DefaultMaxHops, and it
	// cannot pass the constant MaxHops.
	MaxHops int
	// Revoked looks a hop's ID up in the list of the hop's own issuer, and
	// applies the revocation policy if that list cannot be had. It is required.
	Revoked func(Hop) (bool, error)
}

// VerifyChain is [Verify] for a verifier that accepts chains (RFC-AITP-0011 §2
// to §6). It calls Expect.Resolve and both Revoked functions only once every
// signature has been verified, so they may fetch.
//
// A delegation of one hop follows RFC-AITP-0006, which asks nothing of the
// delegator's list; if it has an ID, [Delegation].Hops reports it.
func VerifyChain(encoded string, e Expect, p ChainPolicy) (Presented, error) {
	if e.Issuer == nil || e.Now.IsZero() || e.Revoked == nil || p.Revoked == nil || p.MaxHops < 0 || p.MaxHops > MaxHops {
		return Presented{}, errChainPolicy
	}
	if wire.RevisionOf(encoded) != aitp.V03 {
		return Verify(encoded, e)
	}
	outer, err := parseOuter(encoded, cmp.Or(p.MaxHops, DefaultMaxHops))
	if err != nil {
		return Presented{}, err
	}
	if len(outer.chain) == 0 {
		return outer.verifyAlone(e)
	}
	links, voucher, err := verifyLinks(outer, e)
	if err != nil {
		return Presented{}, err
	}
	if err := resolveIssuers(links, e); err != nil {
		return Presented{}, err
	}
	if err := checkSource(voucher.Source, e); err != nil {
		return Presented{}, err
	}
	if err := checkHopsStand(links, p); err != nil {
		return Presented{}, err
	}
	return Presented{
		delegation: Delegation{
			Revision: aitp.V03, Delegator: links[0].delegator, Delegatee: outer.delegatee,
			Scope: outer.scope, Expires: outer.expires, Source: voucher.Source, Hops: describe(links),
		},
		possession: outer.possession(encoded),
	}, nil
}

var errChainPolicy = errors.New("verifying a chain needs Expect.Issuer, Expect.Now, Expect.Revoked, ChainPolicy.Revoked and a ChainPolicy.MaxHops within MaxHops")

// parseOuter is §2 and §5, which come before any signature.
func parseOuter(encoded string, maxHops int) (link, error) {
	outer, err := parseLink(encoded)
	switch {
	case err != nil:
		return link{}, err
	case len(outer.chain) == 0 && outer.voucher == "":
		return link{}, aitp.Errorf(invalid, "voucher must be present")
	case len(outer.chain) == 0:
		return outer, nil
	}
	if err := checkLength(len(outer.chain), maxHops); err != nil {
		return link{}, err
	}
	if outer.chainHash != chainHash(outer.chain) {
		return link{}, aitp.Errorf(aitp.ErrDelegationChainHashMismatch, "chain_hash is not the hash of the chain")
	}
	return outer, nil
}

// checkLength adds the source token and the outer hop to a chain's entries.
func checkLength(entries, maxHops int) error {
	if hops := entries + 2; hops > maxHops {
		return aitp.Errorf(aitp.ErrDelegationHopLimitExceeded, "the chain has %d hops, and %d are allowed", hops, maxHops)
	}
	return nil
}

// verifyAlone is RFC-AITP-0006 §4, with a jti allowed.
func (l link) verifyAlone(e Expect) (Presented, error) {
	if err := l.checkSignature(aitp.V03, e); err != nil {
		return Presented{}, err
	}
	presented, err := l.verify(l.encoded, e)
	if err == nil && l.id != "" {
		presented.delegation.Hops = []Hop{l.describe()}
	}
	return presented, err
}

// verifyLinks is §3 for each hop, oldest first, with the keys in the AIDs.
func verifyLinks(outer link, e Expect) (links []link, root tct.Voucher, err error) {
	e.Resolve = nil
	for _, encoded := range append(slices.Clone(outer.chain), outer.encoded) {
		l, err := parseLink(encoded)
		if err != nil {
			return nil, root, err
		}
		if err := l.checkSignature(aitp.V03, e); err != nil {
			return nil, root, err
		}
		if err := l.checkCommon(links, len(outer.chain) > 0, e); err != nil {
			return nil, root, err
		}
		if len(links) == 0 {
			root, err = l.checkRoot(e)
		} else {
			err = l.checkFollows(links[len(links)-1])
		}
		if err != nil {
			return nil, root, err
		}
		if err := l.checkPrefix(links); err != nil {
			return nil, root, err
		}
		links = append(links, l)
	}
	return links, root, nil
}

// checkCommon is step 2, and the freshness of step 5.
func (l link) checkCommon(earlier []link, chained bool, e Expect) error {
	if err := l.checkAddress(e); err != nil {
		return err
	}
	switch {
	case l.delegatee.AID == l.delegator:
		return aitp.Errorf(invalid, "an agent cannot delegate to itself")
	case !l.bound:
		return aitp.Errorf(broken, "a hop's cnf is not its delegatee's key")
	case chained && l.id == "":
		return aitp.Errorf(broken, "every hop of a chain needs a jti")
	}
	return checkNewID(l.id, earlier)
}

func checkNewID(id string, earlier []link) error {
	if slices.ContainsFunc(earlier, func(l link) bool { return l.id == id }) {
		return aitp.Errorf(broken, "two hops have the jti %s", id)
	}
	return nil
}

// checkRoot is steps 3 and 6 for the first hop.
func (l link) checkRoot(e Expect) (tct.Voucher, error) {
	if l.voucher == "" {
		return tct.Voucher{}, aitp.Errorf(broken, "the first hop has no voucher")
	}
	voucher, err := tct.VerifyVoucher(l.voucher, e.Issuer, l.delegator, e.Now)
	if err != nil {
		return tct.Voucher{}, err
	}
	return voucher, l.checkWithin(voucher.Grants, voucher.Expires)
}

// checkFollows is steps 4 to 6 for a later hop.
func (l link) checkFollows(previous link) error {
	switch {
	case l.voucher != "":
		return aitp.Errorf(broken, "only the first hop may have a voucher")
	case l.delegator != previous.delegatee.AID:
		return aitp.Errorf(broken, "%s extends a delegation that is for %s", l.delegator, previous.delegatee)
	}
	return l.checkWithin(previous.scope, previous.expires)
}

// checkPrefix is step 7.
func (l link) checkPrefix(earlier []link) error {
	if len(l.chain) > 0 && (!slices.Equal(l.chain, encodings(earlier)) || l.chainHash != chainHash(l.chain)) {
		return aitp.Errorf(broken, "a hop's own chain is not the hops before it")
	}
	return nil
}

// resolveIssuers is the part of step 1 that asks for each issuer's manifest. It
// comes late so that a forged chain causes no fetch.
func resolveIssuers(links []link, e Expect) error {
	if e.Resolve == nil {
		return nil
	}
	for _, l := range links {
		key, err := e.key(l.delegator)
		if err != nil {
			return err
		}
		if key.AID() != l.delegator {
			return aitp.Errorf(aitp.ErrKeyResolutionFailed, "the key found for %s is that of %s", l.delegator, key.AID())
		}
	}
	return nil
}

// checkHopsStand is §6.
func checkHopsStand(links []link, p ChainPolicy) error {
	for _, l := range links {
		revoked, err := p.Revoked(l.describe())
		if err != nil {
			return err
		}
		if revoked {
			return aitp.Errorf(aitp.ErrDelegationSourceTCTRevoked, "hop %s of %s is revoked, or its list cannot be had", l.id, l.delegator)
		}
	}
	return nil
}
