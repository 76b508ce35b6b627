package conformance

import (
	"cmp"
	"encoding/json"
	"slices"

	"github.com/aitp-go/aitp"
	"github.com/aitp-go/aitp/aid"
	"github.com/aitp-go/aitp/delegation"
	"github.com/aitp-go/aitp/denylist"
	"github.com/aitp-go/aitp/internal/conformance/mint"
	"github.com/aitp-go/aitp/tct"
)

type delegationInput struct {
	Token     json.RawMessage   `json:"delegation_token"`
	TokenV01  json.RawMessage   `json:"delegation"`
	Manifests []json.RawMessage `json:"issuer_manifests"`
	Snapshots snapshots         `json:"revocation_snapshots"`
	Policy    revocationPolicy  `json:"policy"`
	MaxHops   int               `json:"max_delegation_hops"`
}

type snapshot struct {
	Issuer   aid.AID         `json:"issuer_aid"`
	Document json.RawMessage `json:"snapshot"`
}

// snapshots are revocation lists. An issuer without one has revoked nothing.
type snapshots []snapshot

func (all snapshots) of(issuer aid.AID) ([]byte, bool) {
	i := slices.IndexFunc(all, func(s snapshot) bool { return s.Issuer == issuer })
	if i < 0 {
		return nil, false
	}
	return all[i].Document, true
}

// verifyDelegation redeems over a channel that proves the delegatee's key.
func (s *subject) verifyDelegation(in delegationInput) (r result, err error) {
	if in.Token == nil {
		in.Token = in.TokenV01
	}
	if err := present("delegation_token", in.Token); err != nil {
		return r, err
	}
	self := claimedKey(cmp.Or(s.selfName, mint.AgentA.String()))
	lookedUp := false
	r.Effects.LookedUp = &lookedUp
	e := delegation.Expect{Revisions: []aitp.Revision{s.revision}, Issuer: self, Now: s.now, Revoked: func(id string) (bool, error) {
		lookedUp = true
		return s.revokedBySelf(in.Snapshots, self.AID(), id)
	}}
	if in.Manifests != nil {
		e.Resolve = func(id aid.AID) (*aid.PublicKey, error) {
			m, err := s.resolve(id, in.Manifests...)
			if err != nil {
				return nil, err
			}
			return m.PublicKey(), nil
		}
	}
	presented, err := s.presentDelegation(in, e)
	if err != nil {
		return r, err
	}
	d, err := presented.Prove(tct.Proof{Channel: presented.Possession().Holder}, s.now)
	r.Grants = d.Scope
	return r, err
}

func (s *subject) presentDelegation(in delegationInput, e delegation.Expect) (delegation.Presented, error) {
	token := encoded(in.Token, "delegation")
	if !slices.Contains(s.features, multihop) {
		return delegation.Verify(token, e)
	}
	return delegation.VerifyChain(token, e, delegation.ChainPolicy{MaxHops: in.MaxHops, Revoked: func(h delegation.Hop) (bool, error) {
		document, ok := in.Snapshots.of(h.From)
		if !ok {
			return false, nil
		}
		_, err := s.consult(revocationSource{revocationPolicy: in.Policy, Snapshot: document}, denylist.Query{Issuer: h.From, ID: h.ID})
		return err != nil, nil
	}})
}

// revokedBySelf reads the verifier's own list. That is local state, so a bad
// one is an error and never counts as absent (RFC-AITP-0006 §4, step 7).
func (s *subject) revokedBySelf(all snapshots, self aid.AID, id string) (bool, error) {
	document, ok := all.of(self)
	if !ok {
		return false, nil
	}
	list, err := s.checkList(document, self)
	return err == nil && list.Contains(id), err
}
