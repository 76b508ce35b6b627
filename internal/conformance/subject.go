package conformance

import (
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"time"

	"github.com/aitp-go/aitp"
	"github.com/aitp-go/aitp/aid"
	"github.com/aitp-go/aitp/denylist"
	"github.com/aitp-go/aitp/ext/admission"
	"github.com/aitp-go/aitp/handshake"
	"github.com/aitp-go/aitp/internal/conformance/mint"
)

var referenceClock = time.Unix(mint.Now, 0)

// features are the opt-in parts of the specification that this module has.
var features = []string{
	multihop, "experimental-session-bundle", "experimental-renewal", "experimental-spiffe-identity",
	"aitp-pinned-admission", "aitp-self-attestation", "aitp-a2a-agent-card",
}

// multihop is the one feature that changes what a core operation answers.
const multihop = "experimental-multihop-delegation"

var operations = map[string]operation{
	"verify_envelope":                 decoding((*subject).verifyEnvelope),
	"verify_manifest":                 decoding((*subject).verifyManifest),
	"start_handshake":                 decoding((*subject).startHandshake),
	"verify_handshake_payload":        decoding((*subject).receiveHandshake),
	"process_handshake_message":       decoding((*subject).receiveHandshake),
	"verify_tct":                      decoding((*subject).verifyToken),
	"verify_tct_as_issuer":            decoding((*subject).verifyAsIssuer),
	"verify_grant_voucher":            decoding((*subject).verifyVoucher),
	"verify_delegation_token":         decoding((*subject).verifyDelegation),
	"verify_revocation_snapshot":      decoding((*subject).verifySnapshot),
	"issue_pop_challenge":             decoding((*subject).issueChallenge),
	"produce_pop_response":            decoding((*subject).produceResponse),
	"verify_pop_response":             decoding((*subject).verifyResponse),
	"authorize_capability_invocation": decoding((*subject).authorizeInvocation),
	"expect_pop_challenge_issued":     decoding((*subject).expectChallenge),
	"withhold_pop_response":           decoding((*subject).withholdResponse),
	"issue_presentation_challenge":    decoding((*subject).issuePresentationChallenge),
	"verify_identity_presentation":    decoding((*subject).verifyPresentation),
	"verify_attestation":              decoding((*subject).verifyAttestation),
	"verify_session_bundle":           decoding((*subject).verifyBundle),
	"verify_a2a_agent_card_binding":   decoding((*subject).verifyCard),
	"renew_tct":                       decoding((*subject).renew),
	"verify_renewal_response":         decoding((*subject).verifyRenewal),
}

// An operation returns the library's refusal as its error. Its result may hold
// side effects even then.
type operation func(s *subject, params []byte) (result, error)

func decoding[Input any](run func(*subject, Input) (result, error)) operation {
	return func(s *subject, params []byte) (result, error) {
		var in Input
		if err := json.Unmarshal(params, &in); err != nil {
			return result{}, cannotRun("the input: %v", err)
		}
		return run(s, in)
	}
}

// A result holds what a fixture may assert, under the names that it uses.
type result struct {
	Grants    []string    `json:"grants,omitzero"`
	Presenter aid.AID     `json:"presenter_aid,omitzero"`
	Nonce     string      `json:"pop_nonce,omitzero"`
	Effective *effective  `json:"effective,omitzero"`
	Effects   sideEffects `json:"side_effects"`
	*renewed
}

// sideEffects are nil where an operation does not watch for them.
type sideEffects struct {
	Fetched    bool  `json:"network_fetch_called"` // asked for something that a deployment would fetch
	LookedUp   *bool `json:"revocation_lookup_called,omitzero"`
	Challenged *bool `json:"pop_challenge_issued,omitzero"`
	Authorized *bool `json:"capability_authorized,omitzero"`
}

// errCannotRun marks a fixture as skipped. It never wraps the library's error,
// so a failure to set the stage cannot pass for the expected refusal.
var errCannotRun = errors.New("cannot run")

func cannotRun(format string, args ...any) error {
	return fmt.Errorf("%w: %s", errCannotRun, fmt.Sprintf(format, args...))
}

// A subject is the implementation under test, for the length of one fixture.
type subject struct {
	revision aitp.Revision
	features []string
	clock    time.Time

	// What the current step's input says, or the defaults.
	now      time.Time
	selfName string
	fetched  bool

	// What carries from one step to the next.
	gate     *handshake.Gate
	exchange *exchange
	admitter *admission.Verifier
	renewals denylist.Ledger
}

func newSubject(clock time.Time, features ...string) *subject {
	return &subject{revision: aitp.V03, clock: clock, features: features}
}

func (s *subject) do(name string, params []byte) (result, error) {
	run, ok := operations[name]
	if !ok {
		return result{}, cannotRun("there is no operation %.60q", name)
	}
	var common struct {
		Self     string   `json:"self_aid"`
		Verifier string   `json:"verifier_aid"`
		Now      unixTime `json:"now"`
	}
	if err := json.Unmarshal(params, &common); err != nil {
		return result{}, cannotRun("the input: %v", err)
	}
	s.now, s.selfName, s.fetched = cmp.Or(common.Now.Time, s.clock), cmp.Or(common.Self, common.Verifier), false
	r, err := run(s, params)
	r.Effects.Fetched = s.fetched
	return r, err
}

// self returns the verifier's key: the one that the input names, if it does.
func (s *subject) self(otherwise string) (*aid.Key, error) {
	return testKey(cmp.Or(s.selfName, otherwise))
}

func testKey(name string) (*aid.Key, error) {
	key, err := mint.KeyOf(name)
	if err != nil {
		return nil, cannotRun("acting as %.80q: %v", name, err)
	}
	return key, nil
}

// unixTime reads Unix seconds, and is the zero time when absent.
type unixTime struct{ time.Time }

func (t *unixTime) UnmarshalJSON(data []byte) error {
	var seconds *int64
	err := json.Unmarshal(data, &seconds)
	if seconds != nil {
		t.Time = time.Unix(*seconds, 0)
	}
	return err
}
