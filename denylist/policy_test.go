package denylist_test

import (
	"testing"
	"time"

	"github.com/stretchr/testify/assert"

	"github.com/aitp-go/aitp"
	"github.com/aitp-go/aitp/denylist"
	"github.com/aitp-go/aitp/internal/testkit"
)

func TestDecide(t *testing.T) {
	testkit.Each(t, func(t *testing.T, s testkit.Suite) {
		q := denylist.Query{Issuer: s.AID("alice"), ID: testkit.ID(1), Grants: []string{"read", "write"}}
		bobs := testkit.Resign(s.Key("bob"), s.List(at(0)), testkit.Set("issuer", s.AID("bob")))
		unusable := map[string]*denylist.List{
			"none":             nil,
			"stale":            list(s, -301),
			"from the future":  list(s, 301),
			"another issuer's": testkit.Must(denylist.Verify([]byte(bobs), s.Key("bob").PublicKey(), s.Revision)),
			"expired":          testkit.Must(read(s, testkit.Resign(s.Key("alice"), s.List(at(-1)), testkit.Set("expires_at", at(0).Unix())))),
		}
		for mode, left := range map[denylist.Mode][]string{
			"": nil, "fail-open": nil, denylist.FailClosed: nil, denylist.SoftFail: {"read"}, denylist.FailOpen: q.Grants,
		} {
			p := denylist.Policy{Mode: mode, Safe: []string{"read", "admin"}}
			for _, published := range []int{-300, 0, 300} {
				assert.Equal(t, denylist.Decision{Grants: q.Grants}, testkit.Must(p.Decide(list(s, published, testkit.ID(2)), q, at(0))))
				_, err := p.Decide(list(s, published, q.ID), q, at(0))
				testkit.Code(t, aitp.ErrTCTRevoked, err)
			}
			for name, l := range unusable {
				decision, err := p.Decide(l, q, at(0))
				assert.Equal(t, denylist.Decision{Grants: left, Degraded: left != nil}, decision, "%s, %q", name, mode)
				assert.Equal(t, left == nil, aitp.CodeOf(err) == aitp.ErrTCTRevoked, "%s, %q", name, mode)
			}
		}
	})
}

func TestMaxAge(t *testing.T) {
	p, l := denylist.Policy{MaxAge: 10 * time.Minute}, list(testkit.V03, 0)
	assert.True(t, p.Usable(l, l.Issuer(), at(600)))
	assert.False(t, p.Usable(l, l.Issuer(), at(601)))
}
