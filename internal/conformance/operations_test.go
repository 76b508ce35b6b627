package conformance

import (
	"bytes"
	"strconv"
	"strings"
	"testing"

	"github.com/aitp-go/aitp"
	"github.com/aitp-go/aitp/internal/conformance/mint"
	"github.com/aitp-go/aitp/internal/testkit"
)

const (
	tampered   = `"__TAMPERED_SIGNATURE__"`
	otherNonce = `"AAAAAAAAAAAAAAAAAAAAAA"`
	revokesID1 = `[{"jti": "id1", "revoked_at": "__NOW__"}]`
)

var zeroSignature = strings.Repeat("A", 86)

// keyed is a manifest of a key that nobody can sign for.
func keyed(tag string, key ...[]byte) edits {
	return edits{
		"manifest.aid":       strconv.Quote("aid:pubkey:" + tag + testkit.B64.EncodeToString(bytes.Join(key, nil))),
		"manifest.signature": strconv.Quote(zeroSignature), "manifest.proof_of_possession.signature": strconv.Quote(zeroSignature),
	}
}

// TestOneDefect shows, for each rule and each failure placeholder, that the
// input passes without the change and gets the RFC's answer with it.
func TestOneDefect(t *testing.T) {
	const (
		proof    = "envelope.payload.identity.proof"
		outer    = "delegation_token"
		hop      = outer + "_claims."
		received = "envelope.payload.tct_claims."
		snapshot = "issuer_revocation_list.snapshot."
		member   = "session_bundle.session_bundle.participants.0."
	)
	ones := bytes.Repeat([]byte{0xff}, 30)
	for _, c := range []struct {
		name   string
		input  input
		change edits
		want   aitp.Code
	}{
		{"envelope tampered", envelope, edits{"envelope.signature": tampered}, aitp.ErrInvalidSignature},
		{"envelope of an unregistered type", envelope, edits{"envelope.message_type": `"other"`}, aitp.ErrInvalidEnvelope},
		{"envelope of the other revision", envelope, edits{"envelope.version": `"aitp/0.1"`}, aitp.ErrUnknownVersion},
		{"envelope without a version", envelope, edits{"envelope.version": ""}, aitp.ErrUnknownVersion},
		{"envelope from the future", envelope, edits{"envelope.timestamp": `"__NOW_PLUS_301__"`}, aitp.ErrTimestampExpired},
		{"envelope within a wider tolerance", envelope, edits{"envelope.timestamp": `"__NOW_PLUS_301__"`, "tolerance_seconds": "301"}, testkit.OK},
		{"envelope with an unregistered tag", envelope, edits{"envelope.signature": `"rsa.` + zeroSignature + `"`}, aitp.ErrInvalidEnvelope},
		{"envelope from a role", envelope, edits{"envelope.sender.agent_id": `"aid:pubkey:agentP256_pubkey_AID_v01_placeholder_P"`}, testkit.OK},
		{"envelope retyped after signing", envelope, edits{"envelope": testkit.Tamper(signedEnvelope(), testkit.Set("message_type", "mutual_hello_ack"))}, aitp.ErrInvalidSignature},
		{"key offline", keyLookup, edits{"oidc_discovery.status": `"offline"`}, aitp.ErrKeyResolutionFailed},

		{"manifest tampered", fetched, edits{"manifest.signature": `"__TAMPERED_SIG__"`}, aitp.ErrManifestSignatureInvalid},
		{"manifest proof over another challenge", fetched, edits{"manifest.proof_of_possession.signature": `"__INVALID_POP_SIG__"`}, aitp.ErrManifestPoPFailed},
		{"manifest proof tampered", fetched, edits{"manifest.proof_of_possession.signature": tampered}, aitp.ErrManifestPoPFailed},
		{"manifest oidc hint with a key", fetched, edits{"manifest.identity_hint.type": `"oidc"`, "manifest.identity_hint.issuer": `"https://idp.example"`}, aitp.ErrManifestInvalid},
		{"manifest key off P-256", fetched, keyed("p256:", []byte{2, 0xff, 0xff}, ones), aitp.ErrManifestInvalid},
		{"manifest key of P-256 uncompressed", fetched, keyed("p256:", []byte{4}, make([]byte, 32)), aitp.ErrManifestInvalid},
		{"manifest key off Ed25519", fetched, keyed("", []byte{2}, make([]byte, 31)), aitp.ErrManifestInvalid},
		{"manifest key with y beyond the field", fetched, keyed("", []byte{0xee}, ones, []byte{0x7f}), aitp.ErrManifestInvalid},
		{"manifest key with a negative zero", fetched, keyed("", []byte{1}, make([]byte, 30), []byte{0x80}), aitp.ErrManifestInvalid},
		{"manifest key of small order", fetched, keyed("", []byte{1}, make([]byte, 31)), aitp.ErrManifestPoPFailed},
		{"manifest with an unregistered tag", fetched, edits{"manifest.signature": `"rsa.` + zeroSignature + `"`}, aitp.ErrManifestInvalid},
		{"manifest with the other algorithm's tag", fetched, edits{"manifest.signature": `"p256.` + zeroSignature + `"`}, aitp.ErrManifestSignatureInvalid},
		{"manifest capability with U+FEFF", fetched, edits{"manifest.offered_capabilities": `["a\ufeffb"]`}, aitp.ErrManifestInvalid},
		{"manifest capability with U+0085", fetched, edits{"manifest.offered_capabilities": `["a\u0085b"]`}, testkit.OK},
		{"manifest accepting an unknown type", fetched, edits{"manifest.accepted_identity_types": `["oidc", "did"]`}, testkit.OK},
		{"manifest expiring now", fetched, edits{"now": `"__NOW_PLUS_7200__"`}, aitp.ErrManifestExpired},
		{"manifest ruling out a handshake", start, edits{"peer_manifest.accepted_identity_types": ""}, aitp.ErrIncompatibleIdentityType},

		{"pinned proof over another nonce", hello, edits{proof: `"__PINNED_PROOF_OVER_WRONG_NONCE__"`}, aitp.ErrIdentityFailed},
		{"pinned proof of the legacy form", hello, edits{proof: `"__LEGACY_PINNED_PROOF__"`}, aitp.ErrIdentityFailed},
		{"pinned proof captured from this very message", hello, captured("@A"), testkit.OK},
		{"pinned proof captured on its way to another", hello, captured("@C"), aitp.ErrIdentityFailed},
		{"pinned key without a trust store", hello, edits{"trust_store": ""}, aitp.ErrIdentityFailed},
		{"pinned key at the default policy", hello, edits{"step": `"received MUTUAL_HELLO"`}, aitp.ErrIncompatibleIdentityType},
		{"JWT without aud", oidcHello, edits{proof: `"__JWT_MISSING_AUD_CLAIM__"`}, aitp.ErrIdentityFailed},
		{"JWT without cnf", oidcHello, edits{proof: `"__JWT_MISSING_CNF_JKT_CLAIM__"`}, aitp.ErrIdentityFailed},
		{"JWT for another peer", oidcHello, edits{proof: `"__JWT_AUD_TARGETS_DIFFERENT_PEER__"`}, aitp.ErrIdentityFailed},
		{"JWT under an unknown key", oidcHello, edits{proof: `"__VALID_JWT_FROM_UNKNOWN_ISSUER__"`}, aitp.ErrIdentityFailed},
		{"JWT at a pinned-key receiver", oidcHello, edits{"self_accepted_identity_types": `["pinned_key"]`}, aitp.ErrIncompatibleIdentityType},
		{"SVID with two names", svidHello, edits{"envelope.payload.identity.x5c": `["__X509_SVID_LEAF_TWO_URI_SANS__"]`}, aitp.ErrIdentityFailed},

		{"ACK echoing another nonce", helloAck, edits{"envelope.payload.pop_nonce_echo": otherNonce}, aitp.ErrNonceMismatch},
		{"ACK from another peer", helloAck, edits{"peer_aid": `"@C"`}, aitp.ErrPeerMismatch},
		{"COMMIT echoing another nonce", commit, edits{"envelope.payload.pop_nonce_echo": otherNonce}, aitp.ErrNonceMismatch},
		{"COMMIT proving another nonce", commit, edits{"envelope.payload.pop_signature": `"__INVALID_POP_SIG_OVER_WRONG_NONCE__"`}, aitp.ErrPoPVerificationFailed},
		{"COMMIT beyond the offer", commit, edits{"issuer_offered_capabilities": `["write"]`}, aitp.ErrGrantOverflow},
		{"COMMIT outliving the manifest", commit, edits{"issuer_manifest": `{"expires_at": "__NOW_PLUS_599__"}`}, aitp.ErrTCTExpiresAfterManifest},
		{"COMMIT_ACK echoing another nonce", commitAck, edits{"envelope.payload.pop_nonce_echo": otherNonce}, aitp.ErrNonceMismatch},
		{"COMMIT_ACK bound to another key", commitAck, edits{received + "cnf.jkt": `"#C"`}, aitp.ErrAudienceMismatch},

		{"token with another alg", token, edits{minted: `"__JWS_TCT_WRONG_ALG__"`}, aitp.ErrTokenAlgMismatch},
		{"token with a jti of the wrong variant", token, edits{claims + "jti": `"abcdef00-0000-4000-c000-000000000001"`}, aitp.ErrTCTSignatureInvalid},
		{"token with the marker after a grant", token, edits{claims + "grants": `["read", "aitp.attestation"]`}, aitp.ErrTCTSignatureInvalid},
		{"token of an unknown version", token, edits{claims + "ver": `"aitp/0.2"`}, aitp.ErrUnknownVersion},
		{"token under another issuer's key", token, edits{"issuer_pubkey": `"=P"`}, aitp.ErrTCTSignatureInvalid},
		{"token revoked", token, edits{snapshot + "revocation_list.entries": revokesID1}, aitp.ErrTCTRevoked},
		{"token under an expired list", token, edits{snapshot + "revocation_list.expires_at": `"__NOW__"`}, aitp.ErrTCTRevoked},
		{"token used beyond its grants", inUse, edits{"requested_capability": `"write"`}, aitp.ErrPolicyViolation},
		{"token invoked beyond its grants", invoked, edits{"envelope.payload.capability": `"write"`}, aitp.ErrPolicyViolation},
		{"token invoked by a forged request", invoked, edits{"envelope.signature": tampered}, aitp.ErrInvalidSignature},
		{"token back with a late answer", returned, edits{"outstanding_pop_challenges.0.expires_at": `"__NOW__"`}, aitp.ErrPoPChallengeInvalid},
		{"token back with another key's answer", returned, edits{"envelope.payload.pop_signature": `"__VALID_A_SIG__"`}, aitp.ErrPoPResponseInvalid},
		{"token back at another issuer", returned, edits{"self_aid": `"@C"`}, aitp.ErrTCTSignatureInvalid},
		{"attestation outliving the manifest", attested, edits{"issuer_manifest.expires_at": `"__NOW_PLUS_599__"`}, aitp.ErrTCTExpiresAfterManifest},
		{"attestation revoked", attested, edits{"issuer_revocation_list": `{"revoked_jtis": ["id1"]}`}, aitp.ErrTCTRevoked},

		{"list tampered", list, edits{"snapshot.signature": tampered}, aitp.ErrRevocationSnapshotSignatureInvalid},
		{"list with more in its wrapper", list, edits{"snapshot.extensions": `{}`}, aitp.ErrRevocationSnapshotInvalid},
		{"list naming the token", list, edits{"snapshot.revocation_list.entries": revokesID1}, aitp.ErrTCTRevoked},
		{"list stale", list, edits{"policy": `{"max_staleness_secs": 399}`}, aitp.ErrTCTRevoked},

		{"delegation tampered", delegated, edits{outer: `"__JWS_DELEGATION_TAMPERED_SIG__"`}, aitp.ErrDelegationInvalidSignature},
		{"delegation with a tampered voucher", delegated, edits{hop + "voucher": `"__JWS_VOUCHER_TAMPERED_SIG__"`}, aitp.ErrDelegationInvalidVoucher},
		{"delegation with another's voucher", delegated, edits{hop + "voucher_claims.sub": `"@D"`}, aitp.ErrDelegationInvalidVoucher},
		{"delegation without a manifest", delegated, edits{"issuer_manifests": `[]`}, aitp.ErrKeyResolutionFailed},
		{"delegation with a chain_hash", delegated, edits{hop + "chain_hash": `"__ANY_CHAIN_HASH__"`}, aitp.ErrUnknownField},
		{"delegation with a jti", delegated, edits{hop + "jti": `"id2"`}, aitp.ErrUnknownField},
		{"opted in, with a jti", optedIn, edits{hop + "jti": `"id2"`}, testkit.OK},
		{"opted in, with a chain_hash alone", optedIn, edits{hop + "chain_hash": `"__ANY_CHAIN_HASH__"`}, aitp.ErrDelegationInvalidSignature},
		{"chain with the wrong hash", chained, edits{hop + "chain_hash": `"__ANY_CHAIN_HASH__"`}, aitp.ErrDelegationChainHashMismatch},
		{"chain over the limit", chained, edits{"max_delegation_hops": "2"}, aitp.ErrDelegationHopLimitExceeded},
		{"chain under a tampered list", chained, edits{"revocation_snapshots.0.snapshot.signature": tampered}, aitp.ErrDelegationSourceTCTRevoked},
		{"chain under a tampered list, failing open", chained, edits{"revocation_snapshots.0.snapshot.signature": tampered, "policy": `{"fail_mode": "fail_open"}`}, testkit.OK},

		{"bundle expired", bundled, edits{"now": `"__NOW_PLUS_600__"`}, aitp.ErrBundleExpired},
		{"bundle tampered", bundled, edits{"session_bundle.session_bundle.signature": tampered}, aitp.ErrBundleInvalidSignature},
		{"bundle with a tampered token", bundled, edits{member + "tct": `"__JWS_TCT_TAMPERED_SIG__"`}, aitp.ErrBundleParticipantTCTInvalid},
		{"card shadowing an agent", card, edits{"manifest.extensions": `{"rfc-aitp-0014.a2a_interfaces": ["https://b.example/other"]}`}, aitp.ErrIdentityFailed},

		{"renewal of a revoked token", renewing, edits{"issuer_deny_list": `["id1"]`}, aitp.ErrTCTRevoked},
		{"renewal of an expired token", renewing, edits{"now": `"__NOW_PLUS_600__"`}, aitp.ErrTCTExpired},
		{"renewal by another key", renewing, edits{"renewal_request.pop_signature": renewalProof(mint.AgentC, mint.AgentA, 1)}, aitp.ErrPoPResponseInvalid},
		{"renewal proved for another token", renewing, edits{"renewal_request.pop_signature": renewalProof(mint.AgentB, mint.AgentA, 2)}, aitp.ErrPoPResponseInvalid},
		{"renewal proved for another issuer", renewing, edits{"renewal_request.pop_signature": renewalProof(mint.AgentB, mint.AgentC, 1)}, aitp.ErrPoPResponseInvalid},
		{"renewal of a grant no longer offered", renewing, edits{"issuer_manifest.offered_capabilities": `[]`}, aitp.ErrPolicyViolation},
		{"renewed token with more grants", renewedReply, edits{received + "grants": `["read", "write"]`}, aitp.ErrGrantOverflow},
		{"renewed token for another request", renewedReply, edits{"envelope.payload.pop_nonce_echo": otherNonce}, aitp.ErrNonceMismatch},
	} {
		t.Run(c.name, func(t *testing.T) {
			requirePass(t, c.input.expecting(success))
			requirePass(t, c.input.with(c.change).expecting(outcomeWith(c.want)))
		})
	}
}

func outcomeWith(code aitp.Code) string {
	if code == testkit.OK {
		return success
	}
	return `{"outcome": "failure", "error_code": "` + string(code) + `"}`
}

func signedEnvelope() string {
	return string(peek[members](testkit.Must(mint.Fill([]byte(expand(envelope.json)), nil)))["envelope"])
}

func captured(receiver string) edits {
	return edits{
		"envelope.payload.identity.proof": `"__CAPTURED_PROOF_FROM_ORIGINAL_HANDSHAKE__"`,
		"captured_proof_context": `{"original_sender_aid": "@B", "original_receiver_aid": "` + receiver + `",
			"original_message_id": "id2", "original_timestamp": "__NOW__", "original_pop_nonce": "__VALID_NONCE__"}`,
	}
}

func TestSignatureIsCheckedBeforeRevocation(t *testing.T) {
	requirePass(t, token.expecting(`{"outcome": "success", "side_effects": {"revocation_lookup_called": true, "network_fetch_called": true}}`))
	requirePass(t, token.with(edits{minted: `"__JWS_TCT_TAMPERED_SIG__"`}).expecting(`{"outcome": "failure", "error_code": "TCT_SIGNATURE_INVALID",
		"side_effects": {"revocation_lookup_called": false, "network_fetch_called": false}}`))
}

func TestUntrustedIssuerIsNotFetched(t *testing.T) {
	requirePass(t, oidcHello.expecting(`{"outcome": "success", "side_effects": {"network_fetch_called": true}}`))
	requirePass(t, oidcHello.with(edits{"self_trust_anchors": `[]`}).expecting(
		`{"outcome": "failure", "error_code": "INCOMPATIBLE_TRUST_ANCHORS", "side_effects": {"network_fetch_called": false}}`))
}

func TestIssuerChallengesForAnUnmarkedGrant(t *testing.T) {
	requirePass(t, invoked.with(edits{"issuer_policy": `{"pop_posture": "enforce-for-all"}`, "sequence": `[
		{"expected": {"outcome": "success", "side_effects": {"capability_authorized": false}}},
		{"operation": "expect_pop_challenge_issued", "expected": {"outcome": "success", "side_effects": {"pop_challenge_issued": true}}},
		{"operation": "withhold_pop_response"}]`,
	}).expecting(`{"outcome": "failure", "error_code": "POP_RESPONSE_INVALID", "side_effects": {"capability_authorized": false}}`))
}

func TestChallengeIsGoodOnce(t *testing.T) {
	requirePass(t, returned.with(edits{"envelope": "", "sequence": `[
		{"operation": "issue_pop_challenge", "expected": ` + success + `},
		{"operation": "produce_pop_response", "expected": ` + success + `},
		{"operation": "verify_pop_response", "expected": ` + success + `},
		{"operation": "verify_pop_response"}]`,
	}).expecting(outcomeWith(aitp.ErrPoPChallengeInvalid)))
}

func TestRenewalReportsTheNewToken(t *testing.T) {
	for _, sender := range []string{`"@A"`, `{"agent_id": "@A"}`} {
		requirePass(t, renewing.expecting(`{"outcome": "success", "renewed_jti_differs": true,
			"response": {"message_type": "tct", "sender": `+sender+`, "pop_nonce_echo": `+otherNonce+`},
			"renewed_tct_claims": {"ver": "aitp/0.3", "iss": "@A", "sub": "@B", "aud": "@B", "cnf": {"jkt": "#B"}, "grants": ["read"],
				"iat": "__NOW__", "exp": "__NOW_PLUS_3600__"}}`))
	}
	requirePass(t, renewing.with(edits{"issuer_manifest.expires_at": `"__NOW_PLUS_900__"`}).expecting(
		`{"outcome": "success", "renewed_tct_claims": {"exp": "__NOW_PLUS_900__"}}`))
}

func TestRenewalIsGoodOnce(t *testing.T) {
	requirePass(t, renewing.with(edits{"sequence": `[{"expected": ` + success + `}, {}]`}).expecting(outcomeWith(aitp.ErrReplayDetected)))
}
