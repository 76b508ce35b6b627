package conformance

import (
	"context"
	"crypto/rand"
	"encoding/json"
	"net/netip"

	"github.com/aitp-go/aitp/aid"
	"github.com/aitp-go/aitp/ext/admission"
	"github.com/aitp-go/aitp/handshake"
	"github.com/aitp-go/aitp/internal/conformance/mint"
	"github.com/aitp-go/aitp/internal/wire"
)

type admissionInput struct {
	Envelope    json.RawMessage         `json:"envelope"`
	Source      netip.Addr              `json:"source"`
	Pins        []aid.AID               `json:"trust_store"`
	Outstanding []presentationChallenge `json:"outstanding_challenges"`
	Capacity    int                     `json:"max_outstanding_nonces"`
	Rate        struct {
		PerSource int `json:"per_source"`
		Window    int `json:"window_seconds"`
	} `json:"presentation_rate_limit"`
}

type presentationChallenge struct {
	Nonce    string   `json:"pop_nonce"`
	Verifier aid.AID  `json:"verifier_aid"`
	Expires  unixTime `json:"expires_at"`
}

func (s *subject) issuePresentationChallenge(in admissionInput) (result, error) {
	if err := s.openAdmission(in); err != nil {
		return result{}, err
	}
	challenge, err := s.admitter.Challenge(context.Background(), in.Source, s.now, rand.Reader)
	return result{Nonce: peek[presentationChallenge](challenge).Nonce}, err
}

func (s *subject) verifyPresentation(in admissionInput) (result, error) {
	if err := present("envelope", in.Envelope); err != nil {
		return result{}, err
	}
	if err := s.openAdmission(in); err != nil {
		return result{}, err
	}
	who, err := s.admitter.Admit(context.Background(), in.Source, in.Envelope, s.now)
	return result{Presenter: who.AID}, err
}

// openAdmission makes the fixture's one verifier, at its first step.
func (s *subject) openAdmission(in admissionInput) error {
	if s.admitter != nil {
		return nil
	}
	if in.Rate.Window != 0 && in.Rate.Window != 60 {
		return cannotRun("rates are counted over 60 seconds")
	}
	self, err := s.self(mint.AgentA.String())
	if err != nil {
		return err
	}
	if err := s.openGate(delivery{}); err != nil {
		return err
	}
	config := admission.Config{Pinned: pinned(in.Pins), Store: handshake.Store{Sessions: s.gate.Store().Sessions}}
	for _, c := range in.Outstanding {
		if err := c.seed(config); err != nil {
			return cannotRun("issuing an outstanding challenge: %v", err)
		}
	}
	config.Self, config.Limits = self.AID(), handshake.Limits{PerSource: in.Rate.PerSource, Sessions: in.Capacity}
	if s.admitter, err = admission.NewVerifier(config); err != nil {
		return cannotRun("the verifier: %v", err)
	}
	return nil
}

// seed has the challenge's own verifier issue it, into the store that all share.
func (c presentationChallenge) seed(config admission.Config) error {
	config.Self = c.Verifier
	verifier, err := admission.NewVerifier(config)
	if err != nil {
		return err
	}
	nonce, _ := wire.Decode(c.Nonce) // no verifier issues a bad nonce, and this one draws a good one instead
	_, err = verifier.Challenge(context.Background(), netip.Addr{}, c.Expires.Add(-admission.ChallengeLifetime), drawing(nonce))
	return err
}
