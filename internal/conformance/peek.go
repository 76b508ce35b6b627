package conformance

import (
	"bytes"
	"cmp"
	"encoding/json"
	"strings"

	"github.com/aitp-go/aitp/aid"
	"github.com/aitp-go/aitp/internal/conformance/mint"
	"github.com/aitp-go/aitp/internal/wire"
)

// peek reads what it can of an artefact, to set the stage for it: who receives
// it, and what went before. The verdict comes from the library alone, which
// gets the artefact untouched.
func peek[View any](artefact []byte) (v View) {
	_ = json.Unmarshal(artefact, &v) // what is malformed stays zero
	return v
}

type envelopeView struct {
	Type      string         `json:"message_type"`
	Sender    senderView     `json:"sender"`
	Payload   payloadView    `json:"payload"`
	Signature wire.Signature `json:"signature"`
}

type senderView struct {
	AID string `json:"agent_id"`
}

type payloadView struct {
	Requested  []string        `json:"requested_grants"`
	Echo       string          `json:"pop_nonce_echo"`
	Nonce      string          `json:"nonce"`
	Capability string          `json:"capability"`
	Token      json.RawMessage `json:"tct"`
	TokenV01   json.RawMessage `json:"tct_for_peer"`
}

func (p payloadView) token() tokenView {
	if p.Token != nil {
		return peekToken(p.Token)
	}
	return peekToken(p.TokenV01)
}

// A tokenView has the claims of a token or voucher, in both revisions' names.
type tokenView struct {
	ID      string   `json:"jti"`
	Iss     string   `json:"iss"`
	Issuer  string   `json:"issuer"`
	Sub     string   `json:"sub"`
	Subject string   `json:"subject"`
	Grants  []string `json:"grants"`
}

func peekToken(token json.RawMessage) tokenView {
	v := peek[tokenView](claimsOf(encoded(token, "tct")))
	v.Issuer, v.Subject = cmp.Or(v.Issuer, v.Iss), cmp.Or(v.Subject, v.Sub)
	return v
}

// claimsOf returns the JSON inside a token of either revision.
func claimsOf(token string) []byte {
	if strings.HasPrefix(token, "{") {
		return peek[members]([]byte(token))["tct"]
	}
	_, rest, _ := strings.Cut(token, ".")
	segment, _, _ := strings.Cut(rest, ".")
	claims, _ := wire.Decode(segment)
	return claims
}

// encoded returns a fixture's artefact as it travels: a string as it is, and an
// object inside its wrapper, which fixtures often leave out.
func encoded(artefact json.RawMessage, wrapper string) string {
	switch {
	case !bytes.HasPrefix(artefact, []byte("{")):
		return peek[string](artefact)
	case peek[members](artefact)[wrapper] != nil:
		return string(artefact)
	}
	return string(wire.Build(wire.Raw(wrapper, artefact)))
}

// claimedKey returns the key in the AID that an artefact claims. If it holds
// none, any key will do: the library must refuse the AID itself.
func claimedKey(name string) *aid.PublicKey {
	parsed, _ := aid.ParseName(name) // a bad name is the zero AID, which has no key
	if key, err := parsed.AID.PublicKey(); err == nil {
		return key
	}
	return mint.AgentD.PublicKey()
}

// present refuses an input that lacks the artefact under test, which the
// library would otherwise refuse with a code that the fixture might expect.
func present(name string, artefact json.RawMessage) error {
	if artefact == nil {
		return cannotRun("the input has no %s", name)
	}
	return nil
}
