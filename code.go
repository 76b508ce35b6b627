package aitp

// A Code says why something was refused. It is an error itself, for use as the
// target of [errors.Is].
type Code string

func (c Code) Error() string { return string(c) }

// Retryable reports whether the same operation can succeed later.
func (c Code) Retryable() bool {
	switch c {
	case ErrTimestampExpired, ErrKeyResolutionFailed, ErrManifestNotFound, ErrChallengeRefused,
		ErrRenewalUnavailable, ErrRateLimited, ErrUnavailable:
		return true
	}
	return false
}

// Conditions that the AITP registry leaves to the transport.
const (
	ErrRateLimited Code = "RATE_LIMITED" // HTTP 429
	ErrUnavailable Code = "UNAVAILABLE"  // HTTP 503: a store, signer or log failed, or is full
	ErrTCTMissing  Code = "TCT_MISSING"  // HTTP 401: the request carried no token
)

// Envelopes (RFC-AITP-0001).
const (
	ErrInvalidEnvelope  Code = "INVALID_ENVELOPE"
	ErrInvalidSignature Code = "INVALID_SIGNATURE"
	ErrReplayDetected   Code = "REPLAY_DETECTED"
	ErrTimestampExpired Code = "TIMESTAMP_EXPIRED"
	ErrUnknownVersion   Code = "UNKNOWN_VERSION"
	ErrUnknownField     Code = "UNKNOWN_FIELD"
	ErrTokenAlgMismatch Code = "TOKEN_ALG_MISMATCH" //nolint:gosec // a code, not a credential
	ErrTokenTypMismatch Code = "TOKEN_TYP_MISMATCH" //nolint:gosec // a code, not a credential
)

// Identity and keys (RFC-AITP-0002, 0007).
const (
	ErrIdentityFailed      Code = "IDENTITY_FAILED"
	ErrChallengeRefused    Code = "CHALLENGE_REFUSED"
	ErrKeyResolutionFailed Code = "KEY_RESOLUTION_FAILED"
)

// Manifests (RFC-AITP-0003).
const (
	ErrManifestInvalid          Code = "MANIFEST_INVALID"
	ErrManifestExpired          Code = "MANIFEST_EXPIRED"
	ErrManifestSignatureInvalid Code = "MANIFEST_SIGNATURE_INVALID"
	ErrManifestPoPFailed        Code = "MANIFEST_POP_FAILED"
	ErrManifestVersionUnknown   Code = "MANIFEST_VERSION_UNKNOWN"
	ErrManifestNotFound         Code = "MANIFEST_NOT_FOUND"
	ErrIncompatibleTrustAnchors Code = "INCOMPATIBLE_TRUST_ANCHORS"
	ErrIncompatibleIdentityType Code = "INCOMPATIBLE_IDENTITY_TYPE"
)

// The handshake (RFC-AITP-0004).
const (
	ErrPolicyViolation       Code = "POLICY_VIOLATION"
	ErrGrantOverflow         Code = "GRANT_OVERFLOW"
	ErrInsufficientGrants    Code = "INSUFFICIENT_GRANTS"
	ErrPoPVerificationFailed Code = "POP_VERIFICATION_FAILED"
	ErrNonceMismatch         Code = "NONCE_MISMATCH"
	ErrPeerMismatch          Code = "PEER_MISMATCH"
	ErrAudienceMismatch      Code = "AUDIENCE_MISMATCH"
)

// Tokens (RFC-AITP-0005, 0013).
const (
	ErrTCTExpired              Code = "TCT_EXPIRED"
	ErrTCTRevoked              Code = "TCT_REVOKED"
	ErrTCTSignatureInvalid     Code = "TCT_SIGNATURE_INVALID"
	ErrTCTExpiresAfterManifest Code = "TCT_EXPIRES_AFTER_MANIFEST"
	ErrPoPChallengeInvalid     Code = "POP_CHALLENGE_INVALID"
	ErrPoPResponseInvalid      Code = "POP_RESPONSE_INVALID"
	ErrRenewalUnavailable      Code = "RENEWAL_UNAVAILABLE"
)

// Delegation (RFC-AITP-0006, 0011). An invalid grant proof is what aitp/0.1
// calls an invalid voucher.
const (
	ErrDelegationAudienceMismatch     Code = "DELEGATION_AUDIENCE_MISMATCH"
	ErrDelegationScopeExceeded        Code = "DELEGATION_SCOPE_EXCEEDED"
	ErrDelegationInvalidVoucher       Code = "DELEGATION_INVALID_VOUCHER"
	ErrDelegationInvalidGrantProof    Code = "DELEGATION_INVALID_GRANT_PROOF"
	ErrDelegationSourceTCTRevoked     Code = "DELEGATION_SOURCE_TCT_REVOKED"
	ErrDelegationInvalidSignature     Code = "DELEGATION_INVALID_SIGNATURE"
	ErrDelegationExpired              Code = "DELEGATION_EXPIRED"
	ErrDelegationPoPFailed            Code = "DELEGATION_POP_FAILED"
	ErrDelegationMultihopNotSupported Code = "DELEGATION_MULTIHOP_NOT_SUPPORTED"
	ErrDelegationHopLimitExceeded     Code = "DELEGATION_HOP_LIMIT_EXCEEDED"
	ErrDelegationChainHashMismatch    Code = "DELEGATION_CHAIN_HASH_MISMATCH"
)

// Revocation lists (RFC-AITP-0008).
const (
	ErrRevocationSnapshotInvalid          Code = "REVOCATION_SNAPSHOT_INVALID"
	ErrRevocationSnapshotSignatureInvalid Code = "REVOCATION_SNAPSHOT_SIGNATURE_INVALID"
)

// Session bundles (RFC-AITP-0010).
const (
	ErrSessionBundleInvalid            Code = "SESSION_BUNDLE_INVALID"
	ErrBundleInvalidSignature          Code = "BUNDLE_INVALID_SIGNATURE"
	ErrBundleVersionMismatch           Code = "BUNDLE_VERSION_MISMATCH"
	ErrBundleExpired                   Code = "BUNDLE_EXPIRED"
	ErrBundleExpiryWindowInvariant     Code = "BUNDLE_EXPIRY_WINDOW_INVARIANT"
	ErrBundleCoordinatorIssuerMismatch Code = "BUNDLE_COORDINATOR_ISSUER_MISMATCH"
	ErrBundleAudienceMismatch          Code = "BUNDLE_AUDIENCE_MISMATCH"
	ErrBundleEmptyParticipants         Code = "BUNDLE_EMPTY_PARTICIPANTS"
	ErrBundleParticipantTCTInvalid     Code = "BUNDLE_PARTICIPANT_TCT_INVALID"
	ErrBundleNotMember                 Code = "BUNDLE_NOT_MEMBER"
)
