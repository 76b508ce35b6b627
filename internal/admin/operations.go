// Package admin is how a command tells a sidecar what to do: JSON over HTTP, on
// a Unix socket in the peer's directory that only its owner can use. When no
// peer runs, the command starts a sidecar of its own and uses the same
// operations over a pipe.
//
// To add one, declare an [Operation] here, and give it a handler in the sidecar.
package admin

import (
	"time"

	"github.com/aitp-go/aitp/aid"
)

// The operations. Calls to other agents go through [Client.Call].
var (
	Reload    = Operation[ReloadRequest, []string]("reload")
	Handshake = Operation[HandshakeRequest, HeldToken]("handshake")
	Delegate  = Operation[DelegateRequest, Delegation]("delegate")
	Tokens    = Operation[Done, []IssuedToken]("tokens")
	Revoke    = Operation[RevokeRequest, Revoked]("revoke")
	Rotate    = Operation[RotateRequest, Rotated]("rotate")
)

// Done is a request or result with nothing to say.
type Done struct{}

// A ReloadRequest applies the files in the peer's directory. Its result is any
// warnings.
type ReloadRequest struct {
	Reason string `json:"reason"` // for the audit log
}

// A HandshakeRequest names the rule of the agent to shake hands with.
type HandshakeRequest struct {
	Peer string `json:"peer"`
}

// A HeldToken is one that another agent issued to us.
type HeldToken struct {
	Token   string    `json:"token"`
	ID      string    `json:"jti"`
	Issuer  aid.AID   `json:"issuer"`
	Grants  []string  `json:"grants"`
	Expires time.Time `json:"expires"`
}

// A DelegateRequest passes on some of what Peer granted us.
type DelegateRequest struct {
	Peer     string        `json:"peer"`
	To       aid.AID       `json:"to"`
	Scope    []string      `json:"scope"`
	Lifetime time.Duration `json:"lifetime"` // zero means that of our token
	// Given is a delegation to pass on, in place of Peer.
	Given string `json:"given,omitempty"`
}

// A Delegation is for the delegatee alone.
type Delegation struct {
	Delegation string `json:"delegation"`
}

// An IssuedToken describes a token that we issued.
type IssuedToken struct {
	ID          string    `json:"jti"`
	Peer        string    `json:"peer"`
	Subject     aid.AID   `json:"subject"`
	DelegatedBy aid.AID   `json:"delegated_by,omitzero"`
	Issuer      aid.AID   `json:"issuer"`
	Grants      []string  `json:"grants"`
	Issued      time.Time `json:"issued"`
	Expires     time.Time `json:"expires"`
	Revoked     time.Time `json:"revoked,omitzero"`
}

// A RevokeRequest has either IDs, or a rule's name or an AID in Peer.
type RevokeRequest struct {
	IDs  []string `json:"ids"`
	Peer string   `json:"peer"`
}

// Revoked lists the tokens that were in force until now.
type Revoked struct {
	Tokens   []IssuedToken `json:"revoked"`
	Warnings []string      `json:"warnings,omitempty"`
}

// A RotateRequest takes one step of a rotation; see package keys.
type RotateRequest struct {
	Prepare     bool          `json:"prepare"`
	Compromised bool          `json:"compromised"`
	From        string        `json:"from"` // a file's path must be absolute
	Algorithm   aid.Algorithm `json:"algorithm"`
	Encrypt     bool          `json:"encrypt"`
}

// Rotated says which keys the peer has after a step.
type Rotated struct {
	Current  aid.AID  `json:"aid,omitzero"`
	Next     aid.AID  `json:"next,omitzero"`
	Previous aid.AID  `json:"previous,omitzero"`
	Revoked  int      `json:"revoked"`
	Warnings []string `json:"warnings,omitempty"`
}
