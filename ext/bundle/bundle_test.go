package bundle_test

import (
	"encoding/json"
	"errors"
	"fmt"
	"slices"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/aitp-go/aitp"
	"github.com/aitp-go/aitp/aid"
	"github.com/aitp-go/aitp/denylist"
	"github.com/aitp-go/aitp/ext/bundle"
	kit "github.com/aitp-go/aitp/internal/testkit"
	"github.com/aitp-go/aitp/manifest"
	"github.com/aitp-go/aitp/tct"
)

// In these tests alice coordinates bob, whose token ends first, and carol.

var s = kit.V03

func tokens(s kit.Suite) []*tct.Token {
	claims := s.TokenClaims()
	claims.ID, claims.Subject, claims.Expires = kit.ID(2), aid.Name{AID: s.AID("carol"), Tagged: true}, kit.Now.Add(2*time.Hour)
	return []*tct.Token{s.Token(), kit.Must(tct.Issue(s.Key("alice"), claims))}
}

func signed(s kit.Suite) []byte {
	return kit.Must(bundle.Sign(s.Key("alice"), bundle.Claims{Session: kit.ID(9), Issued: kit.Now, Tokens: tokens(s)}))
}

func expect(self aid.AID, coordinator *aid.Key) bundle.Expect {
	m := s.Manifest(coordinator)
	return bundle.Expect{Self: self, Now: kit.Now, Resolve: func(aid.AID) (*manifest.Manifest, error) { return m, nil }}
}

func resigned(key *aid.Key, edits ...kit.Edit) []byte {
	body := kit.Resign(key, kit.Canonical(kit.Decode(signed(s))["session_bundle"]), edits...)
	return kit.Canonical(kit.Object{"session_bundle": json.RawMessage(body)})
}

func second(name string, value any) kit.Edit {
	return func(body kit.Object) { body["participants"].([]any)[1].(kit.Object)[name] = value }
}

func TestRevokedMembersAreDropped(t *testing.T) {
	for _, s := range []kit.Suite{kit.V03, kit.V03P256} {
		b, err := bundle.Verify(signed(s), expect(s.AID("bob"), s.Key("alice")))
		require.NoError(t, err)
		assert.Equal(t, kit.ID(9), b.Session())
		assert.Equal(t, s.AID("alice"), b.Coordinator())
		assert.Equal(t, kit.Now.Add(time.Hour), b.Expires())
		list := func(revoked ...string) *denylist.List {
			return kit.Must(denylist.Verify([]byte(s.List(kit.Now, revoked...)), s.Key("alice").PublicKey(), aitp.V03))
		}
		both := []bundle.Member{{AID: s.AID("bob"), Grants: []string{"read", "write"}}, {AID: s.AID("carol"), Grants: []string{"read", "write"}}}
		assert.Equal(t, both, kit.Must(b.Members(list(), denylist.Policy{}, kit.Now)))
		assert.Equal(t, both[:1], kit.Must(b.Members(list(kit.ID(2)), denylist.Policy{}, kit.Now)))
		assert.True(t, kit.Must(b.Members(nil, denylist.Policy{Mode: denylist.FailOpen}, kit.Now))[1].Degraded)
		for _, list := range []*denylist.List{list(kit.ID(1)), nil} {
			_, err = b.Members(list, denylist.Policy{}, kit.Now)
			kit.Code(t, aitp.ErrTCTRevoked, err)
		}
		_, err = b.Members(list(), denylist.Policy{}, b.Expires())
		kit.Code(t, aitp.ErrBundleExpired, err)
	}
}

func TestVerify(t *testing.T) {
	alice, eve, carols := s.Key("alice"), s.Key("eve"), tokens(s)[1]
	token := func(key *aid.Key, edits ...kit.Edit) []byte {
		return resigned(alice, second("tct", kit.Resign(key, carols.Encoded(), edits...)))
	}
	for name, c := range map[string]struct {
		document []byte
		want     aitp.Code
	}{
		"extensions":          {resigned(alice, kit.Set("extensions", kit.Object{"x": 1})), kit.OK},
		"not JSON":            {[]byte("{"), aitp.ErrSessionBundleInvalid},
		"too large":           {append(signed(s), slices.Repeat([]byte(" "), bundle.MaxSize)...), aitp.ErrSessionBundleInvalid},
		"beside the wrapper":  {kit.Tamper(signed(s), kit.Set("signature", "x")), aitp.ErrSessionBundleInvalid},
		"no coordinator key":  {resigned(alice, kit.Set("coordinator", kit.OffCurve)), aitp.ErrSessionBundleInvalid},
		"an unknown member":   {resigned(alice, second("role", "chair")), aitp.ErrUnknownField},
		"another version":     {resigned(eve, kit.Set("version", "aitp/0.2"), kit.Set("new", 1)), aitp.ErrBundleVersionMismatch},
		"expired":             {resigned(alice, kit.Set("expires_at", kit.Now.Unix())), aitp.ErrBundleExpired},
		"outlives a token":    {resigned(alice, kit.Set("expires_at", kit.Now.Unix()+3601)), aitp.ErrBundleExpiryWindowInvariant},
		"ends early":          {resigned(alice, kit.Set("expires_at", kit.Now.Unix()+3599)), aitp.ErrBundleExpiryWindowInvariant},
		"empty":               {resigned(alice, kit.Set("participants", []string{})), aitp.ErrBundleEmptyParticipants},
		"another coordinator": {resigned(eve, kit.Set("coordinator", eve.AID())), aitp.ErrKeyResolutionFailed},
		"forged":              {resigned(eve), aitp.ErrBundleInvalidSignature},
		"another's token":     {token(eve, kit.Set("iss", eve.AID())), aitp.ErrBundleCoordinatorIssuerMismatch},
		"another audience":    {resigned(alice, second("aid", eve.AID())), aitp.ErrBundleAudienceMismatch},
		"a forged token":      {token(eve), aitp.ErrBundleParticipantTCTInvalid},
		"an unbound token":    {token(alice, kit.Set("cnf.jkt", eve.AID().Thumbprint())), aitp.ErrBundleParticipantTCTInvalid},
		"a voucher":           {resigned(alice, second("tct", carols.Voucher())), aitp.ErrBundleParticipantTCTInvalid},
		"listed twice":        {resigned(alice, second("aid", s.AID("bob")), second("tct", s.Token().Encoded())), aitp.ErrSessionBundleInvalid},
	} {
		t.Run(name, func(t *testing.T) {
			_, err := bundle.Verify(c.document, expect(s.AID("bob"), alice))
			kit.Code(t, c.want, err)
		})
	}
	e := expect(eve.AID(), alice)
	_, err := bundle.Verify(signed(s), e)
	kit.Code(t, aitp.ErrBundleNotMember, err)
	e.Resolve = func(aid.AID) (*manifest.Manifest, error) { return nil, errors.New("not trusted") }
	_, err = bundle.Verify(signed(s), e)
	kit.Code(t, aitp.ErrKeyResolutionFailed, err)
}

func TestAnUnsetClockIsAnError(t *testing.T) {
	e := expect(s.Key("bob").AID(), s.Key("alice"))
	e.Now = time.Time{}
	_, err := bundle.Verify(signed(s), e)
	require.ErrorContains(t, err, "a bundle needs Expect.Now")
}

func TestSignRefuses(t *testing.T) {
	for cause, change := range map[string]func(*bundle.Claims){
		"UUID":           func(c *bundle.Claims) { c.Session = "1" },
		"needs a member": func(c *bundle.Claims) { c.Tokens = nil },
		"at most":        func(c *bundle.Claims) { c.Tokens = slices.Repeat(c.Tokens, bundle.MaxMembers) },
		"twice":          func(c *bundle.Claims) { c.Tokens[1] = c.Tokens[0] },
		"not aitp/0.3":   func(c *bundle.Claims) { c.Tokens[0] = kit.V01.Token() },
		"is from":        func(c *bundle.Claims) { c.Tokens[0] = kit.V03P256.Token() },
		"has expired":    func(c *bundle.Claims) { c.Issued = kit.Now.Add(time.Hour) },
	} {
		claims := bundle.Claims{Session: kit.ID(9), Issued: kit.Now, Tokens: tokens(s)}
		change(&claims)
		_, err := bundle.Sign(s.Key("alice"), claims)
		assert.ErrorContains(t, err, cause)
	}
}

func TestKnownAnswer(t *testing.T) {
	body := kit.KnownAnswer[kit.Object](t, "signed-examples/session-bundle/kat-keypair-001-bundle.json", "")["session_bundle"].(kit.Object)
	document, coordinator, member := kit.Canonical(kit.Object{"session_bundle": body}), kit.KnownKey(t, "001"), kit.KnownKey(t, "002").AID()
	b, err := bundle.Verify(document, expect(member, coordinator))
	require.NoError(t, err)
	encoded := body["participants"].([]any)[0].(kit.Object)["tct"].(string)
	token := kit.Must(tct.Verify(encoded, tct.Expect{Revision: aitp.V03, Issuer: coordinator.PublicKey(), Holder: member, Now: kit.Now}))
	again, err := bundle.Sign(coordinator, bundle.Claims{Session: b.Session(), Issued: kit.Now, Tokens: []*tct.Token{token}})
	require.NoError(t, err)
	assert.Equal(t, string(document), string(again))
}

// Only another spelling of what the coordinator signed can pass.
func FuzzVerify(f *testing.F) {
	genuine, e := signed(s), expect(s.AID("bob"), s.Key("alice"))
	f.Add(genuine)
	unsigned := func(document []byte) []byte {
		return kit.Canonical(kit.Decode(kit.Tamper(kit.Canonical(kit.Decode(document)), kit.Delete("session_bundle.signature"))))
	}
	f.Fuzz(func(t *testing.T, document []byte) {
		if _, err := bundle.Verify(document, e); err != nil {
			require.NotEmpty(t, aitp.CodeOf(err))
		} else {
			require.Equal(t, unsigned(genuine), unsigned(document))
		}
	})
}

func Example() {
	// A coordinator has these from its handshakes with bob and carol.
	key, own, issued := s.Key("alice"), s.Manifest(s.Key("alice")), tokens(s)
	document, _ := bundle.Sign(key, bundle.Claims{Session: "5f0c1c52-0000-4000-8000-000000000001", Issued: kit.Now, Tokens: issued})

	b, _ := bundle.Verify(document, bundle.Expect{
		Self: s.AID("bob"), Now: kit.Now,
		Resolve: func(aid.AID) (*manifest.Manifest, error) { return own, nil }, // bob trusts one coordinator
	})

	// The coordinator has since revoked carol's token.
	list, _ := denylist.Verify([]byte(s.List(kit.Now, issued[1].ID())), own.PublicKey(), aitp.V03)
	members, _ := b.Members(list, denylist.Policy{}, kit.Now)
	fmt.Println(len(members), members[0].AID == s.AID("bob"))
	// Output: 1 true
}
