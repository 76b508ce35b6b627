package conformance

import (
	"cmp"
	"encoding/json"
	"math"
	"time"

	"github.com/aitp-go/aitp/aid"
	"github.com/aitp-go/aitp/denylist"
)

type revocationPolicy struct {
	Mode   denylist.Mode `json:"fail_mode"`
	MaxAge int64         `json:"max_staleness_secs"`
	Safe   []string      `json:"safe_grants"`
}

// policy leaves an unstated mode to the library's default. A fixture that
// states no staleness is not testing it, so only a list's expiry counts.
func (p revocationPolicy) policy() denylist.Policy {
	return denylist.Policy{Mode: p.Mode, MaxAge: cmp.Or(time.Duration(p.MaxAge)*time.Second, math.MaxInt64), Safe: p.Safe}
}

// A revocationSource is what a holder can get from a token's issuer.
type revocationSource struct {
	revocationPolicy
	Snapshot json.RawMessage `json:"snapshot"`
	Revoked  []string        `json:"revoked_jtis"` // at aitp/0.1, in place of a snapshot
}

func (s *subject) verifySnapshot(in struct {
	Snapshot json.RawMessage  `json:"snapshot"`
	Issuer   aid.AID          `json:"expected_issuer"`
	ID       string           `json:"queried_jti"`
	Policy   revocationPolicy `json:"policy"`
}) (result, error) {
	if err := present("snapshot", in.Snapshot); err != nil {
		return result{}, err
	}
	if in.Issuer.IsZero() {
		return result{}, cannotRun("the input has no expected_issuer")
	}
	list, err := s.checkList(in.Snapshot, in.Issuer)
	if err != nil {
		return result{}, err
	}
	_, err = in.Policy.policy().Decide(list, denylist.Query{Issuer: in.Issuer, ID: in.ID}, s.now)
	return result{}, err
}

func (s *subject) checkList(snapshot []byte, issuer aid.AID) (*denylist.List, error) {
	return denylist.Verify(snapshot, claimedKey(issuer.String()), s.revision)
}

// consult returns the grants that a verified token keeps.
func (s *subject) consult(source revocationSource, q denylist.Query) (_ []string, err error) {
	s.fetched = true
	if source.Revoked != nil {
		if source.Snapshot, err = s.publish(q.Issuer, source.Revoked); err != nil {
			return nil, cannotRun("signing revoked_jtis: %v", err)
		}
	}
	list, _ := s.checkList(source.Snapshot, q.Issuer) // one that fails is discarded (RFC-AITP-0008 §1.5)
	decision, err := source.policy().Decide(list, q, s.now)
	return decision.Grants, err
}

func (s *subject) publish(issuer aid.AID, ids []string) ([]byte, error) {
	key, err := testKey(issuer.String())
	if err != nil {
		return nil, err
	}
	claims := denylist.Claims{Revision: s.revision, Published: s.now, Expires: never}
	for _, id := range ids {
		claims.Entries = append(claims.Entries, denylist.Entry{ID: id, Revoked: s.now})
	}
	return denylist.Sign(key, claims)
}
