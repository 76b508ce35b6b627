package manifest_test

import (
	"crypto/rand"
	"encoding/json"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/aitp-go/aitp"
	"github.com/aitp-go/aitp/aid"
	"github.com/aitp-go/aitp/internal/testkit"
	"github.com/aitp-go/aitp/manifest"
)

type cases = testkit.Artefacts

var set = testkit.Set

func everyMember(c *manifest.Claims) {
	c.DisplayName, c.Anchors, c.Required = `Ærø <"😀">`, []string{"HTTPS://IdP.example.com:443/"}, []string{}
	c.Algorithms = []aid.Algorithm{aid.Ed25519}
	c.Extensions = map[string]json.RawMessage{"com.example.x": json.RawMessage(`{"a":[9007199254740992],"b":"<"}`)}
}

func document(s testkit.Suite) string {
	return string(s.Manifest(s.Key("alice"), everyMember).Document())
}

func verify(document string) error {
	_, err := manifest.Verify([]byte(document), testkit.Now, testkit.Revisions...)
	return err
}

func TestSignThenVerify(t *testing.T) {
	testkit.Each(t, func(t *testing.T, s testkit.Suite) {
		want := s.ManifestClaims(s.AID("alice"))
		everyMember(&want)
		indented := testkit.Must(json.MarshalIndent(json.RawMessage(document(s)), "", " "))
		m, err := manifest.Verify(indented, testkit.Now, s.Revision)
		require.NoError(t, err)
		assert.Equal(t, want, m.Claims())
		assert.Equal(t, s.AID("alice"), m.AID())
		assert.Equal(t, testkit.Resign(s.Key("alice"), document(s)), string(m.Document()))
	})
}

func TestExtensionsAreWhatWasSigned(t *testing.T) {
	// RFC 8785 gives these two numbers one form, so a relay can swap them.
	changed := strings.Replace(document(testkit.V03), "9007199254740992", "9007199254740993", 1)
	m, err := manifest.Verify([]byte(changed), testkit.Now, aitp.V03)
	require.NoError(t, err)
	assert.Contains(t, string(m.Claims().Extensions["com.example.x"]), "9007199254740992")
}

func TestVerify(t *testing.T) {
	testkit.Each(t, func(t *testing.T, s testkit.Suite) {
		good, now := document(s), testkit.Now.Unix()
		resign := func(edits ...testkit.Edit) string { return testkit.Resign(s.Key("alice"), good, edits...) }
		badPoP := set("proof_of_possession.challenge", strings.Repeat("A", 22))
		offCurve := testkit.Pick(s, "aid:pubkey:Ag"+strings.Repeat("A", 41), "aid:pubkey:p256:Av"+strings.Repeat("_", 42))
		cases{
			"a second left":     resign(set("expires_at", now+1)),
			"a loopback origin": resign(set("handshake_endpoint", "http://localhost:8443/hello")),
		}.Expect(t, testkit.OK, verify)
		cases{
			"retired":                 resign(set("version", "aitp/0.2")),
			"version before the rest": resign(set("version", "aitp/9"), testkit.Delete("aid"), set("expires_at", 1)),
		}.Expect(t, aitp.ErrManifestVersionUnknown, verify)
		cases{
			"not JSON":                good[1:],
			"no wrapper":              string(testkit.Canonical(testkit.Body(good))),
			"too large":               resign(set("extensions.pad", strings.Repeat(" ", manifest.MaxSize))),
			"plain HTTP":              resign(set("handshake_endpoint", "http://agent.example.com")),
			"a key off the curve":     resign(set("aid", offCurve)),
			"no canonical form":       strings.Replace(good, "9007199254740992", "1e400", 1),
			"structure before expiry": resign(testkit.Delete("identity_hint"), set("expires_at", 1)),
		}.Expect(t, aitp.ErrManifestInvalid, verify)
		cases{
			"unknown member":      resign(set("more", 1)),
			"a proof in the hint": resign(set("identity_hint.proof", "x")),
		}.Expect(t, s.Unknown(aitp.ErrManifestInvalid), verify)
		cases{
			"expires now":           resign(set("expires_at", now)),
			"expiry before the PoP": resign(set("expires_at", now), badPoP),
		}.Expect(t, aitp.ErrManifestExpired, verify)
		cases{
			"another challenge":        resign(badPoP),
			"PoP before the signature": testkit.Tamper(good, badPoP),
			"a key of small order":     resign(set("aid", "aid:pubkey:AQ"+strings.Repeat("A", 41))),
		}.Expect(t, aitp.ErrManifestPoPFailed, verify)
		cases{"another signer": testkit.Resign(s.Key("bob"), good)}.Expect(t, aitp.ErrManifestSignatureInvalid, verify)

		_, err := manifest.Verify([]byte(good), testkit.Now, testkit.Pick(s, aitp.V03, aitp.V01))
		testkit.Code(t, aitp.ErrManifestVersionUnknown, err)
	})
}

func TestTrap2AbsentEmptyAndNullDiffer(t *testing.T) {
	testkit.Each(t, func(t *testing.T, s testkit.Suite) {
		absent := string(s.Manifest(s.Key("alice")).Document())
		empty := testkit.Resign(s.Key("alice"), absent, set("extensions", testkit.Object{}))
		cases{"absent": absent, "empty": empty}.Expect(t, testkit.OK, verify)
		cases{
			"{} added":   testkit.Tamper(absent, set("extensions", testkit.Object{})),
			"{} removed": testkit.Tamper(empty, testkit.Delete("extensions")),
			"[] added":   testkit.Tamper(absent, set("required_peer_capabilities", []string{})),
		}.Expect(t, aitp.ErrManifestSignatureInvalid, verify)
		cases{"null": testkit.Resign(s.Key("alice"), absent, set("extensions", nil))}.Expect(t, aitp.ErrManifestInvalid, verify)
	})
}

func TestSignRefuses(t *testing.T) {
	s := testkit.V03P256
	for name, c := range map[string]struct {
		change func(*manifest.Claims)
		want   aitp.Code
	}{
		"P-256 at 0.1":       {func(c *manifest.Claims) { c.Revision = aitp.V01 }, aitp.ErrManifestInvalid},
		"no revision":        {func(c *manifest.Claims) { c.Revision = "" }, aitp.ErrManifestVersionUnknown},
		"a spaced offer":     {func(c *manifest.Claims) { c.Offered = []string{"a b"} }, aitp.ErrManifestInvalid},
		"no time":            {func(c *manifest.Claims) { c.Published = time.Time{} }, aitp.ErrManifestInvalid},
		"born expired":       {func(c *manifest.Claims) { c.Expires = c.Published }, aitp.ErrManifestExpired},
		"a broken extension": {func(c *manifest.Claims) { c.Extensions = map[string]json.RawMessage{"x": []byte("{")} }, aitp.ErrManifestInvalid},
	} {
		t.Run(name, func(t *testing.T) {
			claims := s.ManifestClaims(s.AID("alice"))
			c.change(&claims)
			_, err := manifest.Sign(s.Key("alice"), claims, rand.Reader)
			testkit.Code(t, c.want, err)
		})
	}
}

func TestAdmits(t *testing.T) {
	type types = []manifest.IdentityType
	pinned, oidc := manifest.Hint{Type: manifest.PinnedKey}, manifest.Hint{Type: manifest.OIDC, Issuer: testkit.Issuer}
	for name, c := range map[string]struct {
		types      types
		algorithms []aid.Algorithm
		hint       manifest.Hint
		want       aitp.Code
	}{
		"pinned, listed":     {types{manifest.PinnedKey}, nil, pinned, testkit.OK},
		"OIDC, not listed":   {types{manifest.PinnedKey}, nil, oidc, aitp.ErrIncompatibleIdentityType},
		"an empty list":      {types{}, nil, oidc, aitp.ErrIncompatibleIdentityType},
		"another issuer":     {nil, nil, manifest.Hint{Type: manifest.OIDC, Issuer: testkit.Issuer + "/"}, aitp.ErrIncompatibleTrustAnchors},
		"algorithm listed":   {nil, []aid.Algorithm{aid.Ed25519}, oidc, testkit.OK},
		"algorithm unlisted": {nil, []aid.Algorithm{aid.P256}, oidc, aitp.ErrInvalidSignature},
		"no algorithm":       {nil, []aid.Algorithm{}, oidc, aitp.ErrInvalidSignature},
	} {
		t.Run(name, func(t *testing.T) {
			testkit.Each(t, func(t *testing.T, s testkit.Suite) {
				m := s.Manifest(s.Key("alice"), func(m *manifest.Claims) {
					m.IdentityTypes, m.Algorithms, m.Anchors = c.types, c.algorithms, []string{testkit.Issuer}
				})
				testkit.Code(t, c.want, m.Admits(c.hint, testkit.V03.AID("bob")))
			})
		})
	}
}

func TestTrap7AbsentIdentityTypesMeanOIDCOnly(t *testing.T) {
	testkit.Each(t, func(t *testing.T, s testkit.Suite) {
		m := s.Manifest(s.Key("alice"), func(c *manifest.Claims) { c.IdentityTypes, c.Anchors = nil, []string{testkit.Issuer} })
		testkit.Code(t, testkit.OK, m.Admits(manifest.Hint{Type: manifest.OIDC, Issuer: testkit.Issuer}, s.AID("bob")))
		testkit.Code(t, aitp.ErrIncompatibleIdentityType, m.Admits(manifest.Hint{Type: manifest.PinnedKey}, s.AID("bob")))
	})
}

func TestLink(t *testing.T) {
	m := testkit.V03.Manifest(testkit.V03.Key("alice"), func(c *manifest.Claims) {
		c.Extensions = map[string]json.RawMessage{
			"secure": []byte(`"https://a.example/list"`), "plain": []byte(`"http://a.example/list"`), "number": []byte("1"),
		}
	})
	assert.Equal(t, "https://a.example/list", m.Link("secure"))
	assert.Empty(t, m.Link("plain")+m.Link("number")+m.Link("absent"))
}

func FuzzVerify(f *testing.F) {
	testkit.Fuzz(f, "alice", document, func(s testkit.Suite, document string) (manifest.Claims, error) {
		m, err := manifest.Verify([]byte(document), testkit.Now, s.Revision)
		if err != nil {
			return manifest.Claims{}, err
		}
		if m.AID().Algorithm() != s.Algorithm {
			return manifest.Claims{}, aitp.ErrPeerMismatch // another suite's, and genuine
		}
		return m.Claims(), nil
	})
}
