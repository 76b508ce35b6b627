package tct_test

import (
	"crypto/elliptic"
	"math/big"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/aitp-go/aitp"
	"github.com/aitp-go/aitp/aid"
	"github.com/aitp-go/aitp/internal/testkit"
	"github.com/aitp-go/aitp/tct"
)

const invalid = aitp.ErrTCTSignatureInvalid

type cases = testkit.Artefacts

var set = testkit.Set

func verifierOf(s testkit.Suite) *tct.Verifier {
	return tct.NewVerifier([]aitp.Revision{s.Revision}, s.Key("retired").PublicKey(), s.Key("alice").PublicKey())
}

func bobExpects(s testkit.Suite) tct.Expect {
	return tct.Expect{Revision: s.Revision, Issuer: s.Key("alice").PublicKey(), Holder: s.AID("bob"), Now: testkit.Now}
}

// verifiers returns the holder's check, the issuer's, and both at once.
func verifiers(t *testing.T, s testkit.Suite) (holder, issuer, both func(string) error) {
	expect, verifier := bobExpects(s), verifierOf(s)
	testkit.Must(verifier.Verify(s.Token().Encoded(), testkit.Now)) // a cached original must not help a copy
	holder = func(token string) error { _, err := tct.Verify(token, expect); return err }
	issuer = func(token string) error { _, err := verifier.Verify(token, testkit.Now); return err }
	return holder, issuer, func(token string) error {
		err := holder(token)
		testkit.Code(t, aitp.CodeOf(err), issuer(token))
		return err
	}
}

// meaning is all that a caller can learn from a token.
type meaning struct {
	tct.Claims
	issuer aid.Name
}

func meaningOf(t *tct.Token) meaning {
	return meaning{issuer: t.IssuerName(), Claims: tct.Claims{
		Revision: t.Revision(), ID: t.ID(), Subject: aid.Name{AID: t.Subject()}, Grants: t.Grants(), Issued: t.Issued(), Expires: t.Expires(),
	}}
}

func TestIssueThenVerify(t *testing.T) {
	testkit.Each(t, func(t *testing.T, s testkit.Suite) {
		issued, expect, want := s.Token(), bobExpects(s), meaning{s.TokenClaims(), aid.Name{AID: s.AID("alice")}}
		expect.Voucher, expect.ManifestExpires, want.Delegable = issued.Voucher(), issued.Expires(), false
		token, err := tct.Verify(issued.Encoded(), expect)
		require.NoError(t, err)
		assert.Equal(t, want, meaningOf(token))
		assert.Equal(t, testkit.Resign(s.Key("alice"), issued.Encoded()), token.Encoded())
		assert.Equal(t, issued.Voucher(), token.Voucher())

		expect.ManifestExpires = issued.Expires().Add(-time.Second)
		_, err = tct.Verify(issued.Encoded(), expect)
		testkit.Code(t, aitp.ErrTCTExpiresAfterManifest, err)
	})
}

func TestVerify(t *testing.T) {
	testkit.Each(t, func(t *testing.T, s testkit.Suite) {
		good, now, carol := s.Token().Encoded(), testkit.Now.Unix(), s.AID("carol")
		resign := func(edits ...testkit.Edit) string { return testkit.Resign(s.Key("alice"), good, edits...) }
		name := func(v01, v03 string) string { return testkit.Pick(s, v01, v03) }
		exp, aud, sub, ext := name("expires_at", "exp"), name("audience", "aud"), name("subject", "sub"), name("extensions", "ext")
		bind := func(id aid.AID) testkit.Edit {
			return testkit.Pick(s, set("binding.cnf", id.Identifier()), set("cnf.jkt", id.Thumbprint()))
		}
		holder, issuer, both := verifiers(t, s)
		cases{
			"a second left":   resign(set(exp, now+1)),
			"with extensions": resign(set(ext, testkit.Object{"x": 1})),
		}.Expect(t, testkit.OK, both)
		cases{
			"empty":                   "",
			"cut short":               good[:len(good)-1],
			"too large":               resign(set(ext, testkit.Object{"x": strings.Repeat(" ", 64<<10)})),
			"a grant added":           testkit.Tamper(good, set("grants", []string{"read", "write", "admin"})),
			"signature before expiry": testkit.Tamper(good, set(exp, 1)),
			"another signer":          testkit.Resign(s.Key("carol"), good),
			"another of our keys":     testkit.Resign(s.Key("retired"), good),
			"another issuer":          testkit.Resign(s.Key("carol"), good, set(name("issuer", "iss"), carol)),
			"a wildcard audience":     resign(set(aud, "*")),
			"no grants":               resign(set("grants", []string{})),
			"no binding":              resign(testkit.Delete(name("binding", "cnf"))),
			"an attestation":          resign(set("grants", []string{"aitp.attestation"})),
		}.Expect(t, invalid, both)
		cases{"unknown member": resign(set("more", 1))}.Expect(t, s.Unknown(invalid), both)
		cases{
			"a retired version":  resign(set(name("version", "ver"), "aitp/0.2")),
			"the other's number": resign(set(name("version", "ver"), testkit.Pick(s, aitp.V03, aitp.V01))),
		}.Expect(t, aitp.ErrUnknownVersion, both)
		cases{"expires now": resign(set(exp, now))}.Expect(t, aitp.ErrTCTExpired, both)
		cases{"bound to another key": resign(bind(carol))}.Expect(t, aitp.ErrAudienceMismatch, both)

		crossed := cases{"another audience": resign(set(aud, carol)), "another subject": resign(set(sub, carol), bind(carol))}
		crossed.Expect(t, aitp.ErrAudienceMismatch, holder)
		crossed.Expect(t, invalid, issuer)
		cases{"self-issued": resign(set(sub, s.AID("alice")), set(aud, s.AID("alice")), bind(s.AID("alice")))}.Expect(t, invalid, issuer)
	})
}

func TestATokenOfAnUnlistedRevisionIsRefused(t *testing.T) {
	for verifier, issuer := range map[testkit.Suite]testkit.Suite{testkit.V01: testkit.V03, testkit.V03: testkit.V01} {
		_, _, both := verifiers(t, verifier)
		testkit.Code(t, aitp.ErrUnknownVersion, both(issuer.Token().Encoded()))
	}
}

func TestJWSProfile(t *testing.T) {
	for s, alg := range map[testkit.Suite]string{testkit.V03: "EdDSA", testkit.V03P256: "ES256"} {
		good := s.Token().Encoded()
		claims := string(testkit.Canonical(testkit.Body(good)))
		header := func(text string) string {
			return testkit.JWS(s.Key("alice"), strings.ReplaceAll(text, "ALG", alg), claims)
		}
		_, _, both := verifiers(t, s)
		cases{"a header in another order": header(`{"typ":"aitp-tct+jwt", "alg":"ALG"}`)}.Expect(t, testkit.OK, both)
		cases{
			"none":      header(`{"alg":"none","typ":"aitp-tct+jwt"}`),
			"HS256":     header(`{"alg":"HS256","typ":"aitp-tct+jwt"}`),
			"the other": header(`{"alg":"` + strings.Replace("EdDSAES256", alg, "", 1) + `","typ":"aitp-tct+jwt"}`),
			"no alg":    header(`{"typ":"aitp-tct+jwt"}`),
		}.Expect(t, aitp.ErrTokenAlgMismatch, both)
		cases{
			"a voucher": s.Token().Voucher(), "a delegation": s.Delegation(), "no typ": header(`{"alg":"ALG"}`),
		}.Expect(t, aitp.ErrTokenTypMismatch, both)
		cases{
			"a kid":            header(`{"alg":"ALG","kid":"1","typ":"aitp-tct+jwt"}`),
			"alg twice":        header(`{"alg":"none","alg":"ALG","typ":"aitp-tct+jwt"}`),
			"a repeated claim": testkit.JWS(s.Key("alice"), `{"alg":"`+alg+`","typ":"aitp-tct+jwt"}`, `{"grants":["admin"],`+claims[1:]),
			"no signature":     good[:len(good)-86],
			"padded":           good + "==",
			"a fourth part":    good + ".AA",
			"a line break":     good + "\n",
			"stray bits":       good[:len(good)-1] + string(good[len(good)-1]+1),
		}.Expect(t, invalid, both)
	}
}

func TestHighSIsRefused(t *testing.T) {
	good := testkit.V03P256.Token().Encoded()
	signature := testkit.Must(testkit.B64.DecodeString(good[len(good)-86:]))
	new(big.Int).Sub(elliptic.P256().Params().N, new(big.Int).SetBytes(signature[32:])).FillBytes(signature[32:])
	_, _, both := verifiers(t, testkit.V03P256)
	testkit.Code(t, invalid, both(good[:len(good)-86]+testkit.B64.EncodeToString(signature)))
}

func TestACachedTokenStillExpires(t *testing.T) {
	testkit.Each(t, func(t *testing.T, s testkit.Suite) {
		token, verifier := s.Token(), verifierOf(s)
		for _, step := range []struct {
			now  time.Time
			want aitp.Code
		}{
			{testkit.Now, testkit.OK}, {token.Expires().Add(-1), testkit.OK}, {token.Expires(), aitp.ErrTCTExpired}, {token.Expires(), aitp.ErrTCTExpired},
		} {
			_, err := verifier.Verify(token.Encoded(), step.now)
			testkit.Code(t, step.want, err)
		}
	})
}

// A thief can respell a 0.1 token without end, and must not fill the cache so.
func TestOnlyOneSpellingIsCached(t *testing.T) {
	good, verifier := testkit.V01.Token().Encoded(), verifierOf(testkit.V01)
	for spelling, cached := range map[string]bool{
		good: true, good + " ": false, strings.Replace(good, `"signature":"`, `"signature":"ed25519.`, 1): false,
	} {
		first, second := testkit.Must(verifier.Verify(spelling, testkit.Now)), testkit.Must(verifier.Verify(spelling, testkit.Now))
		assert.Equal(t, cached, first == second)
	}
}

func FuzzVerify(f *testing.F) {
	testkit.Fuzz(f, "alice", func(s testkit.Suite) string { return s.Token().Encoded() }, func(s testkit.Suite, encoded string) (meaning, error) {
		token, err := tct.Verify(encoded, bobExpects(s))
		if err != nil {
			return meaning{}, err
		}
		return meaningOf(token), nil
	})
}

func FuzzVerifyVoucher(f *testing.F) {
	testkit.Fuzz(f, "alice", func(s testkit.Suite) string { return s.Token().Voucher() }, func(s testkit.Suite, encoded string) (tct.Voucher, error) {
		e := bobExpects(s)
		return tct.VerifyVoucher(encoded, e.Issuer, e.Holder, e.Now)
	})
}

func TestVerifyNeedsTheTime(t *testing.T) {
	testkit.Each(t, func(t *testing.T, s testkit.Suite) {
		expect := bobExpects(s)
		expect.Now = time.Time{} // before every expiry
		_, err := tct.Verify(s.Token().Encoded(), expect)
		assert.ErrorContains(t, err, "Expect.Now")
	})
}
