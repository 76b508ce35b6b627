package interop

import (
	"sync/atomic"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/aitp-go/aitp"
	"github.com/aitp-go/aitp/peer"
)

func TestTheSDKReadsOurRevocationList(t *testing.T) {
	each(t, pairings03, func(t *testing.T, p pairing) {
		ours, sdk := p.start(t)
		first, second := sdk.shake(ours, goRead), sdk.shake(ours, goRead)
		ours.revoke(first.JTI)

		_, err := sdk.try("check", order{URL: ours.url(), Artefact: first.Artefact, Grants: first.Grants})
		assert.ErrorContains(t, err, string(aitp.ErrTCTRevoked))
		assert.Equal(t, second, sdk.held(ours))
	})
}

// Our client finds the SDK's list from its manifest, keeps a token that is not
// on it, and replaces one that is.
func TestWeReadTheSDKsRevocationList(t *testing.T) {
	each(t, pairings03, func(t *testing.T, p pairing) {
		const maxAge = time.Minute
		ours, sdk := p.start(t)
		var skew atomic.Int64
		ours.update(func(c *peer.Config) {
			c.Revocation.MaxAge = maxAge
			c.Now = func() time.Time { return time.Now().Add(time.Duration(skew.Load())) }
		})
		// Only our clock can be moved, so it swings about the SDK's: the last
		// check is then too old, and the SDK's list is not.
		tokenUsedAt := func(offset time.Duration) string {
			skew.Store(int64(offset))
			seen, err := decode[result](ours.Client(), request(t, sdk.url+"/resource", nil))
			require.NoError(t, err)
			return seen.JTI
		}

		first := tokenUsedAt(-2 * maxAge)
		sdk.do("revoke", order{JTI: "550e8400-e29b-41d4-a716-446655440000"})
		assert.Equal(t, first, tokenUsedAt(0))

		sdk.do("revoke", order{JTI: first})
		assert.True(t, ours.listOf(sdk.url).Contains(first))
		assert.NotEqual(t, first, tokenUsedAt(-2*maxAge))
	})
}
