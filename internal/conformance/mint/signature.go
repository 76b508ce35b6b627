package mint

import (
	"cmp"
	"crypto/sha256"
	"fmt"
	"strings"

	"github.com/aitp-go/aitp"
	"github.com/aitp-go/aitp/aid"
)

// signatureRecipes sign the artefact that encloses the placeholder.
var signatureRecipes = map[string]recipe{
	"__VALID_ENVELOPE_SIG__":     signature{}.mint,
	"__VALID_MANIFEST_SIG__":     signature{}.mint,
	"__VALID_POP_SIG__":          signature{}.mint,
	"__VALID_TCT_SIG__":          signature{}.mint,
	"__VALID_ISSUING_PEER_SIG__": signature{}.mint,
	"__VALID_GRANT_PROOF_SIG__":  signature{}.mint,
	"__ANY_CHAIN_STEP_SIG__":     signature{}.mint,
	"__ANY_DELEGATION_SIG__":     signature{}.mint,

	"__VALID_A_SIG__":              signature{key: AgentA}.mint,
	"__VALID_B_SIG__":              signature{key: AgentB}.mint,
	"__VALID_DOWNSTREAM_POP_SIG__": downstreamPoP,

	"__TAMPERED_SIGNATURE__":               signature{tampered: true}.mint,
	"__TAMPERED_SIG__":                     signature{tampered: true}.mint,
	"__INVALID_POP_SIG__":                  signature{input: wrongNonce}.mint,
	"__INVALID_POP_SIG_OVER_WRONG_NONCE__": signature{input: wrongNonce}.mint,
}

// A signature says how a signature differs from the artefact's rightful one.
type signature struct {
	key      *aid.Key
	input    []byte
	tampered bool
}

func (r signature) mint(s site) (any, error) {
	signer, input, err := s.artefact()
	if err != nil {
		return nil, err
	}
	if r.input == nil {
		r.input = input
	}
	if r.key == nil {
		if r.key, err = KeyOf(signer); err != nil {
			return nil, err
		}
	}
	return r.sign()
}

// sign is RFC-AITP-0001 §5.4.3 and §5.4.6.
func (r signature) sign() (string, error) {
	raw, err := r.key.SignDigest(sha256.Sum256(r.input))
	if err != nil {
		return "", err
	}
	if r.tampered {
		flip(raw)
	}
	if r.key.AID().Algorithm() == aid.P256 {
		return "p256." + encode(raw), nil
	}
	return encode(raw), nil
}

// flip is the one pinned way to spoil a signature.
func flip(signature []byte) { signature[len(signature)-1] ^= 1 }

// downstreamPoP is signed by the token's subject, whoever sends it.
func downstreamPoP(s site) (any, error) {
	key, err := KeyOf(cmp.Or(claim(s.input["tct_token"], "sub"), text(s.input, "tct_token", "subject"), s.sender()))
	if err != nil {
		return nil, err
	}
	return signature{key: key}.mint(s)
}

// artefact tells from an object's shape who signs it, and over which bytes.
func (s site) artefact() (signer string, input []byte, err error) {
	o := s.owner
	switch {
	case s.member == "pop_signature":
		input, err = decode(cmp.Or(text(o, "pop_nonce_echo"), text(o, "nonce_echo")))
		return cmp.Or(s.sender(), text(o, "tct_claims", "iss"), claim(o["tct"], "iss"), text(o, "tct_for_peer", "tct", "issuer")), input, err
	case s.inProof():
		input, err = decode(text(o, "challenge"))
		return text(s.outer, "aid"), input, err
	case isEnvelope(o):
		input, err = envelopeInput(o)
		return s.sender(), input, err
	case o["source_tct_jti"] != nil:
		o = sourceToken(o)
	}
	for _, wrapped := range []string{"revocation_list", "session_bundle"} {
		if body, ok := o[wrapped].(object); ok {
			o = body
		}
	}
	input, err = canonical(without(o, "signature"))
	return cmp.Or(text(o, "aid"), text(o, "coordinator"), text(o, "issued_by"), text(o, "issuer")), input, err
}

// inProof reports whether the site is a manifest's proof of possession.
func (s site) inProof() bool {
	return s.owner["challenge"] != nil || s.outer["proof_of_possession"] != nil
}

// EnvelopeInput returns what the signature of an envelope of any type covers.
func EnvelopeInput(envelope []byte) ([]byte, error) {
	o, err := parse(envelope)
	if err != nil {
		return nil, err
	}
	return envelopeInput(o)
}

// envelopeInput is RFC-AITP-0001 §5.4.
func envelopeInput(e object) ([]byte, error) {
	if isV01(e) {
		payload, err := canonical(e["payload"])
		return fmt.Appendf(nil, "%s|%s|%s|%x", text(e, "message_id"), text(e, "timestamp"), text(e, "sender", "agent_id"), sha256.Sum256(payload)), err
	}
	body, err := canonical(without(e, "signature"))
	return append([]byte("aitp-envelope-v2\x00"), body...), err
}

func isV01(envelope object) bool { return text(envelope, "version") == string(aitp.V01) }

// sourceToken rebuilds the aitp/0.1 token whose signature a grant proof reuses.
func sourceToken(proof object) object {
	subject := text(proof, "subject")
	return object{
		"version": aitp.V01, "jti": proof["source_tct_jti"], "issuer": proof["issuer"], "subject": subject, "audience": subject,
		"issued_at": proof["issued_at"], "expires_at": proof["expires_at"], "grants": proof["capabilities"],
		"binding": object{"cnf": strings.TrimPrefix(subject, "aid:pubkey:")},
	}
}
