package interop

import (
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/aitp-go/aitp/aid"
	"github.com/aitp-go/aitp/denylist"
	"github.com/aitp-go/aitp/ext/bundle"
	"github.com/aitp-go/aitp/internal/testkit"
	"github.com/aitp-go/aitp/manifest"
	"github.com/aitp-go/aitp/tct"
)

var session = testkit.ID(7)

func TestTheSDKVerifiesOurBundle(t *testing.T) {
	each(t, pairings03, func(t *testing.T, p pairing) {
		ours, sdk := p.start(t)
		bob := ours.bob(p.ours)
		bobs := bob.shake(ours.url())
		sdks := testkit.Must(tct.Verify(sdk.shake(ours, goRead).Artefact, tct.Expect{
			Revision: p.ours.Revision, Issuer: ours.key.PublicKey(), Holder: sdk.key.AID(), Now: time.Now(),
		}))
		document, err := bundle.Sign(ours.key, bundle.Claims{Session: session, Issued: time.Now(), Tokens: []*tct.Token{bobs, sdks}})
		require.NoError(t, err)

		o := order{URL: ours.url(), Artefact: string(document)}
		assert.ElementsMatch(t, []aid.AID{bob.AID(), sdk.key.AID()}, sdk.do("verify_bundle", o).Members)
		ours.revoke(bobs.ID())
		assert.Equal(t, []aid.AID{sdk.key.AID()}, sdk.do("verify_bundle", o).Members)

		o.Artefact = testkit.Tamper(o.Artefact, testkit.Set("session_bundle.session_id", testkit.ID(8)))
		_, err = sdk.try("verify_bundle", o)
		assert.ErrorContains(t, err, "signature")
	})
}

func TestWeVerifyTheSDKsBundle(t *testing.T) {
	each(t, pairings03, func(t *testing.T, p pairing) {
		ours, bob := startOurs(t, p.ours, "ours", "https"), startOurs(t, p.ours, "bob", "https")
		sdk := startSDK(t, p.theirs, "sdk", nil, ours, bob)
		ours.trust(sdk.key.AID(), sdk.url)
		bob.trust(sdk.key.AID(), sdk.url)
		bobs := bob.shake(sdk.url)
		tokens := map[aid.AID]string{ours.AID(): ours.shake(sdk.url).Encoded(), bob.AID(): bobs.Encoded()}

		b, err := bundle.Verify([]byte(sdk.do("sign_bundle", order{JTI: session, Tokens: tokens}).Artefact), bundle.Expect{
			Self: ours.AID(), Now: time.Now(),
			Resolve: func(aid.AID) (*manifest.Manifest, error) { return ours.manifestAt(sdk.url), nil },
		})
		require.NoError(t, err)
		assert.Equal(t, session, b.Session())
		roster := func() (ids []aid.AID) {
			members, err := b.Members(ours.listOf(sdk.url), denylist.Policy{}, time.Now())
			require.NoError(t, err)
			for _, m := range members {
				ids = append(ids, m.AID)
			}
			return ids
		}

		assert.ElementsMatch(t, []aid.AID{ours.AID(), bob.AID()}, roster())
		sdk.do("revoke", order{JTI: bobs.ID()})
		assert.Equal(t, []aid.AID{ours.AID()}, roster())
	})
}
