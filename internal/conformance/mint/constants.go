package mint

import (
	"encoding/json"
	"fmt"
	"regexp"
	"strconv"
)

// Now is the fixtures' reference clock, in Unix seconds.
const Now = 1711900000

// The nonces that stand for "a good one" and "another one".
var (
	validNonce = []byte("aitp-valid-nonce")
	wrongNonce = []byte("aitp-wrong-nonce")
)

var (
	offsetTime  = regexp.MustCompile(`^__NOW_(PLUS|MINUS)_(\d{1,15})__$`)
	issuedNonce = regexp.MustCompile(`^__ISSUED_NONCE_(\d{1,6})__$`)
	roleAID     = regexp.MustCompile(`^(aid:pubkey:)?([A-Za-z0-9]+)_pubkey_AID_v01_placeholder`)
)

// fillConstants replaces the placeholders that depend on nothing around them.
func fillConstants(value any, issued []string) (_ any, err error) {
	switch v := value.(type) {
	case string:
		return constant(v, issued)
	case object:
		for name := range v {
			if v[name], err = fillConstants(v[name], issued); err != nil {
				return nil, err
			}
		}
	case []any:
		for i := range v {
			if v[i], err = fillConstants(v[i], issued); err != nil {
				return nil, err
			}
		}
	}
	return value, nil
}

func constant(s string, issued []string) (any, error) {
	switch s {
	case "__NOW__":
		return seconds(0), nil
	case "__VALID_NONCE__", "__VALID_NONCE_ECHO__":
		return encode(validNonce), nil
	}
	if m := offsetTime.FindStringSubmatch(s); m != nil {
		offset, err := strconv.ParseInt(m[2], 10, 64)
		if m[1] == "MINUS" {
			offset = -offset
		}
		return seconds(offset), err
	}
	if m := issuedNonce.FindStringSubmatch(s); m != nil {
		if n, _ := strconv.Atoi(m[1]); 1 <= n && n <= len(issued) {
			return issued[n-1], nil
		}
		return nil, fmt.Errorf("cannot mint %s: the verifier has issued %d nonces", s, len(issued))
	}
	if m := roleAID.FindStringSubmatch(s); m != nil {
		return role(m[2], m[1] != "")
	}
	return s, nil
}

func role(name string, asAID bool) (string, error) {
	key := roles[name]
	switch {
	case key == nil:
		return "", fmt.Errorf("cannot mint the AID of %s: the specification defines no such role", name)
	case asAID:
		return key.String(), nil
	}
	return key.AID().Identifier(), nil
}

// seconds is a time relative to the reference clock.
func seconds(offset int64) json.Number { return json.Number(strconv.FormatInt(Now+offset, 10)) }
