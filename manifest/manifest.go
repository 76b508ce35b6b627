// Package manifest signs and verifies what an agent publishes about itself
// (RFC-AITP-0003).
//
// [Sign] makes your own, and [Verify] checks another agent's. A verified
// [Manifest] shows that its AID's key signed it, not that the agent is to be
// trusted: the handshake decides that.
package manifest

import (
	"encoding/json"
	"slices"
	"time"

	"github.com/aitp-go/aitp"
	"github.com/aitp-go/aitp/aid"
	"github.com/aitp-go/aitp/internal/wire"
)

// Path is where an agent serves its manifest.
const Path = "/.well-known/aitp-manifest"

// RevocationListKey is the extension that holds the URL of the agent's
// revocation list.
const RevocationListKey = "rfc-aitp-0008.revocation_list_uri"

// An IdentityType is a way for an agent to prove who it is.
type IdentityType string

// The identity types. SPIFFE needs aitp/0.3.
const (
	PinnedKey IdentityType = "pinned_key"
	OIDC      IdentityType = "oidc"
	SPIFFE    IdentityType = "spiffe"
)

// A Hint says which identity an agent will prove. It proves nothing itself.
type Hint struct {
	Type      IdentityType
	Subject   string
	Issuer    string // for OIDC
	PublicKey string // for PinnedKey: the AID's identifier
}

// Claims are the contents of a manifest. An optional list is absent when it is
// nil, which is not the same as empty.
type Claims struct {
	Revision    aitp.Revision
	DisplayName string // optional, and never a basis for trust
	Hint        Hint
	Endpoint    string   // where HELLO is sent
	Anchors     []string // the OIDC issuers that the agent accepts
	Offered     []string // the capabilities that it may grant
	Required    []string // optional: what a peer must grant it

	IdentityTypes []IdentityType  // optional: those it accepts; absent means OIDC only
	Algorithms    []aid.Algorithm // optional: those it accepts; absent means all

	Published, Expires time.Time
	Extensions         map[string]json.RawMessage // optional
}

// A Manifest has passed every check of RFC-AITP-0003 §5 that does not depend
// on its reader; [Manifest.Admits] is the rest.
type Manifest struct {
	claims Claims
	name   aid.Name
	key    *aid.PublicKey
	inline []byte
}

// Claims returns the manifest's contents. Do not change its lists.
func (m *Manifest) Claims() Claims { return m.claims }

// AID returns the agent that signed the manifest.
func (m *Manifest) AID() aid.AID { return m.name.AID }

// Name returns the agent's AID as the agent spells it.
func (m *Manifest) Name() aid.Name { return m.name }

// PublicKey returns the agent's key.
func (m *Manifest) PublicKey() *aid.PublicKey { return m.key }

// Inline returns the manifest as a handshake message carries it. Do not change
// the result.
func (m *Manifest) Inline() []byte { return m.inline }

// Document returns the manifest as it is served at [Path].
func (m *Manifest) Document() []byte { return wire.Build(wire.Raw("manifest", m.inline)) }

// Link returns the URL under an extension key, or "" if there is none.
func (m *Manifest) Link(key string) string {
	var link string
	if json.Unmarshal(m.claims.Extensions[key], &link) != nil || !wire.IsEndpoint(link) {
		return ""
	}
	return link
}

// Fresh refuses a manifest that has expired.
func (m *Manifest) Fresh(now time.Time) error {
	if !m.claims.Expires.After(now) {
		return aitp.Errorf(aitp.ErrManifestExpired, "the manifest expired at %s", m.claims.Expires.UTC().Format(time.RFC3339))
	}
	return nil
}

// Admits reports why m's agent would refuse a peer with this identity and key,
// if its manifest shows that it would (RFC-AITP-0003 §5, step 6).
func (m *Manifest) Admits(hint Hint, peer aid.AID) error {
	types := m.claims.IdentityTypes
	if types == nil {
		types = []IdentityType{OIDC}
	}
	switch {
	case !slices.Contains(types, hint.Type):
		return aitp.Errorf(aitp.ErrIncompatibleIdentityType, "%s does not accept %s identities", m.AID(), hint.Type)
	case hint.Type == OIDC && !slices.Contains(m.claims.Anchors, hint.Issuer):
		return aitp.Errorf(aitp.ErrIncompatibleTrustAnchors, "%s does not accept the issuer %.200q", m.AID(), hint.Issuer)
	case m.claims.Algorithms != nil && !slices.Contains(m.claims.Algorithms, peer.Algorithm()):
		return aitp.Errorf(aitp.ErrInvalidSignature, "%s does not accept %s signatures", m.AID(), peer.Algorithm())
	}
	return nil
}
