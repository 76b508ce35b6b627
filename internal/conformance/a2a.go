package conformance

import (
	"encoding/json"
	"errors"

	"github.com/aitp-go/aitp"
	"github.com/aitp-go/aitp/ext/a2a"
	"github.com/aitp-go/aitp/manifest"
)

type cardInput struct {
	Card      json.RawMessage `json:"agent_card"`
	Interface string          `json:"selected_interface_url"`
	Manifest  json.RawMessage `json:"manifest"` // absent if the fetch failed
}

// effective is what a client goes by, whatever the card says.
type effective struct {
	AID      string                  `json:"aid"`
	Types    []manifest.IdentityType `json:"accepted_identity_types"`
	Offered  []string                `json:"offered_capabilities"`
	Endpoint string                  `json:"handshake_endpoint"`
}

// verifyCard is RFC-AITP-0014 §4.2.
func (s *subject) verifyCard(in cardInput) (result, error) {
	if err := present("agent_card", in.Card); err != nil {
		return result{}, err
	}
	card, err := a2a.ParseCard(in.Card)
	if err != nil {
		return result{}, err
	}
	if s.fetched = true; in.Manifest == nil {
		return result{}, aitp.Errorf(aitp.ErrManifestNotFound, "the card's manifest could not be fetched")
	}
	m, err := s.checkManifest(in.Manifest)
	if err != nil {
		return result{}, err
	}
	if err := card.Bind(m, in.Interface); err != nil {
		return result{}, err
	}
	return result{Effective: &effective{AID: m.Name().String(), Types: acceptedTypes(m), Offered: m.Claims().Offered, Endpoint: m.Claims().Endpoint}}, nil
}

// acceptedTypes asks the manifest, so that the library's default applies.
func acceptedTypes(m *manifest.Manifest) []manifest.IdentityType {
	accepted := []manifest.IdentityType{}
	for _, t := range []manifest.IdentityType{manifest.OIDC, manifest.PinnedKey, manifest.SPIFFE} {
		if !errors.Is(m.Admits(manifest.Hint{Type: t}, m.AID()), aitp.ErrIncompatibleIdentityType) {
			accepted = append(accepted, t)
		}
	}
	return accepted
}
