package peer

import (
	"cmp"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"
	"unicode"
	"unicode/utf8"

	"github.com/aitp-go/aitp/aid"
	"github.com/aitp-go/aitp/identity"
	"github.com/aitp-go/aitp/internal/wire"
	"github.com/aitp-go/aitp/manifest"
)

const anySubject = "*"

// A principal is what a rule matches: a key, or a subject at an issuer.
type principal struct {
	kind            manifest.IdentityType
	aid             aid.AID
	issuer, subject string
}

// A policy is the rules, checked and indexed, so that their number does not
// change what a request costs.
type policy struct {
	byPrincipal map[principal]*Rule
	byName      map[string]*Rule
	byOrigin    map[string]*Rule
	hosts       map[string]bool // every host that the operator wrote
	issuers     map[string]bool
	offers      map[string]bool
	workloads   bool // a rule names a SPIFFE ID
}

func newPolicy(rules []Rule) (*policy, error) {
	p := &policy{
		byPrincipal: make(map[principal]*Rule, len(rules)), byName: make(map[string]*Rule, len(rules)),
		byOrigin: map[string]*Rule{}, hosts: map[string]bool{}, issuers: map[string]bool{}, offers: map[string]bool{Ping: true},
	}
	for i, rule := range rules {
		rule.Name = cmp.Or(rule.Name, rule.AID.String(), rule.OIDC.Subject, rule.SPIFFE)
		if err := p.add(&rule); err != nil {
			return nil, fmt.Errorf("rule %d (%q): %w", i+1, rule.Name, err)
		}
	}
	return p, nil
}

func (p *policy) add(r *Rule) error {
	principals, err := p.principals(r)
	if err != nil {
		return err
	}
	if !utf8.ValidString(r.Name) || strings.ContainsFunc(r.Name, func(c rune) bool { return !unicode.IsPrint(c) }) {
		return errors.New("its name must be printable text")
	}
	if p.byName[r.Name] != nil {
		return errors.New("another rule has that name")
	}
	p.byName[r.Name] = r
	for _, who := range principals {
		if other := p.byPrincipal[who]; other != nil {
			return fmt.Errorf("rule %q already trusts that agent", other.Name)
		}
		p.byPrincipal[who] = r
	}
	if err := p.addGrants(r); err != nil {
		return err
	}
	return p.addURL(r)
}

func (p *policy) principals(r *Rule) ([]principal, error) {
	if r.SPIFFE != "" {
		p.workloads = true
		return r.workload()
	}
	if r.OIDC == (OIDC{}) {
		var keys []principal
		for _, id := range r.keys() {
			if id.IsZero() {
				return nil, errors.New("it needs an AID or an OIDC identity, or a SPIFFE ID")
			}
			keys = append(keys, principal{kind: manifest.PinnedKey, aid: id})
		}
		return keys, nil
	}
	issuer, err := parseURL(r.OIDC.Issuer)
	switch {
	case !r.AID.IsZero() || len(r.Also) > 0:
		return nil, errors.New("it has both an AID and an OIDC identity; choose one")
	case err != nil || issuer.Scheme != "https":
		return nil, errors.New("its OIDC issuer must be an https URL")
	case r.OIDC.Subject == "":
		return nil, fmt.Errorf("it needs an OIDC subject, or %q for every subject", anySubject)
	}
	p.issuers[r.OIDC.Issuer], p.hosts[strings.ToLower(issuer.Hostname())] = true, true
	return []principal{{kind: manifest.OIDC, issuer: r.OIDC.Issuer, subject: r.OIDC.Subject}}, nil
}

func (p *policy) addGrants(r *Rule) error {
	for _, grant := range slices.Concat(r.Grant, r.Request) {
		if !wire.IsCapability(grant) || grant == "aitp.attestation" {
			return fmt.Errorf("%q cannot be a grant: one is a name without white space", grant)
		}
	}
	if r.Grant = withPing(r.Grant); r.Request != nil {
		r.Request = withPing(r.Request)
	}
	for _, grant := range r.Grant {
		p.offers[grant] = true
	}
	return nil
}

func withPing(grants []string) []string {
	grants = slices.Concat(grants, []string{Ping})
	slices.Sort(grants)
	return slices.Compact(grants)
}

func (p *policy) addURL(r *Rule) error {
	if r.URL == "" {
		return nil
	}
	u, err := parseOrigin(r.URL)
	if err != nil {
		return err
	}
	if r.URL = originOf(u); p.byOrigin[r.URL] != nil {
		return fmt.Errorf("rule %q has the same URL; to trust a second key there, add it to that rule", p.byOrigin[r.URL].Name)
	}
	p.byOrigin[r.URL], p.hosts[strings.ToLower(u.Hostname())] = r, true
	return nil
}

func (r *Rule) keys() []aid.AID { return append([]aid.AID{r.AID}, r.Also...) }

// expects says whom the rule trusts, for an error message.
func (r *Rule) expects() string {
	if r.AID.IsZero() {
		return cmp.Or(r.SPIFFE, fmt.Sprintf("%q at %s", r.OIDC.Subject, r.OIDC.Issuer))
	}
	return strings.Trim(fmt.Sprint(r.keys()), "[]")
}

// match returns the rule for an identity, or nil.
func (p *policy) match(id identity.Identity) *Rule {
	if id.Type == manifest.PinnedKey {
		return p.byPrincipal[principal{kind: id.Type, aid: id.AID}]
	}
	who := principal{kind: id.Type, issuer: id.Issuer, subject: id.Subject}
	if rule := p.byPrincipal[who]; rule != nil {
		return rule
	}
	if who.subject = anySubject; id.Type == manifest.SPIFFE {
		who.subject = anyWorkload(id.Subject)
	}
	return p.byPrincipal[who]
}

// expect returns the rule that will match if a manifest's hint proves true.
func (p *policy) expect(m *manifest.Manifest) *Rule {
	hint := m.Claims().Hint
	return p.match(identity.Identity{AID: m.AID(), Type: hint.Type, Issuer: hint.Issuer, Subject: hint.Subject})
}

func (p *policy) pinned(id aid.AID) bool {
	return p.match(identity.Identity{AID: id, Type: manifest.PinnedKey}) != nil
}

// identityTypes always lists pinned_key, so that the manifest does not tell
// strangers whether any key is pinned.
func (p *policy) identityTypes() []manifest.IdentityType {
	if len(p.issuers) > 0 {
		return []manifest.IdentityType{manifest.PinnedKey, manifest.OIDC}
	}
	return []manifest.IdentityType{manifest.PinnedKey}
}

func sorted(set map[string]bool) []string { return slices.Sorted(maps.Keys(set)) }

func (r *Rule) pins(id aid.AID) bool { return !id.IsZero() && slices.Contains(r.keys(), id) }
