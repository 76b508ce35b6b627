package testkit

import (
	"strings"
	"time"

	"github.com/aitp-go/aitp/aid"
	"github.com/aitp-go/aitp/delegation"
	"github.com/aitp-go/aitp/denylist"
	"github.com/aitp-go/aitp/identity"
	"github.com/aitp-go/aitp/manifest"
	"github.com/aitp-go/aitp/tct"
)

// ManifestClaims describes a pinned-key agent that offers read and write for a
// day.
func (s Suite) ManifestClaims(id aid.AID) manifest.Claims {
	return manifest.Claims{
		Revision: s.Revision, Hint: identity.Pinned{}.Hint(id), Endpoint: "https://agent.example.com/aitp/handshake/hello",
		Offered: []string{"read", "write"}, IdentityTypes: []manifest.IdentityType{manifest.PinnedKey},
		Published: Now, Expires: Now.Add(24 * time.Hour),
	}
}

// Manifest signs [Suite.ManifestClaims] after any changes. Its challenge comes
// from the key, so that its bytes are the same in every run.
func (s Suite) Manifest(key *aid.Key, changes ...func(*manifest.Claims)) *manifest.Manifest {
	claims := s.ManifestClaims(key.AID())
	for _, change := range changes {
		change(&claims)
	}
	return Must(manifest.Sign(key, claims, strings.NewReader(key.AID().Identifier())))
}

// TokenClaims grants bob read and write for an hour, under ID(1).
func (s Suite) TokenClaims() tct.Claims {
	return tct.Claims{
		Revision: s.Revision, ID: ID(1), Subject: aid.Name{AID: s.AID("bob")}, Grants: []string{"read", "write"},
		Issued: Now, Expires: Now.Add(time.Hour), Delegable: true,
	}
}

// Token is [Suite.TokenClaims], issued by alice.
func (s Suite) Token() *tct.Token { return Must(tct.Issue(s.Key("alice"), s.TokenClaims())) }

// Delegation is bob passing the read of [Suite.Token] to carol for half an hour.
func (s Suite) Delegation() string {
	claims := delegation.Claims{To: s.AID("carol"), Scope: []string{"read"}, Expires: Now.Add(30 * time.Minute)}
	return Must(delegation.Issue(s.Key("bob"), s.Token(), claims))
}

// List is alice's revocation list, good for an hour.
func (s Suite) List(published time.Time, revoked ...string) string {
	claims := denylist.Claims{Revision: s.Revision, Published: published, Expires: published.Add(time.Hour)}
	for _, id := range revoked {
		claims.Entries = append(claims.Entries, denylist.Entry{ID: id, Revoked: published, Reason: "superseded"})
	}
	return string(Must(denylist.Sign(s.Key("alice"), claims)))
}
