package delegation_test

import (
	"crypto/rand"
	"encoding/json"
	"io"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/aitp-go/aitp"
	"github.com/aitp-go/aitp/aid"
	"github.com/aitp-go/aitp/delegation"
	"github.com/aitp-go/aitp/internal/testkit"
	"github.com/aitp-go/aitp/tct"
)

const invalid = aitp.ErrDelegationInvalidSignature

type cases = testkit.Artefacts

var set = testkit.Set

func aliceExpects(s testkit.Suite) delegation.Expect {
	return delegation.Expect{
		Revisions: []aitp.Revision{s.Revision}, Issuer: s.Key("alice").PublicKey(), Now: testkit.Now,
		Revoked: func(string) (bool, error) { return false, nil },
	}
}

func TestIssueThenRedeem(t *testing.T) {
	testkit.Each(t, func(t *testing.T, s testkit.Suite) {
		encoded, carol := s.Delegation(), s.Key("carol")
		assert.Equal(t, testkit.Resign(s.Key("bob"), encoded), encoded)
		claim, err := delegation.Receive(encoded, carol.AID(), testkit.Now)
		require.NoError(t, err)
		presented, err := delegation.Verify(encoded, aliceExpects(s))
		require.NoError(t, err)

		challenge, _, err := presented.Possession().Challenge(s.Key("alice"), testkit.Now, rand.Reader)
		require.NoError(t, err)
		proof := tct.Proof{Response: testkit.Must(claim.Respond(carol, challenge, testkit.Now, rand.Reader))}
		for _, c := range []struct {
			spent error
			want  aitp.Code
		}{{aitp.ErrPoPChallengeInvalid, aitp.ErrDelegationPoPFailed}, {aitp.ErrUnavailable, aitp.ErrUnavailable}} {
			proof.Spend = func(string) error { return c.spent }
			_, err = presented.Prove(proof, testkit.Now)
			testkit.Code(t, c.want, err)
		}
		_, err = presented.Prove(tct.Proof{Channel: s.AID("bob")}, testkit.Now)
		testkit.Code(t, aitp.ErrDelegationPoPFailed, err)

		proof.Spend = func(string) error { return nil }
		assert.Equal(t, delegation.Delegation{
			Revision: s.Revision, Delegator: s.AID("bob"), Delegatee: aid.Name{AID: carol.AID()},
			Scope: []string{"read"}, Expires: testkit.Now.Add(30 * time.Minute), Source: testkit.ID(1),
		}, testkit.Must(presented.Prove(proof, testkit.Now)))
	})
}

func TestIssueRefuses(t *testing.T) {
	testkit.Each(t, func(t *testing.T, s testkit.Suite) {
		source, carol, read := s.Token(), s.AID("carol"), []string{"read"}
		for name, c := range map[string]struct {
			claims delegation.Claims
			want   aitp.Code
		}{
			"to nobody":      {delegation.Claims{Scope: read}, invalid},
			"to itself":      {delegation.Claims{To: s.AID("bob"), Scope: read}, invalid},
			"to the issuer":  {delegation.Claims{To: s.AID("alice"), Scope: read}, invalid},
			"to a P-256 key": {delegation.Claims{To: testkit.V03P256.AID("carol"), Scope: read}, testkit.Pick(s, invalid, testkit.OK)},
			"nothing":        {delegation.Claims{To: carol}, aitp.ErrDelegationScopeExceeded},
			"too much":       {delegation.Claims{To: carol, Scope: []string{"read", "admin"}}, aitp.ErrDelegationScopeExceeded},
			"too long":       {delegation.Claims{To: carol, Scope: read, Expires: source.Expires().Add(time.Second)}, aitp.ErrDelegationExpired},
			"born expired":   {delegation.Claims{To: carol, Scope: read, Expires: source.Issued()}, aitp.ErrDelegationExpired},
		} {
			t.Run(name, func(t *testing.T) {
				_, err := delegation.Issue(s.Key("bob"), source, c.claims)
				testkit.Code(t, c.want, err)
			})
		}
		_, err := delegation.Issue(s.Key("mallory"), source, delegation.Claims{To: carol, Scope: read})
		testkit.Code(t, aitp.ErrAudienceMismatch, err)

		withheld := s.TokenClaims()
		withheld.Delegable = false
		_, err = delegation.Issue(s.Key("bob"), testkit.Must(tct.Issue(s.Key("alice"), withheld)), delegation.Claims{To: carol, Scope: read})
		testkit.Code(t, testkit.Pick(s, testkit.OK, aitp.ErrPolicyViolation), err)
	})
}

func TestVerify(t *testing.T) {
	testkit.Each(t, func(t *testing.T, s testkit.Suite) {
		good, now, bob, mallory := s.Delegation(), testkit.Now.Unix(), s.Key("bob"), s.Key("mallory")
		resign := func(edits ...testkit.Edit) string { return testkit.Resign(bob, good, edits...) }
		name := func(v01, v03 string) string { return testkit.Pick(s, v01, v03) }
		exp := name("expires_at", "exp")
		carry := func(voucher string) testkit.Edit {
			return testkit.Pick(s, set("grant_proof", json.RawMessage(voucher)), set("voucher", voucher))
		}
		source := func(issuer string, change func(*tct.Claims)) testkit.Edit {
			claims := s.TokenClaims()
			change(&claims)
			return carry(testkit.Must(tct.Issue(s.Key(issuer), claims)).Voucher())
		}
		bind := func(id aid.AID) testkit.Edit {
			return testkit.Pick(s, set("cnf", id.Identifier()), set("cnf.jkt", id.Thumbprint()))
		}
		expect := aliceExpects(s)
		verify := func(encoded string) error { _, err := delegation.Verify(encoded, expect); return err }
		badVoucher := testkit.Pick(s, aitp.ErrDelegationInvalidGrantProof, aitp.ErrDelegationInvalidVoucher)

		cases{
			"all of the source": resign(set("scope", []string{"write", "read"}), set(exp, now+3600)),
			"with extensions":   resign(set(name("extensions", "ext"), testkit.Object{"x": 1})),
		}.Expect(t, testkit.OK, verify)
		cases{
			"empty":          "",
			"another signer": testkit.Resign(mallory, good),
			"redirected":     testkit.Tamper(good, set(name("delegatee", "sub"), mallory.AID()), bind(mallory.AID())),
			"no scope":       resign(set("scope", []string{})),
			"to itself":      resign(set(name("delegatee", "sub"), bob.AID()), bind(bob.AID())),
		}.Expect(t, invalid, verify)
		cases{"an ID": resign(set("jti", testkit.ID(2)))}.Expect(t, s.Unknown(invalid), verify)
		cases{"a chain": resign(set("chain", []testkit.Object{{}}))}.Expect(t, aitp.ErrDelegationMultihopNotSupported, verify)
		cases{"resting on a delegation": resign(carry(good))}.
			Expect(t, testkit.Pick(s, aitp.ErrDelegationMultihopNotSupported, aitp.ErrTokenTypMismatch), verify)
		cases{"resting on the token": resign(carry(s.Token().Encoded()))}.Expect(t, testkit.Pick(s, badVoucher, aitp.ErrTokenTypMismatch), verify)
		cases{"for another peer": resign(set(name("audience", "aud"), mallory.AID()))}.Expect(t, aitp.ErrDelegationAudienceMismatch, verify)
		cases{
			"another issuer's voucher": resign(source("mallory", func(*tct.Claims) {})),
			"another holder's voucher": resign(source("alice", func(c *tct.Claims) { c.Subject.AID = mallory.AID() })),
			"a widened voucher":        resign(carry(testkit.Tamper(s.Token().Voucher(), set(name("capabilities", "grants"), []string{"read", "admin"})))),
			"another source's ID":      resign(carry(testkit.Tamper(s.Token().Voucher(), set(name("source_tct_jti", "src_jti"), testkit.ID(2))))),
			"a home-made voucher":      resign(carry(testkit.Resign(bob, s.Token().Voucher()))),
		}.Expect(t, badVoucher, verify)
		cases{
			"expires now":        resign(set(exp, now)),
			"outlives the token": resign(set(exp, now+3601)),
			"an expired source":  resign(source("alice", func(c *tct.Claims) { c.Issued, c.Expires = c.Issued.Add(-time.Hour), c.Issued })),
		}.Expect(t, aitp.ErrDelegationExpired, verify)
		cases{"a wider scope": resign(set("scope", []string{"read", "admin"}))}.Expect(t, aitp.ErrDelegationScopeExceeded, verify)
		cases{"bound to another key": resign(bind(mallory.AID()))}.Expect(t, aitp.ErrDelegationPoPFailed, verify)
		if s.Revision == aitp.V01 {
			cases{"another delegator": resign(set("delegator", mallory.AID()))}.Expect(t, badVoucher, verify)
			cases{"an unwrapped delegation": resign(set("grant_proof", testkit.Body(good)))}.Expect(t, aitp.ErrDelegationMultihopNotSupported, verify)
			cases{"an empty chain": resign(set("chain", []string{}))}.Expect(t, testkit.OK, verify)
		}
	})
}

func TestExpect(t *testing.T) {
	type expect = delegation.Expect
	testkit.Each(t, func(t *testing.T, s testkit.Suite) {
		resolve := func(key *aid.PublicKey, err error) func(*expect) {
			return func(e *expect) { e.Resolve = func(aid.AID) (*aid.PublicKey, error) { return key, err } }
		}
		for name, c := range map[string]struct {
			change func(*expect)
			want   aitp.Code
		}{
			"the other revision": {func(e *expect) { e.Revisions[0] = testkit.Pick(s, aitp.V03, aitp.V01) }, aitp.ErrUnknownVersion},
			"the list is away":   {func(e *expect) { e.Revoked = func(string) (bool, error) { return false, aitp.ErrUnavailable } }, aitp.ErrUnavailable},
			"the key resolves":   {resolve(s.Key("bob").PublicKey(), nil), testkit.OK},
			"another key":        {resolve(s.Key("mallory").PublicKey(), nil), invalid},
			"no key":             {resolve(nil, io.EOF), aitp.ErrKeyResolutionFailed},
		} {
			t.Run(name, func(t *testing.T) {
				e := aliceExpects(s)
				c.change(&e)
				_, err := delegation.Verify(s.Delegation(), e)
				testkit.Code(t, c.want, err)
			})
		}
		e := aliceExpects(s)
		e.Revoked = nil
		_, err := delegation.Verify(s.Delegation(), e)
		assert.ErrorContains(t, err, "Expect.Revoked")
	})
}

func TestTrap9SignaturesComeBeforeRevocation(t *testing.T) {
	testkit.Each(t, func(t *testing.T, s testkit.Suite) {
		var asked []string
		e := aliceExpects(s)
		e.Revoked = func(id string) (bool, error) { asked = append(asked, id); return true, nil }
		forgedVoucher := testkit.Resign(s.Key("bob"), s.Token().Voucher())
		carry := testkit.Pick(s, set("grant_proof", json.RawMessage(forgedVoucher)), set("voucher", forgedVoucher))
		for _, forged := range []string{testkit.Resign(s.Key("mallory"), s.Delegation()), testkit.Resign(s.Key("bob"), s.Delegation(), carry)} {
			_, err := delegation.Verify(forged, e)
			assert.Error(t, err)
		}
		assert.Empty(t, asked)

		_, err := delegation.Verify(s.Delegation(), e)
		testkit.Code(t, aitp.ErrDelegationSourceTCTRevoked, err)
		assert.Equal(t, []string{testkit.ID(1)}, asked)
	})
}

func TestReceiveRefuses(t *testing.T) {
	testkit.Each(t, func(t *testing.T, s testkit.Suite) {
		_, err := delegation.Receive(s.Delegation(), s.AID("mallory"), testkit.Now)
		testkit.Code(t, aitp.ErrDelegationPoPFailed, err)
		_, err = delegation.Receive(s.Delegation(), s.AID("carol"), testkit.Now.Add(30*time.Minute))
		testkit.Code(t, aitp.ErrDelegationExpired, err)
		_, err = delegation.Receive(testkit.Resign(s.Key("mallory"), s.Delegation()), s.AID("carol"), testkit.Now)
		testkit.Code(t, invalid, err)
	})
}

// RFC-AITP-0001 §5.4.3: a relay can respell signed JSON, so its bytes are not
// its identity.
func TestEverySpellingHasOneID(t *testing.T) {
	s := testkit.V01
	good := s.Delegation()
	id := func(encoded string) string {
		return testkit.Must(delegation.Verify(encoded, aliceExpects(s))).Possession().ID
	}
	assert.Equal(t, id(good), id(strings.ReplaceAll(good, ",", ",\n")))
	assert.Equal(t, id(good), id(testkit.Tamper(good, set("signature", "ed25519."+testkit.Get[string](good, "signature")))))
	assert.NotEqual(t, id(good), id(testkit.Resign(s.Key("bob"), good, set("scope", []string{"write"}))))
}

func FuzzVerify(f *testing.F) {
	testkit.Fuzz(f, "bob", testkit.Suite.Delegation, func(s testkit.Suite, encoded string) (delegation.Presented, error) {
		return delegation.Verify(encoded, aliceExpects(s))
	})
}

func TestVerifyNeedsTheTime(t *testing.T) {
	testkit.Each(t, func(t *testing.T, s testkit.Suite) {
		expect := aliceExpects(s)
		expect.Now = time.Time{} // before every expiry
		_, err := delegation.Verify(s.Delegation(), expect)
		assert.ErrorContains(t, err, "Expect.Now")
		_, err = delegation.VerifyChain(s.Delegation(), expect, delegation.ChainPolicy{Revoked: func(delegation.Hop) (bool, error) { return false, nil }})
		assert.ErrorContains(t, err, "Expect.Now")
	})
}
