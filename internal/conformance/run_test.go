package conformance

import (
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"golang.org/x/text/encoding/unicode"

	"github.com/aitp-go/aitp/internal/testkit"
)

func TestWhatIsNotAPass(t *testing.T) {
	failed, skipped := Summary{Failed: 1}, Summary{Skipped: 1}
	good, forged, anyRefusal := token.expecting(success), token.with(edits{minted: `"__JWS_TCT_TAMPERED_SIG__"`}), `{"outcome": "failure"}`
	for _, c := range []struct {
		name, fixture string
		want          Summary
		says          string
	}{
		{"refused", forged.expecting(success), failed, "expected success, got TCT_SIGNATURE_INVALID (the token is not signed by"},
		{"accepted", token.expecting(outcomeWith("TCT_EXPIRED")), failed, "expected TCT_EXPIRED, got success"},
		{"another code", forged.expecting(outcomeWith("TCT_EXPIRED")), failed, "expected TCT_EXPIRED, got TCT_SIGNATURE_INVALID"},
		{"a code for a status", forged.expecting(`{"outcome": "failure", "http_status": 429}`), failed, "expected HTTP 429, got TCT_SIGNATURE_INVALID"},
		{"other grants", token.expecting(`{"outcome": "success", "grants": ["write"]}`), failed, `expected grants ["write"], got ["read"]`},
		{"another side effect", token.expecting(`{"outcome": "success", "side_effects": {"revocation_lookup_called": false}}`), failed, "revocation_lookup_called false, got true"},
		{"another nonce", renewing.expecting(`{"outcome": "success", "response": {"pop_nonce_echo": "x"}}`), failed, "expected one response.pop_nonce_echo, got another"},
		{"a later step", envelope.with(edits{"sequence": `[{"expected": ` + success + `}, {}]`}).expecting(success), failed, "step 2: expected success, got REPLAY_DETECTED"},
		{"no outcome", token.expecting(`{}`), failed, "expected.outcome must be"},
		{"no expectation", token.expecting(`null`), failed, "expected must be an object"},
		{"no steps", token.with(edits{"sequence": `[]`}).expecting(success), failed, "one or more"},
		{"no operation", token.with(edits{"operation": ""}).expecting(success), failed, "operation must be"},
		{"no status", strings.Replace(good, `"status": "core",`, "", 1), failed, "a status of"},
		{"a draft without a feature", strings.Replace(good, `"core"`, `"draft"`, 1), failed, "names a feature"},
		{"cut short", good[:50], failed, "not JSON"},
		{"a repeated member", strings.Replace(good, `"rfc"`, `"id"`, 1), failed, "repeats a member"},
		{"an unknown placeholder", token.with(edits{minted: `"__JWS_NEW__"`}).expecting(anyRefusal), failed, "cannot mint __JWS_NEW__"},
		{"an unknown role", token.with(edits{"self_aid": `"aid:pubkey:agentZ_pubkey_AID_v01_placeholder"`}).expecting(anyRefusal), failed, "no such role"},
		{"a token without claims", token.with(edits{"tct_token_claims": ""}).expecting(anyRefusal), failed, "no tct_token_claims"},
		{"a signer without a key", token.with(edits{"tct_token_claims.iss": `"nobody"`}).expecting(anyRefusal), failed, "test keys"},
		{"a nonce not issued", hello.with(edits{"envelope.payload.pop_nonce": `"__ISSUED_NONCE_1__"`}).expecting(anyRefusal), failed, "issued 0 nonces"},

		{"an unknown operation", token.with(edits{"operation": `"verify_more"`}).expecting(anyRefusal), skipped, `no operation "verify_more"`},
		{"an unknown feature", input{"experimental-more", token.json}.expecting(success), skipped, `no feature "experimental-more"`},
		{"a draft of aitp/0.1", strings.ReplaceAll(bundled.expecting(anyRefusal), "aitp/0.3", "aitp/0.1"), skipped, "aitp/0.1 has no feature"},
		{"an unknown assertion", token.expecting(`{"outcome": "success", "colour": "red"}`), skipped, "does not report colour"},
		{"an unwatched side effect", token.expecting(`{"outcome": "success", "side_effects": {"logged": false}}`), skipped, "side_effects.logged"},
		{"no artefact", fetched.with(edits{"manifest": ""}).expecting(outcomeWith("MANIFEST_INVALID")), skipped, "has no manifest"},
		{"a stage that cannot be set", commit.with(edits{"issuer_manifest": `{"expires_at": "__NOW__"}`}).expecting(outcomeWith("MANIFEST_EXPIRED")), skipped, "the first round"},
	} {
		t.Run(c.name, func(t *testing.T) {
			sum, report := runText(t, c.fixture)
			assert.Equal(t, c.want, sum)
			lines := strings.Split(strings.TrimSuffix(report, "\n"), "\n")
			require.Len(t, lines, 2, report)
			assert.Contains(t, lines[0], c.says)
			assert.Equal(t, c.want.String(), lines[1])
		})
	}
}

func TestRunWalksFolders(t *testing.T) {
	dir, good := t.TempDir(), envelope.expecting(success)
	utf16 := unicode.UTF16(unicode.LittleEndian, unicode.UseBOM).NewEncoder()
	require.NoError(t, os.MkdirAll(filepath.Join(dir, "a", "b"), 0o700))
	for name, text := range map[string]string{
		"first.json":        good,
		"a/b/same-id.JSON":  "\ufeff" + good,
		"a/utf16.json":      testkit.Must(utf16.String(good)),
		"a/vectors.json":    `{"vectors": []}`,
		"a/reserved.json":   `{"id": "later", "status": "reserved", "input": {}}`,
		"a/README.md":       "not JSON",
		"a/x\x1b[2J\n.json": "{",
	} {
		require.NoError(t, os.WriteFile(filepath.Join(dir, name), []byte(text), 0o600))
	}
	var out strings.Builder
	sum, err := Run(&out, dir, filepath.Join(dir, "first.json"))
	require.NoError(t, err)
	assert.Equal(t, Summary{Passed: 4, Failed: 1}, sum)
	assert.Equal(t, "FAIL "+dir+`/a/x\x1b[2J\n.json: the file is not JSON, or repeats a member's name`+"\n4 passed, 1 failed, 0 skipped\n", out.String())
}

func TestRunNeedsFixtures(t *testing.T) {
	_, err := Run(io.Discard)
	assert.ErrorContains(t, err, "name a folder")
	_, err = Run(io.Discard, t.TempDir())
	assert.ErrorContains(t, err, "holds no fixture")
	_, err = Run(io.Discard, filepath.Join(t.TempDir(), "missing"))
	assert.ErrorIs(t, err, fs.ErrNotExist)
}
