package conformance

import (
	"cmp"
	"encoding/json"
	"errors"

	"github.com/aitp-go/aitp"
	"github.com/aitp-go/aitp/aid"
	"github.com/aitp-go/aitp/manifest"
)

// A summary stands for a manifest that the verifier has checked before.
type summary struct {
	AID     string   `json:"aid"`
	Expires unixTime `json:"expires_at"`
	Offered []string `json:"offered_capabilities"`
}

func (s *subject) verifyManifest(in struct {
	Manifest  json.RawMessage `json:"manifest"`
	Revisions []aitp.Revision `json:"supported_versions"`
}) (result, error) {
	if err := present("manifest", in.Manifest); err != nil {
		return result{}, err
	}
	_, err := s.checkManifest(in.Manifest, in.Revisions...)
	return result{}, err
}

// checkManifest verifies a manifest as if it had just been fetched.
func (s *subject) checkManifest(body json.RawMessage, revisions ...aitp.Revision) (*manifest.Manifest, error) {
	if revisions == nil {
		revisions = []aitp.Revision{s.revision}
	}
	return manifest.Verify([]byte(encoded(body, "manifest")), s.now, revisions...)
}

// resolve finds an agent's manifest among these, and nowhere else.
func (s *subject) resolve(id aid.AID, manifests ...json.RawMessage) (*manifest.Manifest, error) {
	s.fetched = true
	for _, body := range manifests {
		if m, err := s.checkManifest(body); err == nil && m.AID() == id {
			return m, nil
		}
	}
	return nil, errors.New("the fixture has no valid manifest for it")
}

// expand signs the manifest that a summary stands for.
func (s *subject) expand(m summary, otherwise string) (*manifest.Manifest, error) {
	key, err := testKey(cmp.Or(m.AID, otherwise))
	if err != nil {
		return nil, err
	}
	p := newParty(key)
	p.offers, p.expires = m.Offered, cmp.Or(m.Expires.Time, never)
	agent, err := s.agent(p)
	if err != nil {
		return nil, err
	}
	return agent.Manifest, nil
}
