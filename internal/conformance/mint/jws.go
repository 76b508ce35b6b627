package mint

import (
	"cmp"
	"crypto/sha256"
	"errors"
	"strings"

	"github.com/aitp-go/aitp/aid"
)

const (
	typTCT        = "aitp-tct+jwt"
	typVoucher    = "aitp-grant+jwt"
	typDelegation = "aitp-delegation+jwt"
)

// jwsRecipes make whole tokens from their "_claims" companions.
var jwsRecipes = map[string]recipe{
	"__JWS_TCT__":           jws{typ: typTCT}.mint,
	"__JWS_GRANT_VOUCHER__": jws{typ: typVoucher}.mint,
	"__JWS_DELEGATION__":    jws{typ: typDelegation}.mint,

	"__JWS_TCT_TAMPERED_SIG__":        jws{typ: typTCT, spoil: flip}.mint,
	"__JWS_VOUCHER_TAMPERED_SIG__":    jws{typ: typVoucher, spoil: flip}.mint,
	"__JWS_DELEGATION_TAMPERED_SIG__": jws{typ: typDelegation, spoil: flip}.mint,
	"__JWS_TCT_ALG_NONE__":            jws{typ: typTCT, alg: "none", spoil: func(signature []byte) { clear(signature) }}.mint,
	"__JWS_TCT_WRONG_ALG__":           jws{typ: typTCT, alg: "ES256"}.mint,

	"__ANY_JWS__":             func(site) (any, error) { return jws{typ: typDelegation}.sign(AgentA, object{}) },
	"__COMPUTED_CHAIN_HASH__": chainHash,
	"__ANY_CHAIN_HASH__":      func(s site) (any, error) { return digest(s.owner["chain"]) },
}

// A jws is a token's header, and the harm to do to its signature.
type jws struct {
	typ, kid string
	alg      string // empty means the key's own
	spoil    func(signature []byte)
}

func (j jws) mint(s site) (any, error) {
	claims, ok := s.claims.(object)
	if !ok {
		return nil, errors.New("it has no " + s.member + "_claims beside it")
	}
	key, err := KeyOf(text(claims, "iss"))
	if err != nil {
		return nil, err
	}
	return j.sign(key, claims)
}

var algorithms = map[aid.Algorithm]string{aid.Ed25519: "EdDSA", aid.P256: "ES256"}

func (j jws) sign(key *aid.Key, claims object) (string, error) {
	fields := object{"alg": cmp.Or(j.alg, algorithms[key.AID().Algorithm()]), "typ": j.typ}
	if j.kid != "" {
		fields["kid"] = j.kid
	}
	header, headerErr := canonical(fields)
	payload, payloadErr := canonical(claims)
	input := encode(header) + "." + encode(payload)
	signature, err := key.SignJWS([]byte(input))
	if err := errors.Join(headerErr, payloadErr, err); err != nil {
		return "", err
	}
	if j.spoil != nil {
		j.spoil(signature)
	}
	return input + "." + encode(signature), nil
}

// claim reads one claim of a compact JWS, or returns "".
func claim(token any, name string) string {
	_, rest, _ := strings.Cut(text(token), ".")
	segment, _, _ := strings.Cut(rest, ".")
	payload, _ := decode(segment) // what is no JWS has no claims
	claims, _ := parse(payload)
	return text(claims, name)
}

// chainHash is RFC-AITP-0011 §5.
func chainHash(s site) (any, error) {
	chain, ok := s.owner["chain"].([]any)
	if !ok {
		return nil, errors.New("it has no chain beside it")
	}
	digests := make([]string, len(chain))
	for i, hop := range chain {
		sum := sha256.Sum256([]byte(text(hop)))
		digests[i] = encode(sum[:])
	}
	return digest(digests)
}

func digest(value any) (string, error) {
	data, err := canonical(value)
	sum := sha256.Sum256(data)
	return encode(sum[:]), err
}
