package tct_test

import (
	"bytes"
	"encoding/hex"
	"log/slog"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"

	"github.com/aitp-go/aitp"
	"github.com/aitp-go/aitp/aid"
	"github.com/aitp-go/aitp/internal/testkit"
	"github.com/aitp-go/aitp/tct"
)

func TestIssueRefuses(t *testing.T) {
	testkit.Each(t, func(t *testing.T, s testkit.Suite) {
		for name, c := range map[string]struct {
			change func(*tct.Claims)
			want   aitp.Code
		}{
			"a retired revision": {func(c *tct.Claims) { c.Revision = "aitp/0.2" }, aitp.ErrUnknownVersion},
			"no subject":         {func(c *tct.Claims) { c.Subject = aid.Name{} }, aitp.ErrUnknownVersion},
			"P-256 at 0.1":       {func(c *tct.Claims) { c.Revision, c.Subject.AID = aitp.V01, testkit.V03P256.AID("bob") }, aitp.ErrUnknownVersion},
			"no grants":          {func(c *tct.Claims) { c.Grants = nil }, aitp.ErrPolicyViolation},
			"a repeated grant":   {func(c *tct.Claims) { c.Grants = []string{"a", "b", "a"} }, aitp.ErrPolicyViolation},
			"a spaced grant":     {func(c *tct.Claims) { c.Grants = []string{"a\u00a0b"} }, aitp.ErrPolicyViolation},
			"an ID in capitals":  {func(c *tct.Claims) { c.ID = strings.ToUpper(c.ID) }, invalid},
			"no time of issue":   {func(c *tct.Claims) { c.Issued = time.Time{} }, invalid},
			"born expired":       {func(c *tct.Claims) { c.Expires = c.Issued.Add(time.Millisecond) }, invalid},
			"to itself":          {func(c *tct.Claims) { c.Subject.AID = s.AID("alice") }, invalid},
			"an attestation":     {func(c *tct.Claims) { c.Grants = []string{"aitp.attestation"} }, invalid},
		} {
			t.Run(name, func(t *testing.T) {
				claims := s.TokenClaims()
				c.change(&claims)
				_, err := tct.Issue(s.Key("alice"), claims)
				testkit.Code(t, c.want, err)
			})
		}
	})
}

func TestGrantsCannotBeChangedFromOutside(t *testing.T) {
	claims := testkit.V03.TokenClaims()
	token := testkit.Must(tct.Issue(testkit.V03.Key("alice"), claims))
	claims.Grants[0], token.Grants()[1] = "admin", "admin"
	assert.NotContains(t, token.Grants(), "admin")
	assert.Contains(t, token.Grants(), "read")
}

func TestTrap12OnlyA03VoucherCanBeWithheld(t *testing.T) {
	testkit.Each(t, func(t *testing.T, s testkit.Suite) {
		claims := s.TokenClaims()
		claims.Delegable = false
		assert.Equal(t, testkit.Pick(s, s.Token().Voucher(), ""), testkit.Must(tct.Issue(s.Key("alice"), claims)).Voucher())
	})
}

func TestNoVerbPrintsAToken(t *testing.T) {
	testkit.Each(t, func(t *testing.T, s testkit.Suite) {
		token, verifier := s.Token(), verifierOf(s)
		presented := testkit.Must(verifier.Verify(token.Encoded(), testkit.Now))
		var shown bytes.Buffer
		for _, value := range []any{token, *token, struct{ hidden *tct.Token }{token}, presented, verifier} {
			shown.WriteString(testkit.Printed(value))
			slog.New(slog.NewJSONHandler(&shown, nil)).Info("", "token", value)
		}
		assert.Contains(t, shown.String(), "token "+token.ID())
		for _, secret := range []string{token.Encoded(), token.Voucher()} {
			signature := secret[len(secret)-20:]
			if s.Revision == aitp.V01 {
				signature = testkit.Get[string](secret, "signature")
			}
			assert.NotContains(t, shown.String(), signature)
			assert.NotContains(t, shown.String(), hex.EncodeToString([]byte(signature)))
		}
	})
}

func TestPermits(t *testing.T) {
	grants := []string{"read", "pay#pop_required", "both", "both#pop_required", "files.*"}
	for capability, want := range map[string]struct{ allowed, challenge bool }{
		"read": {true, false}, "read#pop_required": {true, true}, "pay": {true, true}, "pay#pop_required": {true, true},
		"both": {true, true}, "READ": {}, "read.all": {}, "files.open": {}, "": {},
	} {
		allowed, challenge := tct.Permits(grants, capability)
		assert.Equal(t, want.allowed, allowed, capability)
		assert.Equal(t, want.challenge, challenge, capability)
	}
}
