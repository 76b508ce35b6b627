package delegation_test

import (
	"crypto/sha256"
	"errors"
	"fmt"
	"strconv"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/aitp-go/aitp"
	"github.com/aitp-go/aitp/aid"
	"github.com/aitp-go/aitp/delegation"
	kit "github.com/aitp-go/aitp/internal/testkit"
	"github.com/aitp-go/aitp/tct"
)

// In these tests alice issues to bob, who delegates to carol, and she to dave.

func hopTo(s kit.Suite, name string, id int) delegation.HopClaims {
	claims := delegation.Claims{To: s.AID(name), Scope: []string{"read"}, Expires: kit.Now.Add(30 * time.Minute)}
	return delegation.HopClaims{Claims: claims, ID: kit.ID(id), ManifestURL: "https://example.com/" + strconv.Itoa(id)}
}

func twoHops(s kit.Suite) (first, second string) {
	first = kit.Must(delegation.StartChain(s.Key("bob"), s.Token(), hopTo(s, "carol", 2)))
	return first, kit.Must(delegation.ExtendChain(s.Key("carol"), first, hopTo(s, "dave", 3), kit.Now))
}

// A chainVerifier is alice, with a note of each lookup.
type chainVerifier struct {
	delegation.Expect
	delegation.ChainPolicy
	revoked map[string]aid.AID // who revoked each ID
	lookups int
}

func newChainVerifier(issuer *aid.Key) *chainVerifier {
	v := &chainVerifier{revoked: map[string]aid.AID{}}
	v.Expect = delegation.Expect{
		Revisions: kit.Revisions, Issuer: issuer.PublicKey(), Now: kit.Now,
		Revoked: func(id string) (bool, error) { v.lookups++; return v.revoked[id] == issuer.AID(), nil },
	}
	v.ChainPolicy.Revoked = func(h delegation.Hop) (bool, error) { v.lookups++; return v.revoked[h.ID] == h.From, nil }
	return v
}

func (v *chainVerifier) verify(encoded string) (delegation.Delegation, error) {
	presented, err := delegation.VerifyChain(encoded, v.Expect, v.ChainPolicy)
	if err != nil {
		return delegation.Delegation{}, err
	}
	return presented.Prove(tct.Proof{Channel: presented.Possession().Holder}, v.Now)
}

// overChain points a hop at other entries, with their right hash.
func overChain(entries ...string) kit.Edit {
	digest := func(data []byte) string { sum := sha256.Sum256(data); return kit.B64.EncodeToString(sum[:]) }
	digests := []string{}
	for _, entry := range entries {
		digests = append(digests, digest([]byte(entry)))
	}
	return func(body kit.Object) { body["chain"], body["chain_hash"] = entries, digest(kit.Canonical(digests)) }
}

func TestChain(t *testing.T) {
	for _, s := range []kit.Suite{kit.V03, kit.V03P256} {
		first, second := twoHops(s)
		v := newChainVerifier(s.Key("alice"))
		d, err := v.verify(second)
		require.NoError(t, err)
		hops := []delegation.Hop{{From: s.AID("bob"), HopClaims: hopTo(s, "carol", 2)}, {From: s.AID("carol"), HopClaims: hopTo(s, "dave", 3)}}
		assert.Equal(t, delegation.Delegation{
			Revision: aitp.V03, Delegator: s.AID("bob"), Delegatee: aid.Name{AID: s.AID("dave")},
			Scope: []string{"read"}, Expires: kit.Now.Add(30 * time.Minute), Source: kit.ID(1), Hops: hops,
		}, d)

		presented := kit.Must(delegation.VerifyChain(second, v.Expect, v.ChainPolicy))
		assert.Equal(t, presented.Possession(), kit.Must(delegation.ReceiveChain(second, s.AID("dave"), kit.Now)))
		_, err = presented.Prove(tct.Proof{Channel: s.AID("carol")}, kit.Now)
		kit.Code(t, aitp.ErrDelegationPoPFailed, err)

		drawn := kit.Must(delegation.DescribeChain(second))
		assert.Equal(t, hops, drawn[1:])
		assert.Equal(t, []string{"read", "write"}, drawn[0].Scope)
		assert.Equal(t, s.AID("alice"), drawn[0].From)
		assert.Equal(t, hops[:1], kit.Must(v.verify(first)).Hops)
	}
}

func TestChainsAreRefusedUnlessOptedIn(t *testing.T) {
	first, second := twoHops(kit.V03)
	e := newChainVerifier(kit.V03.Key("alice")).Expect
	_, err := delegation.Verify(first, e)
	kit.Code(t, aitp.ErrUnknownField, err)
	_, err = delegation.Verify(second, e)
	kit.Code(t, aitp.ErrDelegationMultihopNotSupported, err)
}

func TestChainVerifierTakesCoreDelegations(t *testing.T) {
	kit.Each(t, func(t *testing.T, s kit.Suite) {
		d, err := newChainVerifier(s.Key("alice")).verify(s.Delegation())
		require.NoError(t, err)
		assert.Empty(t, d.Hops)
		_, err = delegation.ReceiveChain(s.Delegation(), s.AID("carol"), kit.Now)
		require.NoError(t, err)
		_, err = delegation.ExtendChain(s.Key("carol"), s.Delegation(), hopTo(s, "dave", 3), kit.Now)
		kit.Code(t, kit.Pick(s, aitp.ErrDelegationMultihopNotSupported, aitp.ErrPolicyViolation), err)
	})
}

func TestBrokenChainCausesNoLookup(t *testing.T) {
	const broken, invalid = aitp.ErrDelegationInvalidVoucher, aitp.ErrDelegationInvalidSignature
	s := kit.V03
	first, second := twoHops(s)
	outer := func(edits ...kit.Edit) string { return kit.Resign(s.Key("carol"), second, edits...) }
	inner := func(edits ...kit.Edit) string { return outer(overChain(kit.Resign(s.Key("bob"), first, edits...))) }
	later, eve := kit.Now.Add(31*time.Minute).Unix(), s.AID("eve")
	for name, c := range map[string]struct {
		encoded string
		want    aitp.Code
	}{
		"too long":               {outer(overChain(first, first)), aitp.ErrDelegationHopLimitExceeded},
		"another hash":           {outer(kit.Set("chain_hash", eve.Identifier())), aitp.ErrDelegationChainHashMismatch},
		"no hash":                {outer(kit.Delete("chain_hash")), aitp.ErrDelegationChainHashMismatch},
		"a hash without a chain": {kit.Resign(s.Key("bob"), first, kit.Set("chain_hash", eve.Identifier())), invalid},
		"truncated":              {outer(kit.Delete("chain"), kit.Delete("chain_hash")), invalid},
		"forged outer":           {kit.Resign(s.Key("eve"), second), invalid},
		"forged inner":           {outer(overChain(kit.Resign(s.Key("eve"), first))), invalid},
		"a token as a hop":       {outer(overChain(s.Token().Encoded())), aitp.ErrTokenTypMismatch},
		"another version":        {inner(kit.Set("ver", "aitp/0.2")), aitp.ErrUnknownVersion},
		"an unknown claim":       {inner(kit.Set("admin", true)), aitp.ErrUnknownField},
		"inner audience":         {inner(kit.Set("aud", eve)), aitp.ErrDelegationAudienceMismatch},
		"to itself":              {outer(kit.Set("sub", s.AID("carol"))), invalid},
		"another cnf":            {inner(kit.Set("cnf.jkt", eve.Thumbprint())), broken},
		"no jti":                 {inner(kit.Delete("jti")), broken},
		"a bad jti":              {outer(kit.Set("jti", "7")), invalid},
		"one jti twice":          {outer(kit.Set("jti", kit.ID(2))), broken},
		"no voucher":             {inner(kit.Delete("voucher")), broken},
		"a forged voucher":       {inner(kit.Set("voucher", kit.Resign(s.Key("eve"), s.Token().Voucher()))), broken},
		"two vouchers":           {outer(kit.Set("voucher", s.Token().Voucher())), broken},
		"spliced":                {kit.Resign(s.Key("eve"), second, kit.Set("iss", eve)), broken},
		"a false prefix":         {inner(overChain(first)), broken},
		"expired":                {outer(kit.Set("exp", kit.Now.Unix())), aitp.ErrDelegationExpired},
		"outlives the hop":       {outer(kit.Set("exp", later)), aitp.ErrDelegationExpired},
		"outlives the token":     {inner(kit.Set("exp", later+3600)), aitp.ErrDelegationExpired},
		"a grant added back":     {outer(kit.Set("scope", []string{"write"})), aitp.ErrDelegationScopeExceeded},
		"a grant never given":    {inner(kit.Set("scope", []string{"read", "admin"})), aitp.ErrDelegationScopeExceeded},
	} {
		t.Run(name, func(t *testing.T) {
			v := newChainVerifier(s.Key("alice"))
			if kit.Body(c.encoded)["chain"] != nil {
				v.Resolve = func(id aid.AID) (*aid.PublicKey, error) { v.lookups++; return id.PublicKey() }
			}
			_, err := v.verify(c.encoded)
			kit.Code(t, c.want, err)
			assert.Zero(t, v.lookups)
		})
	}
}

func TestEachHopIsRevokedByItsOwnIssuer(t *testing.T) {
	s := kit.V03
	_, second := twoHops(s)
	issuers := []string{"alice", "bob", "carol"}
	for id := range issuers {
		for by, name := range issuers {
			v, want := newChainVerifier(s.Key("alice")), kit.OK
			if v.revoked[kit.ID(id+1)] = s.AID(name); by == id {
				want = aitp.ErrDelegationSourceTCTRevoked
			}
			_, err := v.verify(second)
			kit.Code(t, want, err)
		}
	}
}

func TestChainLookupsFailClosed(t *testing.T) {
	s, down := kit.V03, errors.New("down")
	_, second := twoHops(s)
	for want, change := range map[error]func(*chainVerifier){
		down: func(v *chainVerifier) {
			v.ChainPolicy.Revoked = func(delegation.Hop) (bool, error) { return false, down }
		},
		aitp.ErrKeyResolutionFailed: func(v *chainVerifier) {
			v.Resolve = func(aid.AID) (*aid.PublicKey, error) { return s.Key("bob").PublicKey(), nil }
		},
	} {
		v := newChainVerifier(s.Key("alice"))
		change(v)
		_, err := v.verify(second)
		assert.ErrorIs(t, err, want)
	}
	_, err := delegation.VerifyChain(second, newChainVerifier(s.Key("alice")).Expect, delegation.ChainPolicy{})
	assert.ErrorContains(t, err, "ChainPolicy.Revoked")
}

func TestLongestChain(t *testing.T) {
	s, holder := kit.V03P256, "carol"
	chain, _ := twoHops(s)
	for hops := 3; hops <= delegation.MaxHops; hops++ {
		next := "agent" + strconv.Itoa(hops)
		chain, holder = kit.Must(delegation.ExtendChain(s.Key(holder), chain, hopTo(s, next, hops), kit.Now)), next
		v := newChainVerifier(s.Key("alice"))
		v.MaxHops = hops
		assert.Len(t, kit.Must(v.verify(chain)).Hops, hops-1)
		v.MaxHops--
		_, err := v.verify(chain)
		kit.Code(t, aitp.ErrDelegationHopLimitExceeded, err)
	}
	assert.Greater(t, len(chain)*7/3, 64<<10, "another hop would fit")
	_, err := delegation.ExtendChain(s.Key(holder), chain, hopTo(s, "eve", 99), kit.Now)
	kit.Code(t, aitp.ErrDelegationHopLimitExceeded, err)
}

func TestExtendChainOnlyNarrows(t *testing.T) {
	s := kit.V03
	first, _ := twoHops(s)
	for want, change := range map[string]func(*delegation.HopClaims){
		"not among":   func(c *delegation.HopClaims) { c.Scope = []string{"write"} },
		"must expire": func(c *delegation.HopClaims) { c.Expires = c.Expires.Add(time.Second) },
		"third agent": func(c *delegation.HopClaims) { c.To = s.AID("alice") },
		"two hops":    func(c *delegation.HopClaims) { c.ID = kit.ID(2) },
		"UUID":        func(c *delegation.HopClaims) { c.ID = "" },
		"https":       func(c *delegation.HopClaims) { c.ManifestURL = "http://example.com" },
	} {
		claims := hopTo(s, "dave", 3)
		change(&claims)
		_, err := delegation.ExtendChain(s.Key("carol"), first, claims, kit.Now)
		assert.ErrorContains(t, err, want)
	}
	_, err := delegation.ExtendChain(s.Key("eve"), first, hopTo(s, "dave", 3), kit.Now)
	kit.Code(t, aitp.ErrDelegationPoPFailed, err)
	_, err = delegation.StartChain(kit.V01.Key("bob"), kit.V01.Token(), hopTo(s, "carol", 2))
	kit.Code(t, aitp.ErrDelegationMultihopNotSupported, err)
}

func TestChainKnownAnswer(t *testing.T) {
	vector := kit.KnownAnswer[struct {
		Chain []string
		Outer string `json:"outer_delegation_jws"`
	}](t, "jcs-sha256.json", "kat-multihop-chain-001")
	d, err := newChainVerifier(kit.KnownKey(t, "001")).verify(vector.Outer)
	require.NoError(t, err)
	again, err := delegation.ExtendChain(kit.KnownKey(t, "003"), vector.Chain[0], d.Hops[1].HopClaims, kit.Now)
	require.NoError(t, err)
	assert.Equal(t, vector.Outer, again)
}

// Whatever carol signs, she passes on no more than bob gave her.
func FuzzVerifyChain(f *testing.F) {
	s := kit.V03
	_, second := twoHops(s)
	alice, carol := s.Key("alice"), s.Key("carol")
	f.Add(string(kit.Canonical(kit.Body(second))))
	f.Fuzz(func(t *testing.T, claims string) {
		encoded := kit.JWS(carol, `{"alg":"EdDSA","typ":"aitp-delegation+jwt"}`, claims)
		drawn, drawErr := delegation.DescribeChain(encoded)
		d, err := newChainVerifier(alice).verify(encoded)
		if err != nil {
			require.NotEmpty(t, aitp.CodeOf(err))
			return
		}
		require.NoError(t, drawErr)
		require.Equal(t, drawn[1:], d.Hops)
		require.Equal(t, []string{"read"}, d.Scope)
		require.False(t, d.Expires.After(kit.Now.Add(30*time.Minute)))
	})
}

func ExampleExtendChain() {
	alice, _ := aid.Generate(aid.Ed25519)
	bob, _ := aid.Generate(aid.Ed25519)
	carol, _ := aid.Generate(aid.Ed25519)
	dave, _ := aid.Generate(aid.Ed25519)
	now := time.Now()
	token, _ := tct.Issue(alice, tct.Claims{
		Revision: aitp.V03, ID: "5f0c1c52-0000-4000-8000-000000000001", Subject: aid.Name{AID: bob.AID()},
		Grants: []string{"read", "write", "pay"}, Issued: now, Expires: now.Add(time.Hour), Delegable: true,
	})

	first, _ := delegation.StartChain(bob, token, delegation.HopClaims{
		ID: "5f0c1c52-0000-4000-8000-000000000002", Claims: delegation.Claims{To: carol.AID(), Scope: []string{"read", "write"}},
	})
	second, _ := delegation.ExtendChain(carol, first, delegation.HopClaims{
		ID: "5f0c1c52-0000-4000-8000-000000000003", Claims: delegation.Claims{To: dave.AID(), Scope: []string{"read"}},
	}, now)

	hops, _ := delegation.DescribeChain(second)
	for _, hop := range hops {
		fmt.Println(hop.Scope)
	}
	// Output:
	// [read write pay]
	// [read write]
	// [read]
}
