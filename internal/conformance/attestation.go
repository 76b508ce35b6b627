package conformance

import (
	"encoding/json"
	"slices"
	"time"

	"github.com/aitp-go/aitp/aid"
	"github.com/aitp-go/aitp/denylist"
	"github.com/aitp-go/aitp/ext/attestation"
)

type attestationInput struct {
	Token      json.RawMessage   `json:"tct_token"`
	Key        string            `json:"expected_ext_key"`
	Trusted    []aid.AID         `json:"trust_store"`
	Waive      bool              `json:"waive_manifest_cap"`
	Manifest   *summary          `json:"issuer_manifest"`
	Revocation *revocationSource `json:"issuer_revocation_list"`
}

func (s *subject) verifyAttestation(in attestationInput) (r result, err error) {
	if err := present("tct_token", in.Token); err != nil {
		return r, err
	}
	e := attestation.Expect{
		Key: in.Key, Now: s.now, NoManifest: in.Waive,
		Trusted: func(issuer aid.AID, _ time.Time) bool { return slices.Contains(in.Trusted, issuer) },
		Revoked: func(issuer aid.AID, id string) (_ bool, err error) {
			if in.Revocation != nil {
				_, err = s.consult(*in.Revocation, denylist.Query{Issuer: issuer, ID: id})
			}
			return false, err
		},
	}
	if in.Manifest != nil {
		if e.Manifest, err = s.expand(*in.Manifest, peekToken(in.Token).Issuer); err != nil {
			return r, err
		}
	}
	_, err = attestation.Verify(peek[string](in.Token), e)
	return r, err
}
