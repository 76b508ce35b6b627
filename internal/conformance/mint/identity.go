package mint

import (
	"encoding/binary"
	"errors"
	"strconv"
	"strings"

	"github.com/aitp-go/aitp/aid"
)

const pinnedDomain = "aitp-pinned-key-v1"

// identityRecipes make the proof of a pinned key or an OIDC identity.
var identityRecipes = map[string]recipe{
	"__VALID_JWT__":                      idToken(IssuerKey, nil),
	"__VALID_JWT_FROM_UNKNOWN_ISSUER__":  idToken(unknownIssuer, nil),
	"__JWT_MISSING_AUD_CLAIM__":          idToken(IssuerKey, object{"aud": nil}),
	"__JWT_MISSING_CNF_JKT_CLAIM__":      idToken(IssuerKey, object{"cnf": nil}),
	"__JWT_AUD_TARGETS_DIFFERENT_PEER__": idToken(IssuerKey, object{"aud": AgentD.String()}),

	"__VALID_PINNED_PROOF__":                     func(s site) (any, error) { return s.binding().pin() },
	"__PINNED_PROOF_OVER_WRONG_NONCE__":          pinWrongNonce,
	"__CAPTURED_PROOF_FROM_ORIGINAL_HANDSHAKE__": pinCaptured,
	"__LEGACY_PINNED_PROOF__":                    pinLegacy,
}

// A binding is the message that a proof is made for.
type binding struct {
	sender, receiver, id, time, nonce string
	binaryTime                        bool // as at aitp/0.1
}

func (s site) binding() binding {
	return binding{
		sender: s.sender(), receiver: s.receiver(), id: text(s.envelope, "message_id"), time: text(s.envelope, "timestamp"),
		nonce: text(s.envelope, "payload", "pop_nonce"), binaryTime: isV01(s.envelope),
	}
}

// sign is RFC-AITP-0002 §3.1.
func (b binding) sign(key *aid.Key, domain string) (string, error) {
	nonce, nonceErr := decode(b.nonce)
	unix, timeErr := strconv.ParseUint(b.time, 10, 64)
	if nonceErr != nil || timeErr != nil {
		return "", errors.New("the proof needs a timestamp and a pop_nonce")
	}
	if b.binaryTime {
		b.time = string(binary.BigEndian.AppendUint64(nil, unix))
	}
	input := strings.Join([]string{domain, b.sender, b.receiver, b.id, b.time, string(nonce)}, "\x00")
	return signature{key: key, input: []byte(input)}.sign()
}

func (b binding) pin() (string, error) {
	key, err := KeyOf(b.sender)
	if err != nil {
		return "", err
	}
	return b.sign(key, pinnedDomain)
}

func pinWrongNonce(s site) (any, error) {
	b := s.binding()
	b.nonce = encode(wrongNonce)
	return b.pin()
}

func pinCaptured(s site) (any, error) {
	original := func(name string) string { return text(s.input, "captured_proof_context", "original_"+name) }
	return binding{
		sender: original("sender_aid"), receiver: original("receiver_aid"), id: original("message_id"),
		time: original("timestamp"), nonce: original("pop_nonce"), binaryTime: isV01(s.envelope),
	}.pin()
}

func pinLegacy(s site) (any, error) {
	b := s.binding()
	key, err := KeyOf(b.sender)
	if err != nil {
		return nil, err
	}
	return signature{key: key, input: []byte(b.id + "|" + b.time)}.sign()
}

func idToken(key *aid.Key, changes object) recipe {
	return func(s site) (any, error) {
		return s.signJWT(jws{typ: "JWT"}, key, object{"iss": s.owner["issuer"], "aud": s.receiver(), "exp": seconds(3600)}, changes)
	}
}

// signJWT adds the claims that bind a JWT to its message (RFC-AITP-0002 §2.2),
// then makes the changes, where nil removes a claim.
func (s site) signJWT(header jws, key *aid.Key, claims, changes object) (string, error) {
	b := s.binding()
	sender, err := aid.Parse(b.sender)
	if err != nil {
		return "", err
	}
	claims["sub"], claims["iat"], claims["nonce"], claims["cnf"] = s.owner["subject"], seconds(0), b.nonce, object{"jkt": sender.Thumbprint()}
	for name, value := range changes {
		if claims[name] = value; value == nil {
			delete(claims, name)
		}
	}
	return header.sign(key, claims)
}
