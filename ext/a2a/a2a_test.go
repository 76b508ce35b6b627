package a2a_test

import (
	"encoding/json"
	"fmt"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/aitp-go/aitp"
	"github.com/aitp-go/aitp/ext/a2a"
	kit "github.com/aitp-go/aitp/internal/testkit"
	"github.com/aitp-go/aitp/manifest"
)

const (
	endpoint    = "https://agent.example.com/a2a"
	manifestURL = "https://agent.example.com" + manifest.Path
	plainCard   = `{"name": "Researcher", "supportedInterfaces": [{"url": "http://127.0.0.1:8080/a2a", "protocolBinding": "JSONRPC"}]}`
	fullCard    = `{
		"name": "Ünïcode", "version": 1.50, "signatures": [{"signature": "x"}],
		"supportedInterfaces": [{"url": "https://agent.example.com/a2a"}, {"url": "grpc.example.com:443"}],
		"capabilities": {"streaming": true, "extensions": [{"uri": "urn:other"}]},
		"securitySchemes": {"oauth": {"oauth2SecurityScheme": {}}},
		"securityRequirements": [{"schemes": {"oauth": {"list": ["read"]}}}, {}]
	}`
)

func listing(s kit.Suite, name, interfaces string) *manifest.Manifest {
	return s.Manifest(s.Key(name), func(c *manifest.Claims) {
		c.Extensions = map[string]json.RawMessage{a2a.ManifestKey: json.RawMessage(interfaces)}
	})
}

var alice = listing(kit.V03, "alice", `["`+endpoint+`"]`)

func TestDeclareKeepsTheRestOfTheCard(t *testing.T) {
	card, err := a2a.Declare([]byte(fullCard), alice, manifestURL)
	require.NoError(t, err)
	assert.Equal(t, a2a.Card{AID: alice.AID(), ManifestURL: manifestURL, Interfaces: []string{endpoint, "grpc.example.com:443"}}, kit.Must(a2a.ParseCard(card)))
	got := kit.Decode(card)
	assert.NotContains(t, got, "signatures")
	assert.Equal(t, "Ünïcode", got["name"])
	assert.Equal(t, json.Number("1.50"), got["version"])
	assert.True(t, kit.Get[bool](card, "capabilities.streaming"))
	assert.Len(t, kit.Get[[]any](card, "capabilities.extensions"), 2)
	assert.Contains(t, got["securitySchemes"], "oauth")
	assert.JSONEq(t, `[{"schemes": {"oauth": {"list": ["read"]}, "aitp": {"list": []}}}, {"schemes": {"aitp": {"list": []}}}]`,
		string(kit.Canonical(got["securityRequirements"])))
}

func TestDeclareRefuses(t *testing.T) {
	for card, cause := range map[string]string{
		`[]`: "not a JSON object", `{}`: "lists none", `{"capabilities": 1}`: "capabilities must",
		`{"supportedInterfaces": [{"url": "https://agent.example.com/other"}]}`: "lists none",
		`{"name": "` + strings.Repeat("x", a2a.MaxCardSize) + `"}`:              "larger than",
	} {
		_, err := a2a.Declare([]byte(card), alice, manifestURL)
		assert.ErrorContains(t, err, cause)
	}
}

func TestParseCard(t *testing.T) {
	card := kit.Must(a2a.Declare([]byte(plainCard), alice, manifestURL))
	entry := kit.Get[[]any](card, "capabilities.extensions")[0]
	param := func(name string, value any) kit.Edit {
		return func(body kit.Object) {
			kit.Set("params."+name, value)(body["capabilities"].(kit.Object)["extensions"].([]any)[0].(kit.Object))
		}
	}
	for _, edit := range []kit.Edit{param("future", 1), param("manifestUrl", "https://AGENT.example.com?a=%40@"), param("manifestUrl", "https://[::0001]/")} {
		_, err := a2a.ParseCard(kit.Tamper(card, edit))
		assert.NoError(t, err)
	}
	for i, edit := range []kit.Edit{
		kit.Delete("capabilities"), kit.Set("capabilities.extensions", []any{entry, entry}), kit.Delete("securitySchemes"),
		param("aid", "did:key:z6Mk"), param("securityScheme", "other"), param("securityScheme", 1),
		param("manifestUrl", "http://localhost/"), param("manifestUrl", "HTTPS://a/"), param("manifestUrl", "https:///a"),
		param("manifestUrl", "https://u@a/"), param("manifestUrl", "https://%61/"), param("manifestUrl", `https://a\b/`), param("manifestUrl", "https://a/é"),
		kit.Set("securitySchemes.aitp.apiKeySecurityScheme.location", "query"), kit.Set("securitySchemes.aitp.apiKeySecurityScheme.name", "authorization"),
	} {
		_, err := a2a.ParseCard(kit.Tamper(card, edit))
		assert.ErrorIs(t, err, aitp.ErrIdentityFailed, "edit %d", i)
	}
}

func TestBindTrustsOnlyTheManifest(t *testing.T) {
	card := a2a.Card{AID: alice.AID(), Interfaces: []string{"https://evil.example.com/a2a", endpoint}}
	require.NoError(t, card.Bind(alice, endpoint))
	for _, url := range []string{card.Interfaces[0], endpoint + "/", "https://AGENT.example.com/a2a", ""} {
		kit.Code(t, aitp.ErrIdentityFailed, card.Bind(alice, url))
	}
	for _, m := range []*manifest.Manifest{
		listing(kit.V03, "eve", `["`+endpoint+`"]`), kit.V03.Manifest(kit.V03.Key("alice")),
		listing(kit.V03, "alice", `"`+endpoint+`"`), listing(kit.V03, "alice", `["`+endpoint+`", null]`),
	} {
		kit.Code(t, aitp.ErrIdentityFailed, card.Bind(m, endpoint))
	}
	kit.Code(t, aitp.ErrIdentityFailed, card.Bind(listing(kit.V03, "alice", `["http://localhost"]`), "http://localhost"))
	kit.Code(t, aitp.ErrManifestVersionUnknown, card.Bind(listing(kit.V01, "alice", `["`+endpoint+`"]`), endpoint))
}

// Whatever a card said before, once declared it points to our manifest, and
// declaring it again changes nothing.
func FuzzCard(f *testing.F) {
	f.Add([]byte(plainCard))
	f.Add([]byte(fullCard))
	f.Add(kit.Must(a2a.Declare([]byte(fullCard), listing(kit.V03, "eve", `["`+endpoint+`"]`), "https://evil.example.com")))
	f.Fuzz(func(t *testing.T, card []byte) {
		if c, err := a2a.ParseCard(card); err == nil {
			require.True(t, strings.HasPrefix(c.ManifestURL, "https://") && !c.AID.IsZero())
		}
		declared, err := a2a.Declare(card, alice, manifestURL)
		if err != nil {
			return
		}
		c := kit.Must(a2a.ParseCard(declared))
		require.Equal(t, manifestURL, c.ManifestURL)
		require.NoError(t, c.Bind(alice, endpoint))
		require.Equal(t, string(declared), string(kit.Must(a2a.Declare(declared, alice, manifestURL))))
	})
}

func Example() {
	// The server's manifest, alice, lists https://agent.example.com/a2a.
	served, _ := a2a.Declare([]byte(`{"supportedInterfaces": [{"url": "http://127.0.0.1:8080/a2a"}]}`), alice, manifestURL)

	// A client fetches and verifies the manifest at card.ManifestURL.
	card, _ := a2a.ParseCard(served)
	fmt.Println(card.Interfaces[0], card.Bind(alice, card.Interfaces[0]))
	// Output: https://agent.example.com/a2a <nil>
}
