package admin

import (
	"encoding/json"
	"time"

	"github.com/aitp-go/aitp/aid"
)

// The operations of the drafts.
var (
	SignBundle        = Operation[[]aid.AID, Document]("sign-bundle")
	VerifyBundle      = Operation[Evidence, Session]("verify-bundle")
	Attest            = Operation[Statement, Document]("attest")
	VerifyAttestation = Operation[Evidence, Attested]("verify-attestation")
	Present           = Operation[PresentRequest, Document]("present")
)

// A Document is passed on byte for byte.
type Document []byte

// Evidence is a document that the agent of a rule is said to have signed.
type Evidence struct {
	Peer     string   `json:"peer"`
	Key      string   `json:"key,omitempty"` // of an attestation's statement
	Document Document `json:"document"`
}

// A Session is a verified bundle, less its revoked members.
type Session struct {
	ID      string   `json:"session"`
	Members []Member `json:"members"`
}

// A Member is one whom the coordinator still vouches for.
type Member struct {
	AID      aid.AID  `json:"aid"`
	Grants   []string `json:"grants"`
	Degraded bool     `json:"degraded,omitempty"` // no fresh revocation list was at hand
}

// A Statement is what an attestation says.
type Statement struct {
	Key   string          `json:"key"`
	Value json.RawMessage `json:"statement"`
}

// Attested is a verified statement.
type Attested struct {
	Statement
	ID      string    `json:"jti"`
	Issuer  aid.AID   `json:"issuer"`
	Expires time.Time `json:"expires"`
}

// A PresentRequest asks for admission at a path of a rule's agent.
type PresentRequest struct {
	Peer string `json:"peer"`
	Path string `json:"path"`
}
