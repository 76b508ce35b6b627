package conformance

import (
	"encoding/json"

	"github.com/aitp-go/aitp/aid"
	"github.com/aitp-go/aitp/ext/bundle"
	"github.com/aitp-go/aitp/manifest"
)

type bundleInput struct {
	Bundle      json.RawMessage `json:"session_bundle"`
	Self        aid.AID         `json:"self_aid"`
	Coordinator json.RawMessage `json:"coordinator_manifest"`
}

func (s *subject) verifyBundle(in bundleInput) (result, error) {
	if err := present("session_bundle", in.Bundle); err != nil {
		return result{}, err
	}
	_, err := bundle.Verify([]byte(encoded(in.Bundle, "session_bundle")), bundle.Expect{
		Self: in.Self, Now: s.now,
		Resolve: func(id aid.AID) (*manifest.Manifest, error) { return s.resolve(id, in.Coordinator) },
	})
	return result{}, err
}
