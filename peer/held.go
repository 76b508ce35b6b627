package peer

import (
	"context"
	"encoding/json"
	"time"

	"github.com/aitp-go/aitp"
	"github.com/aitp-go/aitp/denylist"
	"github.com/aitp-go/aitp/handshake"
	"github.com/aitp-go/aitp/identity"
	"github.com/aitp-go/aitp/internal/wire"
	"github.com/aitp-go/aitp/manifest"
	"github.com/aitp-go/aitp/tct"
)

// longestHold bounds how long another agent's choice of expiry can keep an
// entry in our wallet.
const longestHold = 7 * 24 * time.Hour

// held is a token that this peer was given. It never changes.
type held struct {
	token    *tct.Token
	manifest *manifest.Manifest // its issuer's
	issuer   identity.Identity  // zero if the token came from a delegation
	checked  time.Time          // when it was last known not to be revoked
}

// storedToken is version 1 of a wallet's record of a token.
type storedToken struct {
	Version  int                   `json:"version"`
	Token    string                `json:"token"`
	Voucher  string                `json:"voucher,omitempty"`
	Manifest string                `json:"manifest"`
	Type     manifest.IdentityType `json:"type,omitempty"`
	Issuer   string                `json:"issuer,omitempty"`
	Subject  string                `json:"subject,omitempty"`
	Checked  int64                 `json:"checked"`
}

const storedTokenVersion = 1

func (s *slot) walletKey() string {
	key := "token " + s.key.AID().String() + " " + s.origin
	if s.delegation != "" {
		key += " " + fingerprint(s.delegation)
	}
	return key
}

// save keeps a token for the next run. Failing to costs only a handshake.
func (s *slot) save(ctx context.Context, h *held) {
	value, err := json.Marshal(storedToken{
		Version: storedTokenVersion, Token: h.token.Encoded(), Voucher: h.token.Voucher(), Manifest: string(h.manifest.Document()),
		Type: h.issuer.Type, Issuer: h.issuer.Issuer, Subject: h.issuer.Subject, Checked: h.checked.Unix(),
	})
	if err == nil {
		err = s.hold(ctx, s.walletKey(), value, h.token)
	}
	if err != nil {
		s.Logger.WarnContext(ctx, "a token could not be kept", "jti", h.token.ID(), "cause", err.Error())
	}
}

func (n *node) hold(ctx context.Context, key string, value []byte, t *tct.Token) error {
	now := n.Now()
	return unavailable(n.store.Held.Put(ctx, handshake.Entry{Key: key, Value: value, Expires: earliest(t.Expires(), now.Add(longestHold))}, now))
}

// load returns the kept token if it verifies and the rules still trust its
// issuer here, and otherwise nil.
func (s *slot) load(ctx context.Context) *held {
	var stored storedToken
	value, err := s.store.Held.Get(ctx, s.walletKey())
	if err != nil || json.Unmarshal(value, &stored) != nil || stored.Version != storedTokenVersion {
		return nil
	}
	m, err := manifest.Verify([]byte(stored.Manifest), s.Now(), s.Revisions...)
	if err != nil {
		return nil
	}
	token, err := tct.Verify(stored.Token, tct.Expect{
		Revision: wire.RevisionOf(stored.Token), Issuer: m.PublicKey(), Holder: s.key.AID(), Now: s.Now(), Voucher: stored.Voucher,
	})
	if err != nil {
		return nil
	}
	h := &held{token: token, manifest: m, checked: time.Unix(stored.Checked, 0)}
	if s.delegation != "" {
		if s.checkAudience(m, token.Possession()) != nil {
			return nil
		}
		return h
	}
	if h.issuer = (identity.Identity{AID: m.AID(), Type: stored.Type, Issuer: stored.Issuer, Subject: stored.Subject}); !s.trusts(h.issuer) {
		return nil
	}
	return h
}

// claimID refuses a token whose ID we already hold from another issuer. An
// answer to a challenge names only the ID, so that issuer could otherwise pass
// on the first one's challenge and have us answer it.
func (n *node) claimID(ctx context.Context, t *tct.Token) error {
	key, issuer := "id "+t.ID(), t.Issuer().String()
	first, err := n.store.Held.Get(ctx, key)
	switch {
	case err != nil:
		return unavailable(err)
	case first == nil:
		return n.hold(ctx, key, []byte(issuer), t)
	case string(first) != issuer:
		return aitp.Errorf(aitp.ErrTCTSignatureInvalid, "the token's ID is that of another issuer's token")
	}
	return nil
}

// unrevoked asks the issuer's list whether a token may still be used
// (RFC-AITP-0008 §3). A holder cannot know which grant a request will need, so
// under soft_fail it keeps only a token whose every grant is safe.
func (l *link) unrevoked(ctx context.Context, h *held) bool {
	policy, grants := l.Revocation, h.token.Grants()
	policy.Safe = withPing(policy.Safe)
	query := denylist.Query{Issuer: h.token.Issuer(), ID: h.token.ID(), Grants: grants}
	decision, err := policy.Decide(l.currentList(ctx, h.manifest), query, l.Now())
	if err != nil || len(decision.Grants) < len(grants) {
		return false
	}
	if decision.Degraded {
		l.Logger.WarnContext(ctx, "using a token whose revocation could not be checked", "jti", query.ID, "mode", policy.Mode)
	}
	return true
}
