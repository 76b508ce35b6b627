package conformance

import (
	"cmp"
	"encoding/json"
	"slices"

	"github.com/aitp-go/aitp"
	"github.com/aitp-go/aitp/aid"
	"github.com/aitp-go/aitp/delegation"
	"github.com/aitp-go/aitp/internal/conformance/mint"
	"github.com/aitp-go/aitp/tct"
)

type delegationInput struct {
	Token     json.RawMessage   `json:"delegation_token"`
	TokenV01  json.RawMessage   `json:"delegation"`
	Manifests []json.RawMessage `json:"issuer_manifests"`
	Snapshots snapshots         `json:"revocation_snapshots"`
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
		e.Resolve = s.resolver(in.Manifests...)
	}
	presented, err := delegation.Verify(encoded(in.Token, "delegation"), e)
	if err != nil {
		return r, err
	}
	d, err := presented.Prove(tct.Proof{Channel: presented.Possession().Holder}, s.now)
	r.Grants = d.Scope
	return r, err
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
