package delegation

import (
	"errors"
	"slices"
	"time"

	"github.com/aitp-go/aitp"
	"github.com/aitp-go/aitp/aid"
	"github.com/aitp-go/aitp/internal/wire"
	"github.com/aitp-go/aitp/tct"
)

const invalid = aitp.ErrDelegationInvalidSignature

// Expect is what the issuer of the source token brings to a delegation.
type Expect struct {
	Revisions []aitp.Revision
	Issuer    *aid.PublicKey // the verifier's own key
	Now       time.Time      // required
	// Revoked looks a token up in the verifier's own deny list. It is required.
	Revoked func(id string) (bool, error)
	// Resolve finds a delegator's key from its manifest. If it is nil, the key
	// is the one in the delegator's AID.
	Resolve func(aid.AID) (*aid.PublicKey, error)
}

// Verify is RFC-AITP-0006 §4 up to the proof of possession.
func Verify(encoded string, e Expect) (Presented, error) {
	if e.Issuer == nil || e.Now.IsZero() || e.Revoked == nil {
		return Presented{}, errors.New("verifying a delegation needs Expect.Issuer, Expect.Now and Expect.Revoked")
	}
	h, err := authenticate(encoded, e)
	if err != nil {
		return Presented{}, err
	}
	return h.verify(encoded, e)
}

// verify is steps 2 to 8.
func (h hop) verify(encoded string, e Expect) (Presented, error) {
	if err := h.checkAddress(e); err != nil {
		return Presented{}, err
	}
	voucher, err := tct.VerifyVoucher(h.voucher, e.Issuer, h.delegator, e.Now)
	if err != nil {
		return Presented{}, err
	}
	if err := h.checkWithin(voucher.Grants, voucher.Expires); err != nil {
		return Presented{}, err
	}
	if err := checkSource(voucher.Source, e); err != nil {
		return Presented{}, err
	}
	if err := h.checkDelegatee(); err != nil {
		return Presented{}, err
	}
	return Presented{
		delegation: Delegation{
			Revision: h.revision, Delegator: h.delegator, Delegatee: h.delegatee,
			Scope: h.scope, Expires: h.expires, Source: voucher.Source,
		},
		possession: h.possession(encoded),
	}, nil
}

// authenticate is step 1: structure, type, algorithm and signature.
func authenticate(encoded string, e Expect) (hop, error) {
	rev := wire.RevisionOf(encoded)
	h, err := codecs[rev].parse(encoded)
	if err != nil {
		return hop{}, err
	}
	return h, h.checkSignature(rev, e)
}

// checkSignature ends step 1 for a delegation in the format of rev.
func (h hop) checkSignature(rev aitp.Revision, e Expect) error {
	key, err := e.key(h.delegator)
	switch {
	case err != nil:
		return err
	case key.AID() != h.delegator || !h.signedBy(key):
		return aitp.Errorf(invalid, "the delegation is not signed by %s", h.delegator)
	case h.revision != rev || !slices.Contains(e.Revisions, rev):
		return aitp.Errorf(aitp.ErrUnknownVersion, "the delegation's version must be one of %v", e.Revisions)
	}
	return nil
}

func (e Expect) key(delegator aid.AID) (*aid.PublicKey, error) {
	resolve, code := e.Resolve, aitp.ErrKeyResolutionFailed
	if resolve == nil {
		resolve, code = aid.AID.PublicKey, invalid
	}
	key, err := resolve(delegator)
	if err != nil {
		return nil, aitp.Errorf(code, "the key of %s: %w", delegator, err)
	}
	return key, nil
}

// checkAddress is step 2.
func (h hop) checkAddress(e Expect) error {
	switch self := e.Issuer.AID(); {
	case h.audience != self:
		return aitp.Errorf(aitp.ErrDelegationAudienceMismatch, "the delegation is for use at %s", h.audience)
	case h.origin != self:
		return aitp.Errorf(aitp.ErrDelegationInvalidGrantProof, "the delegation names %s as its source's issuer", h.origin)
	case !h.expires.After(e.Now):
		return errExpired(h)
	}
	return nil
}

func errExpired(h hop) error {
	return aitp.Errorf(aitp.ErrDelegationExpired, "the delegation expired at %s", h.expires.UTC().Format(time.RFC3339))
}

// checkWithin is steps 5 and 6: a delegation only narrows what it rests on.
func (h hop) checkWithin(grants []string, expires time.Time) error {
	if h.expires.After(expires) {
		return aitp.Errorf(aitp.ErrDelegationExpired, "the delegation outlives its source")
	}
	if excess, found := wire.Excess(h.scope, grants); found {
		return aitp.Errorf(aitp.ErrDelegationScopeExceeded, "the delegator was not granted %.100q", excess)
	}
	return nil
}

// checkSource is step 7.
func checkSource(id string, e Expect) error {
	revoked, err := e.Revoked(id)
	if err == nil && revoked {
		return aitp.Errorf(aitp.ErrDelegationSourceTCTRevoked, "the source token %s is revoked", id)
	}
	return err
}

// checkDelegatee is step 8, and the key binding of step 9.
func (h hop) checkDelegatee() error {
	if h.delegatee.AID == h.delegator {
		return aitp.Errorf(invalid, "an agent cannot delegate to itself")
	}
	if !h.bound {
		return aitp.Errorf(aitp.ErrDelegationPoPFailed, "the delegation's cnf is not its delegatee's key")
	}
	return nil
}
