package aaep

import (
	"fmt"
	"slices"

	"github.com/aitp-go/aitp/aid"
	"github.com/aitp-go/aitp/internal/approval/prompt"
)

// A Role says what a subscriber may do. The zero Role may do nothing.
type Role string

// The roles.
const (
	Approver Role = "approver" // reads every event, and decides
	Auditor  Role = "auditor"  // reads every event but the confirmations
)

// A Subscriber is someone whom a transport has authenticated.
type Subscriber struct {
	Role Role
	// Local says how a subscriber on this machine was recognised.
	// A remote one has an AID, a trust rule and perhaps a subject instead.
	Local         string
	AID           aid.AID
	Peer, Subject string
	// Recheck, if set, is called before each event and message, and each second
	// between them, since a connection can outlast its grant. An error ends the
	// subscription.
	Recheck func() error
}

// String is the subscriber's name in the audit log.
func (s Subscriber) String() string {
	switch {
	case s.AID.IsZero():
		return s.Local
	case s.Subject != "":
		return fmt.Sprintf("%s \"%s\" (%s)", prompt.Escape(s.Peer), prompt.Escape(s.Subject), s.AID)
	}
	return fmt.Sprintf("%s (%s)", prompt.Escape(s.Peer), s.AID)
}

func (s Subscriber) is(other Subscriber) bool {
	return s.Role == other.Role && s.Local == other.Local && s.AID == other.AID
}

// sharesLimit groups subscribers by trust rule, since keys cost nothing, and
// local ones by transport and role.
func (s Subscriber) sharesLimit(other Subscriber) bool {
	return s.Local == other.Local && s.Peer == other.Peer && (s.Local == "" || s.Role == other.Role)
}

// mayDecide reports whether s is an approver with no part in the call. One
// subject under one rule is one party, whichever key it uses. A delegatee has
// no subject, so it could be acting for any of its rule's.
func (s Subscriber) mayDecide(call prompt.Call) bool {
	if s.Role != Approver {
		return false
	}
	if s.AID.IsZero() {
		return true
	}
	sameParty := prompt.Escape(s.Peer) == call.Peer && (call.Subject == "" || prompt.Escape(s.Subject) == call.Subject)
	return s.AID != call.Caller && !slices.Contains(call.DelegatedBy, s.AID) && !sameParty
}

// Authorize checks that s is somebody, with a role, and still holds it.
func (s Subscriber) Authorize() error {
	named := s.Local != "" || !s.AID.IsZero() && s.Peer != ""
	if !named || s.Role != Approver && s.Role != Auditor {
		return ErrDenied
	}
	if s.Recheck != nil && s.Recheck() != nil {
		return ErrDenied
	}
	return nil
}
