package differential

import (
	"slices"

	"github.com/aitp-go/aitp"
)

// A disagreement is a kind of trial on which we keep our verdict, with the text
// that supports it. The first that covers a trial counts it.
type disagreement struct {
	reason, rfc string
	covers      func(trial) bool
}

// Codes of aitp-verifier's that are not in the registry.
const (
	crashed     aitp.Code = "ADAPTER_INTERNAL_ERROR"
	cnfMismatch aitp.Code = "TCT_CNF_MISMATCH"
)

func (c trial) at(members ...string) bool { return slices.Contains(members, c.member) }

func (c trial) verdicts(ours, theirs aitp.Code) bool { return c.ours == ours && c.theirs == theirs }

// breaksSchema reports that the schema refuses the artefact, and we say so.
func (c trial) breaksSchema() bool { return c.malformed && c.ours == c.invalid }

const structureFirst = "RFC-AITP-0003 §5, 0005 §2, 0006 §2, 0008 §1.5"

var disagreements = []disagreement{
	{"it accepts what the published schema refuses", structureFirst, func(c trial) bool {
		return c.breaksSchema() && c.theirs == accepted
	}},
	{"it raises an exception on an iss that is no AID", "RFC-AITP-0001 §5.3", func(c trial) bool {
		offCurveAndOtherAlg := c.change == "off the curve" && c.ours == aitp.ErrTokenAlgMismatch
		return c.at("iss") && c.theirs == crashed && (c.ours == c.invalid || offCurveAndOtherAlg)
	}},
	{"it refuses what the schema refuses, but with a later step's code", structureFirst, func(c trial) bool {
		return c.breaksSchema() && c.theirs != crashed
	}},
	{"it accepts a delegation or voucher of any version", "RFC-AITP-0001 §5.4.5", func(c trial) bool {
		return c.at("ver") && c.name != "token" && c.verdicts(aitp.ErrUnknownVersion, accepted)
	}},
	{"it accepts a delegation whose cnf is not its delegatee's key", "RFC-AITP-0001 §5.4.4, 0006 §2", func(c trial) bool {
		return c.at("sub", "cnf.jkt") && c.verdicts(aitp.ErrDelegationPoPFailed, accepted)
	}},
	{"it accepts jti and chain_hash on a single hop", "RFC-AITP-0006 §2", func(c trial) bool {
		return c.name == "delegation" && c.at(".") && (c.change == "jti" || c.change == "chain_hash") && c.verdicts(aitp.ErrUnknownField, accepted)
	}},
	{"it accepts white space in a URL", "RFC-AITP-0003 §3.1", func(c trial) bool {
		return c.at("handshake_endpoint", "identity_hint.issuer", "accepted_trust_anchors[0]") &&
			slices.Contains([]string{"space", "no-break space", "BOM"}, c.change) && c.verdicts(c.invalid, accepted)
	}},
	{"it accepts base64url with stray bits", "RFC 4648 §3.5", func(c trial) bool {
		return c.change == "stray bits" && c.theirs == accepted
	}},
	{"it takes 2^53 for a time", "RFC 8259 §6", func(c trial) bool {
		return c.change == "2^53" && c.ours == c.invalid
	}},
	{"it accepts a list dated next year, which would never grow stale", "RFC-AITP-0008 §1.5, §3.2", func(c trial) bool {
		return c.at("published_at") && c.change == "next year" && c.verdicts(aitp.ErrTCTRevoked, accepted)
	}},
	{"it takes the two spellings of an Ed25519 AID for two agents", "RFC-AITP-0001 §5.3", func(c trial) bool {
		return c.change == "tagged" && c.at("iss", "sub", "aud", "issuer") && c.ours == accepted
	}},
	{"it has other codes for a token with the wrong sub or cnf", "RFC-AITP-0001 §5.7, 0005 §7.2", func(c trial) bool {
		return c.at("sub", "cnf.jkt") && c.ours == aitp.ErrAudienceMismatch && (c.theirs == cnfMismatch || c.theirs == c.invalid)
	}},
	{"it blames the signature when the signer's Ed25519 AID is off the curve", "RFC-AITP-0001 §5.3", func(c trial) bool {
		return c.at("aid", "issuer") && c.change == "off the curve" && c.ours == c.invalid && c.theirs != accepted
	}},
	{"it checks a manifest's structure before its version", "RFC-AITP-0003 §5", func(c trial) bool {
		return c.at("version") && c.verdicts(aitp.ErrManifestVersionUnknown, c.invalid)
	}},
	{"it blames alg for a header with a third member or no typ", "RFC-AITP-0001 §5.4.5", func(c trial) bool {
		return c.theirs == aitp.ErrTokenAlgMismatch && (c.at("header") && c.ours == c.invalid || c.at("header.typ") && c.ours == aitp.ErrTokenTypMismatch)
	}},
	{"it checks a voucher's iss before its alg, when both are wrong", "RFC-AITP-0001 §5.4.5", func(c trial) bool {
		return c.at("iss") && c.verdicts(aitp.ErrTokenAlgMismatch, aitp.ErrDelegationInvalidVoucher)
	}},
	{"it blames the voucher when a delegation holds no JWS there", "RFC-AITP-0006 §2", func(c trial) bool {
		noJWS := c.name == "voucher" && c.at("signature") || c.at("voucher") && c.change == "deleted"
		return noJWS && c.verdicts(aitp.ErrDelegationInvalidSignature, aitp.ErrDelegationInvalidVoucher)
	}},
	{"it finds a voucher's attestation marker only as a missing grant", "RFC-AITP-0005 §5.3", func(c trial) bool {
		return c.change == "attestation" && c.verdicts(aitp.ErrDelegationInvalidVoucher, aitp.ErrDelegationScopeExceeded)
	}},
}
