package differential

import (
	"encoding/json"
	"time"

	"github.com/aitp-go/aitp"
	"github.com/aitp-go/aitp/aid"
	"github.com/aitp-go/aitp/delegation"
	"github.com/aitp-go/aitp/denylist"
	"github.com/aitp-go/aitp/identity"
	"github.com/aitp-go/aitp/internal/testkit"
	"github.com/aitp-go/aitp/manifest"
	"github.com/aitp-go/aitp/tct"
)

var now = testkit.Now

// A scene is one case's agents: alice issues to bob, who delegates to carol.
type scene struct {
	dice
	alice, bob, carol, stranger *aid.Key
}

var alices, bobs, carols, strangers = keysOf("alice"), keysOf("bob"), keysOf("carol"), keysOf("stranger")

func keysOf(name string) []*aid.Key {
	return []*aid.Key{testkit.V03.Key(name), testkit.V03P256.Key(name)}
}

func newScene(d dice) scene {
	return scene{d, pick(d, alices...), pick(d, bobs...), pick(d, carols...), pick(d, strangers...)}
}

func (s scene) earlier() time.Time { return now.Add(-time.Duration(s.IntN(200)) * time.Second) }
func (s scene) later() time.Time   { return now.Add(time.Duration(2+s.IntN(3000)) * time.Second) }

// An artefact is a kind of thing that both sides verify.
type artefact struct {
	name    string
	schema  string    // the published one
	invalid aitp.Code // the registry's code for breaking it
	// draft starts from what this module signs, with random valid contents.
	draft  func(scene) *draft
	verify func(s scene, text string) error
	ask    func(s scene, text string) question
}

var artefacts = []artefact{
	{"manifest", "manifest", aitp.ErrManifestInvalid, scene.manifest, verifyManifest, askManifest},
	{"token", "tct", aitp.ErrTCTSignatureInvalid, scene.token, verifyToken, askToken},
	{"delegation", "delegation", aitp.ErrDelegationInvalidSignature, scene.delegation, verifyDelegation, askDelegation},
	{"voucher", "grant-voucher", aitp.ErrDelegationInvalidVoucher, scene.voucher, verifyDelegation, askDelegation},
	{"list", "revocation-list", aitp.ErrRevocationSnapshotInvalid, scene.list, verifyList, askList},
}

func (s scene) manifest() *draft {
	oidc := identity.OIDC{Issuer: "https://idp.example.com", Subject: s.text()}
	m := testkit.Must(manifest.Sign(s.alice, manifest.Claims{
		Revision: aitp.V03, DisplayName: s.text(), Endpoint: "https://agent.example.com/aitp/handshake/hello",
		Hint:    pick[identity.Prover](s.dice, identity.Pinned{Subject: s.text()}, oidc).Hint(s.alice.AID()),
		Anchors: []string{oidc.Issuer}, Offered: s.words(), Required: s.words(),
		IdentityTypes: []manifest.IdentityType{manifest.PinnedKey}, Algorithms: []aid.Algorithm{aid.P256},
		Published: s.earlier(), Expires: s.later(),
	}, s.bytes))
	d := s.newDraft(s.alice, string(m.Document()), "extensions")
	delete(d.body(), "signature")
	d.seal = func(signature string) string {
		d.body()["signature"] = signature
		d.document = testkit.Object{"manifest": d.body()}
		return s.spell(d.body())
	}
	return d
}

func verifyManifest(_ scene, text string) error {
	_, err := manifest.Verify([]byte(`{"manifest":`+text+`}`), now, aitp.V03)
	return err
}

func askManifest(_ scene, text string) question {
	return question{"verify_manifest", params{Manifest: json.RawMessage(text)}}
}

func (s scene) issue() *tct.Token {
	return testkit.Must(tct.Issue(s.alice, tct.Claims{
		Revision: aitp.V03, ID: testkit.ID(s.IntN(1 << 30)), Subject: aid.Name{AID: s.bob.AID()}, Grants: s.words(),
		Issued: s.earlier(), Expires: s.later(), Delegable: true,
	}))
}

func (s scene) token() *draft { return s.newDraft(s.alice, s.issue().Encoded(), "ext") }

var manifestExpires = now.Add(24 * time.Hour)

func verifyToken(s scene, text string) error {
	_, err := tct.Verify(text, tct.Expect{
		Revision: aitp.V03, Issuer: s.alice.PublicKey(), Holder: s.bob.AID(), Now: now, ManifestExpires: manifestExpires,
	})
	return err
}

func askToken(s scene, text string) question {
	return question{"verify_tct", params{Token: text, Audience: s.bob.AID(), IssuerManifest: expiry{manifestExpires.Unix()}}}
}

func (s scene) delegate(source *tct.Token) string {
	grants := source.Grants()
	return testkit.Must(delegation.Issue(s.bob, source, delegation.Claims{To: s.carol.AID(), Scope: grants[:1+s.IntN(len(grants))]}))
}

func (s scene) delegation() *draft { return s.newDraft(s.bob, s.delegate(s.issue()), "ext") }

// voucher is verified inside a delegation.
func (s scene) voucher() *draft {
	source := s.issue()
	d := s.newDraft(s.alice, source.Voucher(), "ext")
	d.seal = func(voucher string) string {
		return testkit.Resign(s.bob, s.delegate(source), testkit.Set("voucher", voucher))
	}
	return d
}

func verifyDelegation(s scene, text string) error {
	_, err := delegation.Verify(text, delegation.Expect{
		Revisions: []aitp.Revision{aitp.V03}, Issuer: s.alice.PublicKey(), Now: now,
		Revoked: func(string) (bool, error) { return false, nil },
	})
	return err
}

func askDelegation(s scene, text string) question {
	return question{"verify_delegation_token", params{Delegation: text, Self: s.alice.AID()}}
}

// queried is the token that each list is asked about.
var queried = testkit.ID(1)

func (s scene) list() *draft {
	claims := denylist.Claims{Revision: aitp.V03, Published: s.earlier(), Expires: s.later()}
	for i := range 1 + s.IntN(3) {
		claims.Entries = append(claims.Entries, denylist.Entry{ID: testkit.ID(2 + i), Revoked: s.earlier(), Reason: s.text()})
	}
	d := s.newDraft(s.alice, string(testkit.Must(denylist.Sign(s.alice, claims))), "extensions")
	d.seal = func(signature string) string {
		d.document = testkit.Object{"revocation_list": d.body(), "signature": signature}
		return s.spell(d.document)
	}
	return d
}

func verifyList(s scene, text string) error {
	list, err := denylist.Verify([]byte(text), s.alice.PublicKey(), aitp.V03)
	if err == nil {
		_, err = denylist.Policy{}.Decide(list, denylist.Query{Issuer: s.alice.AID(), ID: queried}, now)
	}
	return err
}

func askList(s scene, text string) question {
	return question{"verify_revocation_snapshot", params{
		Snapshot: json.RawMessage(text), Issuer: s.alice.AID(), Queried: queried, Policy: policy{denylist.FailClosed, denylist.DefaultMaxAge.Seconds()},
	}}
}
