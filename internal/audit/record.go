// Package audit keeps a peer's tamper-evident log.
//
// [Open] returns the one writer of a directory. [Verify] and [Show] read the
// log, whether or not a writer has it open.
//
// Each line of audit/*.jsonl holds the hash of the line before it. The peer's
// key signs that chain in checkpoints, which are lines of the log, and in the
// head, audit.head, which says where the log starts and ends.
package audit

import (
	"cmp"
	"fmt"
	"maps"
	"regexp"
	"slices"
	"strings"
	"unicode"

	"github.com/aitp-go/aitp"
	"github.com/aitp-go/aitp/aid"
)

// A Kind says what a record is about.
type Kind string

// The kinds that callers record.
const (
	Handshake    Kind = "handshake"
	Issue        Kind = "issue"
	Delegation   Kind = "delegation"
	Revocation   Kind = "revocation"
	Refusal      Kind = "refusal"
	Request      Kind = "request"
	Approval     Kind = "approval"
	PolicyChange Kind = "policy"
	KeyChange    Kind = "key"
)

// The kinds that the log records of itself.
const (
	Checkpoint Kind = "checkpoint"
	Recovery   Kind = "recovery"
	Retention  Kind = "retention"
)

// An Outcome says how an event ended.
type Outcome string

// The outcomes.
const (
	OK      Outcome = "ok"
	Refused Outcome = "refused" // by a check, a rule or a person
	Failed  Outcome = "failed"  // through a fault
)

// What a record holds beyond these limits is cut, and the cut is marked.
const (
	maxText    = 256 // bytes in one string
	maxGrants  = 64
	maxDetails = 8
)

// A Record is one event. It must hold no key, token, JWT, nonce or delegation.
type Record struct {
	Kind Kind `json:"kind"`
	// Outcome, if empty, follows from Code: none is OK, UNAVAILABLE is Failed,
	// and any other is Refused.
	Outcome Outcome   `json:"outcome"`
	Code    aitp.Code `json:"code,omitempty"`
	// Actor is the other party. In a refusal it may be only a claim.
	Actor aid.AID `json:"actor,omitzero"`
	// Peer is the name of the actor's rule. Set it only once the actor has proved
	// its key, or a forger could spend that peer's share of the log.
	Peer    string   `json:"peer,omitempty"`
	Source  string   `json:"source,omitempty"` // an address, or "cli"
	TokenID string   `json:"jti,omitempty"`
	Grants  []string `json:"grants,omitempty"`
	// BodyHash is the SHA-256 of a request's body, in hex.
	BodyHash string            `json:"body_sha256,omitempty"`
	Details  map[string]string `json:"details,omitempty"`
}

// bounded returns a copy of r that is within the limits, and safe to print.
func (r Record) bounded() Record {
	switch {
	case r.Outcome != "":
	case r.Code == "":
		r.Outcome = OK
	case r.Code == aitp.ErrUnavailable:
		r.Outcome = Failed
	default:
		r.Outcome = Refused
	}
	r.Kind, r.Outcome, r.Code = clip(cmp.Or(r.Kind, "unknown")), clip(r.Outcome), clip(r.Code)
	r.Peer, r.Source, r.TokenID, r.BodyHash = clip(r.Peer), clip(r.Source), clip(r.TokenID), clip(r.BodyHash)

	grants := r.Grants
	r.Grants = nil
	for _, grant := range grants[:min(len(grants), maxGrants)] {
		r.Grants = append(r.Grants, clip(grant))
	}
	if extra := len(grants) - maxGrants; extra > 0 {
		r.Grants = append(r.Grants, fmt.Sprintf("… %d more", extra))
	}

	if details := r.Details; len(details) > 0 {
		r.Details = map[string]string{}
		for _, name := range slices.Sorted(maps.Keys(details))[:min(len(details), maxDetails)] {
			r.Details[clip(name)] = clip(details[name])
		}
		if extra := len(details) - maxDetails; extra > 0 {
			r.Details["…"] = fmt.Sprintf("%d more", extra)
		}
	}
	return r
}

// compactJWS matches a token or JWT that a caller quoted by mistake.
var compactJWS = regexp.MustCompile(`eyJ[\w-]{8,}\.[\w.-]*`)

func clip[S ~string](s S) S {
	text := string(s)
	if strings.Contains(text, "eyJ") {
		text = compactJWS.ReplaceAllString(text, "[token]")
	}
	text = strings.Map(func(r rune) rune {
		if unicode.IsPrint(r) {
			return r
		}
		return unicode.ReplacementChar
	}, text)
	if len(text) > maxText {
		text = strings.ToValidUTF8(text[:maxText], "") + "…"
	}
	return S(text)
}
