package sidecar

import (
	"context"
	"fmt"
	"slices"
	"strconv"
	"strings"

	"github.com/aitp-go/aitp"
	"github.com/aitp-go/aitp/aid"
	"github.com/aitp-go/aitp/internal/admin"
	"github.com/aitp-go/aitp/internal/audit"
	"github.com/aitp-go/aitp/internal/config"
	"github.com/aitp-go/aitp/internal/keys"
	"github.com/aitp-go/aitp/peer"
)

const (
	// operator is the source of what a command or a signal caused.
	operator = "cli"
	// maxRuleRecords bounds the rules that one reload records one by one.
	maxRuleRecords = 1000
)

// observe counts and records an event. A token or a delegation waits for its
// record, and is withheld if there can be none.
func (s *sidecar) observe(_ context.Context, e peer.Event) error {
	s.metrics.Observe(e)
	r := audit.Record{Code: aitp.CodeOf(e.Err), Actor: e.AID, Peer: e.Peer, TokenID: e.TokenID, Grants: e.Grants, Details: delegatedBy(e.DelegatedBy)}
	if e.Source.IsValid() {
		r.Source = e.Source.String()
	}
	switch e.Kind {
	case peer.Issued:
		r.Kind = audit.Issue
		return s.record(r)
	case peer.Delegated:
		r.Kind = audit.Delegation
		return s.record(r)
	case peer.Revoked:
		if e.Err == nil {
			return nil // a command's, which records them all in one write
		}
		r.Kind, r.Outcome = audit.Revocation, audit.OK
	case peer.Shook:
		r.Kind = audit.Handshake
	case peer.Failed:
		r.Kind, r.Outcome = audit.Handshake, audit.Failed
	default:
		if r.Kind = audit.Refusal; e.Step != "" {
			r.Details = map[string]string{"step": string(e.Step)}
		}
	}
	return s.state.withLog(func(log *audit.Log) error { log.Note(r); return nil })
}

func delegatedBy(delegator aid.AID) map[string]string {
	if delegator.IsZero() {
		return nil
	}
	return map[string]string{"delegated_by": delegator.String()}
}

// record returns once r is on disk.
func (s *sidecar) record(r audit.Record) error {
	return s.state.withLog(func(log *audit.Log) error { return log.Append(r) })
}

// recordDone records what stands whether or not it can be recorded. It returns
// a warning for the operator if it could not.
func (s *sidecar) recordDone(records ...audit.Record) (warnings []string) {
	if len(records) == 0 {
		return nil
	}
	err := s.state.withLog(func(log *audit.Log) error {
		err := log.Append(records...)
		for i := 0; err != nil && i < len(records); i++ {
			log.Note(records[i]) // for when the disk recovers
		}
		return err
	})
	if err == nil {
		return nil
	}
	s.logger.Error("a change took effect, but is not in the audit log", "kind", records[0].Kind, "cause", err.Error())
	return []string{"this took effect, but is not in the audit log: " + err.Error()}
}

func revocations(tokens []admin.IssuedToken) (records []audit.Record) {
	for _, t := range tokens {
		records = append(records, audit.Record{
			Kind: audit.Revocation, Actor: t.Subject, Peer: t.Peer, Source: operator, TokenID: t.ID, Grants: t.Grants, Details: delegatedBy(t.DelegatedBy),
		})
	}
	return records
}

// keyChanges records a new current key, and each old one that was dropped.
func keyChanges(old, set *keys.Set, reason string) (records []audit.Record) {
	add := func(details map[string]string) {
		details["reason"] = reason
		records = append(records, audit.Record{Kind: audit.KeyChange, Source: operator, Details: details})
	}
	if old == nil {
		add(map[string]string{"current": set.Current.AID().String()})
		return records
	}
	if old.Current.AID() != set.Current.AID() {
		add(map[string]string{"current": set.Current.AID().String(), "previous": old.Current.AID().String()})
	}
	for _, was := range old.Previous {
		if !slices.ContainsFunc(set.Previous, func(p keys.Previous) bool { return p.Key.AID() == was.Key.AID() }) {
			add(map[string]string{"dropped": was.Key.AID().String()})
		}
	}
	return records
}

// policyRecord identifies a whole config.
func policyRecord(c *config.Config, reason string) audit.Record {
	return audit.Record{Kind: audit.PolicyChange, Source: operator, Details: map[string]string{
		"reason": reason, "config_sha256": c.Digest(), "peers": strconv.Itoa(len(c.Peers)), "routes": strconv.Itoa(len(c.Routes)),
	}}
}

// policyChanges records the new config, and each rule that differs in it.
func policyChanges(old, c *config.Config, reason string) []audit.Record {
	records := []audit.Record{policyRecord(c, reason)}
	add := func(change string, rule *config.Rule) {
		if len(records) <= maxRuleRecords {
			records = append(records, ruleRecord(change, rule))
		}
	}
	before := make(map[string]*config.Rule, len(old.Peers))
	for i, rule := range old.Peers {
		before[rule.Name] = &old.Peers[i]
	}
	for _, rule := range c.Peers {
		if was := before[rule.Name]; was == nil {
			add("added", &rule)
		} else if !was.Equal(rule) {
			add("changed", &rule)
		}
		delete(before, rule.Name)
	}
	for _, rule := range old.Peers {
		if before[rule.Name] != nil {
			add("removed", &rule)
		}
	}
	return records
}

func ruleRecord(change string, rule *config.Rule) audit.Record {
	r := audit.Record{
		Kind: audit.PolicyChange, Source: operator, Peer: rule.Name, Grants: config.Strings(rule.Grant),
		Details: map[string]string{"rule": change, "delegate": strconv.FormatBool(rule.Delegate)},
	}
	if rule.SPIFFE != "" {
		r.Details["subject"] = rule.SPIFFE
	} else if len(rule.AID) == 0 {
		r.Details["issuer"], r.Details["subject"] = rule.OIDC.Issuer, rule.OIDC.Subject
	} else if r.Actor = rule.AID[0]; len(rule.AID) > 1 {
		r.Details["also"] = strings.Trim(fmt.Sprint(rule.AID[1:]), "[]")
	}
	return r
}
