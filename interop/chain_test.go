package interop

import (
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/aitp-go/aitp"
	"github.com/aitp-go/aitp/aid"
	"github.com/aitp-go/aitp/delegation"
	"github.com/aitp-go/aitp/internal/testkit"
	"github.com/aitp-go/aitp/manifest"
	"github.com/aitp-go/aitp/tct"
)

func hopTo(to aid.AID, id int, scope ...string) delegation.HopClaims {
	return delegation.HopClaims{Claims: delegation.Claims{To: to, Scope: scope}, ID: testkit.ID(id)}
}

func TestTheSDKHonoursOurChain(t *testing.T) {
	each(t, pairings03, func(t *testing.T, p pairing) {
		ours, sdk := p.start(t)
		carol, dave := startOurs(t, p.theirs, "carol", "https"), p.ours.AID("dave")
		first, err := delegation.StartChain(ours.key, ours.shake(sdk.url), hopTo(carol.AID(), 1, sdkRead, sdkWrite))
		require.NoError(t, err)
		chain, err := delegation.ExtendChain(carol.key, first, hopTo(dave, 2, sdkRead), time.Now())
		require.NoError(t, err)

		o := order{Artefact: chain}
		for _, hop := range []*ourPeer{ours, carol} {
			o.Manifests = append(o.Manifests, string(hop.fetch(hop.url()+manifest.Path)))
		}
		checkDelegatedToken(t, sdk, sdk.do("honour_chain", o), aitp.V03, dave)

		_, err = sdk.try("honour", o)
		assert.ErrorContains(t, err, "multi-hop delegation is not supported")
		sdk.do("revoke", order{JTI: testkit.ID(1)})
		_, err = sdk.try("honour_chain", o)
		assert.ErrorContains(t, err, string(aitp.ErrDelegationSourceTCTRevoked))
	})
}

// verifyChain redeems a chain at p, for a presenter that has proved its key.
func (p *ourPeer) verifyChain(encoded string, presenter aid.AID) (delegation.Delegation, error) {
	presented, err := delegation.VerifyChain(encoded,
		delegation.Expect{Revisions: p.config.Revisions, Issuer: p.key.PublicKey(), Now: time.Now(), Revoked: notRevoked},
		delegation.ChainPolicy{Revoked: func(delegation.Hop) (bool, error) { return false, nil }})
	if err != nil {
		return delegation.Delegation{}, err
	}
	return presented.Prove(tct.Proof{Channel: presenter}, time.Now())
}

// The SDK verifies chains but cannot make one: its delegation has no ID, and it
// delegates only from a voucher.
func TestTheSDKMakesOnlyOneHop(t *testing.T) {
	each(t, pairings03, func(t *testing.T, p pairing) {
		ours, sdk := p.start(t)
		carol := p.ours.Key("carol")
		sdk.shake(ours, goRead)
		single := sdk.do("delegate", order{AID: carol.AID(), Grants: []string{goRead}}).Artefact
		d, err := ours.verifyChain(single, carol.AID())
		require.NoError(t, err)
		assert.Equal(t, sdk.key.AID(), d.Delegator)
		assert.NotContains(t, testkit.Body(single), "jti")

		bob := ours.bob(p.ours)
		given := testkit.Must(delegation.StartChain(bob.key, bob.shake(ours.url()), hopTo(sdk.key.AID(), 1, goRead)))
		_, err = sdk.try("delegate", order{Artefact: given, AID: carol.AID(), Grants: []string{goRead}})
		assert.ErrorContains(t, err, "delegation build failed")
	})
}

// A hopOrder is Hop in peers/chain.py.
type hopOrder struct {
	Seed  string        `json:"seed"`
	Suite aid.Algorithm `json:"suite"`
	From  aid.AID       `json:"iss"`
	To    aid.AID       `json:"sub"`
	ID    string        `json:"jti"`
	Scope []string      `json:"scope"`
}

func TestWeHonourAChainSignedByTheVerifier(t *testing.T) {
	each(t, pairings03, func(t *testing.T, p pairing) {
		ours := startOurs(t, p.ours, "ours", "https")
		bob, carol, dave := ours.bob(p.theirs), p.ours.AID("carol"), p.theirs.AID("dave")
		source := bob.shake(ours.url())
		chain := start(t, command(t, "sdk-0.3/bin/python", "peers/chain.py", source.Voucher())).exchange(marshal([]hopOrder{
			{seedOf("bob"), p.theirs.Algorithm, bob.AID(), carol, testkit.ID(1), []string{goRead, goWrite}},
			{seedOf("carol"), p.ours.Algorithm, carol, dave, testkit.ID(2), []string{goRead}},
		}))

		d, err := ours.verifyChain(chain, dave)
		require.NoError(t, err)
		assert.Equal(t, source.ID(), d.Source)
		assert.Equal(t, []string{goRead}, d.Scope)
		assert.Len(t, d.Hops, 2)
	})
}
