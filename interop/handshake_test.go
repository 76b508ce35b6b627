package interop

import (
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/aitp-go/aitp"
	"github.com/aitp-go/aitp/internal/testkit"
	"github.com/aitp-go/aitp/peer"
)

func TestWeInitiateWithTheSDK(t *testing.T) {
	each(t, allPairings, func(t *testing.T, p pairing) {
		ours, sdk := p.start(t)
		weInitiate(t, ours, sdk)
	})
}

func TestTheSDKInitiates(t *testing.T) {
	each(t, allPairings, func(t *testing.T, p pairing) {
		ours, sdk := p.start(t)
		theyInitiate(t, ours, sdk)
	})
}

// weInitiate shakes hands, and has both tokens verified by holder and issuer.
// At aitp/0.3 the SDK challenges our client.
func weInitiate(t *testing.T, ours *ourPeer, sdk *sdkPeer) {
	token := ours.shake(sdk.url)
	assert.Equal(t, sdk.key.AID(), token.Issuer())
	assert.ElementsMatch(t, []string{sdkRead, sdkWrite}, token.Grants())

	seen, err := decode[result](ours.Client(), request(t, sdk.url+"/resource", nil))
	require.NoError(t, err)
	assert.Equal(t, token.ID(), seen.JTI)

	checkOurToken(t, ours, sdk, sdk.held(ours))
}

func theyInitiate(t *testing.T, ours *ourPeer, sdk *sdkPeer) {
	held := sdk.shake(ours, goRead, "never.offered")
	assert.Equal(t, []string{goRead}, held.Grants)
	checkOurToken(t, ours, sdk, held)
}

// checkOurToken presents the token that the SDK holds, as the SDK wrote it out.
func checkOurToken(t *testing.T, ours *ourPeer, sdk *sdkPeer, held result) {
	t.Helper()
	assert.Equal(t, ours.AID(), held.AID)
	caller, err := ours.present(sdk.key, held.Artefact)
	require.NoError(t, err)
	assert.Equal(t, sdk.key.AID(), caller.AID)
	assert.Equal(t, held.JTI, caller.JTI)

	forged := testkit.Tamper(held.Artefact, testkit.Set("grants", []string{"admin"}))
	_, err = sdk.try("check", order{URL: ours.url(), Artefact: forged, Grants: []string{"admin"}})
	assert.ErrorContains(t, err, "signature")
}

func TestWeRefuseAnSDKThatNoRuleTrusts(t *testing.T) {
	each(t, allPairings[:2], func(t *testing.T, p pairing) {
		ours, sdk := p.start(t)
		ours.update(func(c *peer.Config) { c.Trust = nil })
		_, err := sdk.try("shake", order{URL: ours.url(), Grants: []string{peer.Ping}})
		assert.ErrorContains(t, err, string(aitp.ErrIdentityFailed))
	})
}

func TestWeReportTheSDKsRefusal(t *testing.T) {
	each(t, pairings03[:1], func(t *testing.T, p pairing) {
		_, sdk := p.start(t)
		stranger := startOurs(t, p.ours, "stranger", "https")
		stranger.trust(sdk.key.AID(), sdk.url)
		_, err := stranger.Handshake(t.Context(), sdk.url)
		testkit.Code(t, aitp.ErrIdentityFailed, err)
	})
}

func TestTheSDKAnswersOurChallenge(t *testing.T) {
	each(t, pairings03, func(t *testing.T, p pairing) {
		ours, sdk := p.start(t)
		sdk.shake(ours, goRead)
		caller := sdk.do("call", order{URL: ours.url() + "/resource", AID: ours.AID()})
		assert.Equal(t, result{AID: sdk.key.AID(), Grants: []string{goRead}}, caller)
	})
}
