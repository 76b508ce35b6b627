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

func TestTheSDKHonoursOurDelegation(t *testing.T) {
	each(t, allPairings, func(t *testing.T, p pairing) {
		ours, sdk := p.start(t)
		carol := p.ours.AID("carol")
		encoded, err := ours.Delegate(t.Context(), sdk.url, delegation.Claims{To: carol, Scope: []string{sdkRead}})
		require.NoError(t, err)

		o := order{Artefact: encoded, Manifests: []string{string(ours.fetch(ours.url() + manifest.Path))}}
		checkDelegatedToken(t, sdk, sdk.do("honour", o), p.ours.Revision, carol)

		o.Artefact = testkit.Resign(ours.key, encoded, testkit.Set("scope", []string{"admin"}))
		_, err = sdk.try("honour", o)
		assert.ErrorContains(t, err, "scope")
	})
}

// checkDelegatedToken verifies what the SDK issued for a delegation of sdkRead.
func checkDelegatedToken(t *testing.T, sdk *sdkPeer, issued result, rev aitp.Revision, holder aid.AID) {
	t.Helper()
	token, err := tct.Verify(issued.Artefact, tct.Expect{Revision: rev, Issuer: sdk.key.PublicKey(), Holder: holder, Now: time.Now()})
	require.NoError(t, err)
	assert.Equal(t, []string{sdkRead}, token.Grants())
}

func TestWeHonourTheSDKsDelegation(t *testing.T) {
	each(t, allPairings, func(t *testing.T, p pairing) {
		ours, sdk := p.start(t)
		carol := startOurs(t, p.ours, "carol", "https")
		carol.trust(ours.AID(), ours.url())
		source := sdk.shake(ours, goRead, goWrite)
		encoded := sdk.do("delegate", order{AID: carol.AID(), Grants: []string{goRead}}).Artefact
		call := func() (result, error) {
			return decode[result](carol.DelegatedClient(encoded), request(t, ours.url()+"/resource", nil))
		}

		caller, err := call()
		require.NoError(t, err)
		assert.Equal(t, carol.AID(), caller.AID)
		assert.Equal(t, []string{goRead}, caller.Grants)

		ours.revoke(source.JTI)
		_, err = call()
		testkit.Code(t, aitp.ErrDelegationSourceTCTRevoked, err)
	})
}

func TestTheSDKRedeemsOurDelegation(t *testing.T) {
	each(t, pairings03, func(t *testing.T, p pairing) {
		ours, sdk := p.start(t)
		bob := ours.bob(p.ours)
		encoded, err := bob.Delegate(t.Context(), ours.url(), delegation.Claims{To: sdk.key.AID(), Scope: []string{goRead}})
		require.NoError(t, err)

		sdk.do("redeem", order{URL: ours.url(), AID: ours.AID(), Artefact: encoded})
		held := sdk.held(ours)
		assert.Equal(t, []string{goRead}, held.Grants)
		checkOurToken(t, ours, sdk, held)
	})
}
