package conformance

import (
	"encoding/json"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/aitp-go/aitp/aid"
	"github.com/aitp-go/aitp/internal/conformance/mint"
	"github.com/aitp-go/aitp/internal/testkit"
)

// expand spells out the shorthand of the inputs below: for agent A, "@A" is its
// AID, "=A" its key and "#A" its thumbprint; "id1" is a UUID.
var expand = func() func(string) string {
	var pairs []string
	for name, key := range map[string]*aid.Key{"A": mint.AgentA, "B": mint.AgentB, "C": mint.AgentC, "D": mint.AgentD, "P": mint.AgentP256} {
		id := key.AID()
		pairs = append(pairs, `"@`+name, `"`+id.String(), `"=`+name, `"`+id.Identifier(), `"#`+name, `"`+id.Thumbprint())
	}
	for n := range 10 {
		pairs = append(pairs, `"id`+strconv.Itoa(n), `"`+testkit.ID(n))
	}
	return strings.NewReplacer(pairs...).Replace
}()

const (
	manifestB = `{"version": "aitp/0.3", "aid": "@B", "identity_hint": {"type": "pinned_key", "subject": "b", "public_key": "=B"},
		"handshake_endpoint": "https://b.example/hello", "accepted_trust_anchors": [], "offered_capabilities": ["read"],
		"proof_of_possession": {"challenge": "__VALID_NONCE__", "signature": "__VALID_POP_SIG__"},
		"published_at": "__NOW__", "expires_at": "__NOW_PLUS_7200__", "signature": "__VALID_MANIFEST_SIG__"}`
	// claimsForA and claimsForB are tokens from the other of the two.
	claimsForA = `{"ver": "aitp/0.3", "jti": "id1", "iss": "@B", "sub": "@A", "aud": "@A", "iat": "__NOW_MINUS_60__", "exp": "__NOW_PLUS_600__",
		"grants": ["read"], "cnf": {"jkt": "#A"}}`
	claimsForB = `{"ver": "aitp/0.3", "jti": "id1", "iss": "@A", "sub": "@B", "aud": "@B", "iat": "__NOW_MINUS_60__", "exp": "__NOW_PLUS_600__",
		"grants": ["read"], "cnf": {"jkt": "#B"}}`
	listOfA = `{"signature": "__VALID_A_SIG__",
		"revocation_list": {"version": "aitp/0.3", "issuer": "@A", "published_at": "__NOW_MINUS_400__", "expires_at": "__NOW_PLUS_600__", "entries": []}}`
	// firstHop and fromB lack their closing brace.
	firstHop = `{"ver": "aitp/0.3", "iss": "@B", "sub": "@C", "aud": "@A", "scope": ["read"], "exp": "__NOW_PLUS_600__", "cnf": {"jkt": "#C"},
		"voucher": "__JWS_GRANT_VOUCHER__",
		"voucher_claims": {"ver": "aitp/0.3", "iss": "@A", "sub": "@B", "grants": ["read"], "iat": "__NOW__", "exp": "__NOW_PLUS_600__", "src_jti": "id1"}`
	fromB = `{"version": "aitp/0.3", "message_id": "id2", "timestamp": "__NOW__", "sender": {"agent_id": "@B"}, "signature": "__VALID_ENVELOPE_SIG__"`
)

// The paths of the token in an input, and of its claims.
const (
	minted = "tct_token"
	claims = minted + "_claims."
)

// An input passes as it stands, and a case changes one thing about it.
type input struct{ feature, json string }

var (
	envelope = input{json: `{"operation": "verify_envelope", "envelope": ` + fromB + `, "message_type": "mutual_hello", "payload": {}}}`}
	fetched  = input{json: `{"operation": "verify_manifest", "manifest": ` + manifestB + `}`}
	hello    = input{json: `{"operation": "verify_handshake_payload", "self_aid": "@A", "trust_store": ["@B"], "envelope": ` + fromB + `,
		"message_type": "mutual_hello", "payload": {"manifest": ` + manifestB + `, "requested_grants": ["read"], "pop_nonce": "__VALID_NONCE__",
		"identity": {"type": "pinned_key", "subject": "b", "public_key": "=B", "proof": "__VALID_PINNED_PROOF__"}}}}`}
	helloAck = hello.with(edits{
		"envelope.message_type": `"mutual_hello_ack"`, "envelope.payload.pop_nonce_echo": `"__VALID_NONCE_ECHO__"`, "sent_pop_nonce": `"__VALID_NONCE__"`,
	})
	oidcHello = hello.with(edits{
		"envelope.payload.identity":               `{"type": "oidc", "issuer": "` + mint.Issuer + `", "subject": "b", "proof": "__VALID_JWT__"}`,
		"envelope.payload.manifest.identity_hint": `{"type": "oidc", "issuer": "` + mint.Issuer + `", "subject": "b"}`,
	})
	svidHello = input{"experimental-spiffe-identity", hello.json}.with(edits{
		"envelope.payload.identity": `{"type": "spiffe", "subject": "spiffe://prod.example.com/b", "svid_type": "x509-svid",
			"x5c": ["__X509_SVID_LEAF__"], "proof": "__VALID_X509_SVID_PROOF__"}`,
		"envelope.payload.manifest.identity_hint": `{"type": "spiffe", "subject": "spiffe://prod.example.com/b"}`,
		"trust_anchors_config": `{"spiffe_bundles": [{"trust_domain": "prod.example.com",
			"bundle": {"keys": ["__TEST_SPIFFE_JWT_AUTHORITY_JWK__", "__TEST_SPIFFE_X509_CA_JWK__"]}}]}`,
	})
	commit = input{json: `{"operation": "verify_handshake_payload", "self_aid": "@A", "sent_pop_nonce": "__VALID_NONCE__", "envelope": ` + fromB + `,
		"message_type": "mutual_commit", "payload": {"tct": "__JWS_TCT__", "tct_claims": ` + claimsForA + `,
		"pop_signature": "__VALID_POP_SIG__", "pop_nonce_echo": "__VALID_NONCE_ECHO__"}}}`}
	commitAck = commit.with(edits{"envelope.message_type": `"mutual_commit_ack"`})
	start     = input{json: `{"operation": "start_handshake", "self_aid": "@A", "peer_manifest": ` + manifestB + `}`}.with(edits{
		"peer_manifest.accepted_identity_types": `["pinned_key"]`,
	})
	keyLookup = input{json: `{"operation": "verify_envelope", "needed_key_for": "@B", "oidc_discovery": {"status": "ok"}}`}

	token = input{json: `{"operation": "verify_tct", "expected_audience": "@B", "tct_token": "__JWS_TCT__", "tct_token_claims": ` + claimsForB + `,
		"issuer_revocation_list": {"issuer": "@A", "snapshot": ` + listOfA + `}}`}
	inUse    = input{json: `{"operation": "verify_envelope", "requested_capability": "read", "active_tct": "__JWS_TCT__", "active_tct_claims": ` + claimsForB + `}`}
	returned = input{json: `{"operation": "verify_tct_as_issuer", "self_aid": "@A", "tct_token": "__JWS_TCT__", "tct_token_claims": ` + claimsForB + `,
		"outstanding_pop_challenges": [{"tct_jti": "id1", "nonce": "__VALID_NONCE__", "expires_at": "__NOW_PLUS_1__"}], "envelope": ` + fromB + `,
		"message_type": "pop_response", "payload": {"tct_jti": "id1", "nonce_echo": "__VALID_NONCE_ECHO__", "pop_signature": "__VALID_DOWNSTREAM_POP_SIG__"}}}`}
	invoked = returned.with(edits{
		"operation": `"authorize_capability_invocation"`, "envelope.message_type": `"capability_invocation"`,
		"envelope.payload": `{"tct_jti": "id1", "capability": "read"}`,
	})
	list     = input{json: `{"operation": "verify_revocation_snapshot", "expected_issuer": "@A", "queried_jti": "id1", "snapshot": ` + listOfA + `}`}
	attested = input{"aitp-self-attestation", `{"operation": "verify_attestation", "expected_ext_key": "com.example.note", "trust_store": ["@B"],
		"issuer_manifest": {"aid": "@B", "expires_at": "__NOW_PLUS_600__"}, "tct_token": "__JWS_TCT__", "tct_token_claims": ` + claimsForB + `}`}.with(edits{
		claims + "iss": `"@B"`, claims + "grants": `["aitp.attestation"]`, claims + "ext": `{"com.example.note": 1}`,
	})

	delegated = input{json: `{"operation": "verify_delegation_token", "self_aid": "@A", "issuer_manifests": [` + manifestB + `],
		"delegation_token": "__JWS_DELEGATION__", "delegation_token_claims": ` + firstHop + `}}`}
	optedIn = input{multihop, delegated.json}
	chained = input{multihop, `{"operation": "verify_delegation_token", "self_aid": "@A", "delegation_token": "__JWS_DELEGATION__",
		"delegation_token_claims": {"ver": "aitp/0.3", "jti": "id3", "iss": "@C", "sub": "@D", "aud": "@A", "scope": ["read"], "exp": "__NOW_PLUS_600__",
		"cnf": {"jkt": "#D"}, "chain": ["__JWS_DELEGATION__"], "chain_claims": [` + firstHop + `, "jti": "id2"}], "chain_hash": "__COMPUTED_CHAIN_HASH__"},
		"revocation_snapshots": [{"issuer_aid": "@B", "snapshot": ` + listOfA + `}]}`}.with(edits{
		"revocation_snapshots.0.snapshot.revocation_list.issuer": `"@B"`, "revocation_snapshots.0.snapshot.signature": `"__VALID_B_SIG__"`,
	})
	bundled = input{"experimental-session-bundle", `{"operation": "verify_session_bundle", "self_aid": "@A", "coordinator_manifest": ` + manifestB + `,
		"session_bundle": {"session_bundle": {"version": "aitp/0.3", "session_id": "id5", "coordinator": "@B", "issued_at": "__NOW__", "expires_at": "__NOW_PLUS_600__",
		"participants": [{"aid": "@A", "tct": "__JWS_TCT__", "tct_claims": ` + claimsForA + `}], "signature": "__VALID_B_SIG__"}}}`}
	card = input{"aitp-a2a-agent-card", `{"operation": "verify_a2a_agent_card_binding", "selected_interface_url": "https://b.example/a2a", "manifest": ` + manifestB + `,
		"agent_card": {"supportedInterfaces": [{"url": "https://b.example/a2a"}],
		"securitySchemes": {"aitp": {"apiKeySecurityScheme": {"location": "header", "name": "x-aitp-tct"}}},
		"capabilities": {"extensions": [{"uri": "https://agentidentitytrustprotocol.io/ext/a2a/v1",
		"params": {"aid": "@B", "manifestUrl": "https://b.example/.well-known/aitp-manifest", "securityScheme": "aitp"}}]}}}`}.with(edits{
		"manifest.extensions": `{"rfc-aitp-0014.a2a_interfaces": ["https://b.example/a2a"]}`,
	})

	renewing = input{"experimental-renewal", `{"operation": "renew_tct", "self_aid": "@A", "issuer_policy": {"renewal_ttl_secs": 3600},
		"issuer_manifest": {"aid": "@A", "expires_at": "__NOW_PLUS_7200__", "offered_capabilities": ["read", "write"]},
		"renewal_request": {"current_tct": "__JWS_TCT__", "current_tct_claims": ` + claimsForB + `, "pop_nonce": "AAAAAAAAAAAAAAAAAAAAAA",
		"pop_signature": ` + renewalProof(mint.AgentB, mint.AgentA, 1) + `}}`}
	renewedReply = input{"experimental-renewal", `{"operation": "verify_renewal_response", "self_aid": "@A", "sent_pop_nonce": "__VALID_NONCE__",
		"current_tct": "__JWS_TCT__", "current_tct_claims": ` + claimsForA + `, "envelope": ` + fromB + `, "message_type": "tct",
		"payload": {"tct": "__JWS_TCT__", "tct_claims": ` + claimsForA + `, "pop_nonce_echo": "__VALID_NONCE_ECHO__"}}}`}.with(edits{
		"envelope.payload.tct_claims.jti": `"id4"`,
	})
)

// renewalProof is RFC-AITP-0013 §3.1 over a nonce of zeros, as a JSON string.
func renewalProof(holder, issuer *aid.Key, id int) string {
	return strconv.Quote(testkit.Sign(holder, append([]byte("aitp-renewal-pop-v1\x00"+issuer.String()+"\x00"+testkit.ID(id)+"\x00"), make([]byte, 16)...)))
}

// edits give JSON values to paths such as "a.0.b". An empty value deletes.
type edits map[string]string

func (in input) with(changes edits) input {
	root := testkit.Decode(in.json)
	for _, path := range slices.Sorted(maps.Keys(changes)) {
		set(root, strings.Split(path, "."), changes[path])
	}
	return input{in.feature, string(testkit.Must(json.Marshal(root)))}
}

func set(node any, path []string, value string) {
	o, isObject := node.(testkit.Object)
	switch {
	case !isObject:
		set(node.([]any)[testkit.Must(strconv.Atoi(path[0]))], path[1:], value)
	case len(path) > 1:
		set(o[path[0]], path[1:], value)
	case value == "":
		delete(o, path[0])
	default:
		o[path[0]] = json.RawMessage(value)
	}
}

// expecting returns the text of a fixture.
func (in input) expecting(expected string) string {
	tier := `"status": "core", "required_for_core": true, "feature": null`
	if in.feature != "" {
		tier = `"status": "draft", "feature": "` + in.feature + `"`
	}
	return expand(`{"id": "case", "rfc": "RFC-AITP-0001", ` + tier + `, "input": ` + in.json + `, "expected": ` + expected + `}`)
}

const success = `{"outcome": "success"}`

// runText runs one fixture file, and returns the report.
func runText(t *testing.T, text string) (Summary, string) {
	t.Helper()
	path := filepath.Join(t.TempDir(), "case.json")
	require.NoError(t, os.WriteFile(path, []byte(text), 0o600))
	var out strings.Builder
	sum, err := Run(&out, path)
	require.NoError(t, err)
	return sum, out.String()
}

func requirePass(t *testing.T, text string) {
	t.Helper()
	sum, report := runText(t, text)
	require.Equal(t, Summary{Passed: 1}, sum, report)
}
