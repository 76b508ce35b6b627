package identity

import (
	"context"
	"crypto"
	"errors"
	"slices"
	"strconv"
	"time"

	"github.com/go-jose/go-jose/v4"

	"github.com/aitp-go/aitp"
	"github.com/aitp-go/aitp/internal/wire"
)

// JWTClaims are the claims that tie an identity provider's JWT to one message.
// It also needs the provider's own iss, sub, iat and exp.
type JWTClaims struct {
	Audience   string // aud: the verifier's AID
	Nonce      string // nonce
	Thumbprint string // cnf.jkt: of the sender's key
}

func (b Binding) jwtClaims() JWTClaims {
	return JWTClaims{Audience: b.Receiver.String(), Nonce: wire.Nonce(b.Nonce).Encode(), Thumbprint: b.Sender.AID.Thumbprint()}
}

func mint(ctx context.Context, minter func(context.Context, JWTClaims) (string, error), b Binding) (string, error) {
	if minter == nil {
		return "", errors.New("the identity has no Mint function")
	}
	jwt, err := minter(ctx, b.jwtClaims())
	if err == nil && !wire.IsJWS(jwt) {
		err = errors.New("the result is not a JWT")
	}
	if err != nil {
		return "", aitp.Errorf(aitp.ErrUnavailable, "minting the identity JWT: %w", err)
	}
	return jwt, nil
}

// verifyJWT returns the claims of a JWT that one of the keys signed.
func verifyJWT(jws *jose.JSONWebSignature, keys []crypto.PublicKey) (wire.Object, error) {
	if !slices.ContainsFunc(keys, strong) {
		return wire.Object{}, failed("the issuer has no usable key for this JWT: one must be Ed25519, ECDSA, or RSA from %d bits", minRSABits)
	}
	for _, key := range keys {
		if !strong(key) {
			continue
		}
		if payload, err := jws.Verify(key); err == nil {
			claims, err := wire.Parse(payload)
			if err != nil {
				return wire.Object{}, failed("the JWT's claims: %w", err)
			}
			return claims, nil
		}
	}
	return wire.Object{}, failed("no key of the issuer signed the JWT")
}

// checkBinding applies RFC-AITP-0002 §2.2. Other claims are ignored.
func checkBinding(claims wire.Object, subject string, b Binding, now time.Time) error {
	want := b.jwtClaims()
	claims.Check(claims.String("sub") == subject, "sub", "be the proof's subject")
	claims.Check(numericDate(claims, "exp").After(now), "exp", "be in the future")
	claims.Check(wire.CheckTime(numericDate(claims, "iat"), now, wire.Window) == nil, "iat", "be within 300 s of now")
	claims.Check(!claims.Has("nbf") || numericDate(claims, "nbf").Before(now.Add(wire.Window)), "nbf", "have passed")
	claims.Check(slices.Contains(audiences(claims), want.Audience), "aud", "name the verifier")
	claims.Check(claims.String("nonce") == want.Nonce, "nonce", "be the message's pop_nonce")
	claims.Check(claims.Open("cnf").Text("jkt") == want.Thumbprint, "cnf.jkt", "be the thumbprint of the sender's key")
	if err := claims.Err(); err != nil {
		return failed("in the JWT, %w", err)
	}
	return nil
}

// numericDate reads a JWT's time, which unlike AITP's own may have a fraction
// (RFC 7519 §2). It drops the fraction.
func numericDate(claims wire.Object, name string) time.Time {
	for member, value := range claims.Members() {
		if member != name {
			continue
		}
		if seconds, err := strconv.ParseFloat(string(value), 64); err == nil && 0 <= seconds && seconds < 1<<53 {
			return time.Unix(int64(seconds), 0)
		}
	}
	claims.Check(false, name, "be a time in Unix seconds")
	return time.Time{}
}

func audiences(claims wire.Object) []string {
	if claims.Kind("aud") == '[' {
		return claims.Strings("aud")
	}
	return []string{claims.String("aud")}
}
