package denylist_test

import (
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/aitp-go/aitp"
	"github.com/aitp-go/aitp/denylist"
	"github.com/aitp-go/aitp/internal/testkit"
)

type cases = testkit.Artefacts

func read(s testkit.Suite, document string) (*denylist.List, error) {
	return denylist.Verify([]byte(document), s.Key("alice").PublicKey(), s.Revision)
}

func list(s testkit.Suite, published int, ids ...string) *denylist.List {
	return testkit.Must(read(s, s.List(at(published), ids...)))
}

func TestSignThenVerify(t *testing.T) {
	testkit.Each(t, func(t *testing.T, s testkit.Suite) {
		l := list(s, 0, testkit.ID(1))
		entries := []denylist.Entry{{ID: testkit.ID(1), Revoked: at(0), Reason: "superseded"}}
		assert.Equal(t, denylist.Claims{Revision: s.Revision, Published: at(0), Expires: at(3600), Entries: entries}, l.Claims())
		assert.Equal(t, s.AID("alice"), l.Issuer())
		assert.True(t, l.Contains(testkit.ID(1)))
		assert.False(t, l.Contains(testkit.ID(2)))
		assert.Equal(t, testkit.Resign(s.Key("alice"), s.List(at(0))), s.List(at(0)), "an empty list is signed too, without its wrapper")
	})
}

func TestVerify(t *testing.T) {
	testkit.Each(t, func(t *testing.T, s testkit.Suite) {
		alice, good, set := s.Key("alice"), s.List(at(0), testkit.ID(1)), testkit.Set
		verify := func(document string) error { _, err := read(s, document); return err }
		cases{"with extensions": testkit.Resign(alice, good, set("extensions", testkit.Object{"x": 1}))}.Expect(t, testkit.OK, verify)
		cases{
			"not JSON":             good[1:],
			"more in the wrapper":  `{"more":1,` + good[1:],
			"the other revision":   testkit.Resign(alice, good, set("version", testkit.Pick(s, aitp.V03, aitp.V01))),
			"no entries":           testkit.Resign(alice, good, testkit.Delete("entries")),
			"an entry without IDs": testkit.Resign(alice, good, set("entries", []testkit.Object{{"revoked_at": 1}})),
			"an issuer of no key":  testkit.Resign(alice, good, set("issuer", testkit.OffCurve)),
		}.Expect(t, aitp.ErrRevocationSnapshotInvalid, verify)
		cases{"unknown member": testkit.Resign(alice, good, set("more", 1))}.Expect(t, s.Unknown(aitp.ErrRevocationSnapshotInvalid), verify)
		cases{
			"entries stripped":     testkit.Tamper(good, set("entries", []string{})),
			"made to look fresh":   testkit.Tamper(good, set("published_at", at(1).Unix())),
			"a third party's":      testkit.Resign(s.Key("bob"), good, set("issuer", s.AID("bob"))),
			"about a third party":  testkit.Resign(alice, good, set("issuer", s.AID("bob"))),
			"signed by a stranger": testkit.Resign(s.Key("bob"), good),
		}.Expect(t, aitp.ErrRevocationSnapshotSignatureInvalid, verify)
		testkit.Code(t, aitp.ErrRevocationSnapshotInvalid, verify(good+strings.Repeat(" ", denylist.MaxListSize)))

		wrapper := testkit.Object{"revocation_list": testkit.Body(good)}
		wrapper["signature"] = testkit.Sign(alice, testkit.Canonical(wrapper))
		cases{"signed in its wrapper": string(testkit.Canonical(wrapper))}.
			Expect(t, testkit.Pick(s, testkit.OK, aitp.ErrRevocationSnapshotSignatureInvalid), verify)
	})
}

func TestAnIDInCapitalsIsStillRevokedAt01(t *testing.T) {
	s := testkit.V01
	entries := []testkit.Object{{"jti": strings.ToUpper(testkit.ID(1)), "revoked_at": 1}}
	l, err := read(s, testkit.Resign(s.Key("alice"), s.List(at(0)), testkit.Set("entries", entries)))
	require.NoError(t, err)
	assert.True(t, l.Contains(testkit.ID(1)))
}

func TestSignRefusesWhatVerifyWould(t *testing.T) {
	const invalid = aitp.ErrRevocationSnapshotInvalid
	for name, c := range map[string]struct {
		change func(*denylist.Claims)
		want   aitp.Code
	}{
		"no revision":       {func(c *denylist.Claims) { c.Revision = "" }, aitp.ErrUnknownVersion},
		"P-256 at 0.1":      {func(c *denylist.Claims) { c.Revision = aitp.V01 }, aitp.ErrUnknownVersion},
		"no publication":    {func(c *denylist.Claims) { c.Published = time.Time{} }, invalid},
		"no expiry":         {func(c *denylist.Claims) { c.Expires = time.Time{} }, invalid},
		"an ID in capitals": {func(c *denylist.Claims) { c.Entries[0].ID = strings.ToUpper(testkit.ID(1)) }, invalid},
		"an undated entry":  {func(c *denylist.Claims) { c.Entries[0].Revoked = time.Time{} }, invalid},
	} {
		t.Run(name, func(t *testing.T) {
			claims := list(testkit.V03P256, 0, testkit.ID(1)).Claims()
			c.change(&claims)
			_, err := denylist.Sign(testkit.V03P256.Key("alice"), claims)
			testkit.Code(t, c.want, err)
		})
	}
}

func TestAnOlderListNeverReplacesANewer(t *testing.T) {
	s := testkit.V03
	inOrder := []*denylist.List{nil, list(s, 0), list(s, 0, testkit.ID(1)), list(s, 1)}
	for i, a := range inOrder {
		for j, b := range inOrder {
			assert.Same(t, inOrder[max(i, j)], denylist.Newer(a, b), "%d and %d", i, j)
		}
	}
}

func FuzzVerify(f *testing.F) {
	document := func(s testkit.Suite) string { return s.List(at(0), testkit.ID(1), testkit.ID(2)) }
	testkit.Fuzz(f, "alice", document, read)
}
