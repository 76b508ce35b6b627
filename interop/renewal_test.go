package interop

import (
	"crypto/rand"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/aitp-go/aitp"
	"github.com/aitp-go/aitp/aid"
	"github.com/aitp-go/aitp/ext/renewal"
	"github.com/aitp-go/aitp/internal/testkit"
	"github.com/aitp-go/aitp/tct"
)

// The SDK's renewal proof signs the bare nonce, where RFC-AITP-0013 §3.1 puts a
// tag, the issuer and the token's ID before it. A handshake makes any peer sign
// a bare nonce, so we cannot follow. These tests show that each side refuses
// the other's request, and accepts it once that one signature is replaced.

// reprove replaces a request's proof with one over prefix and its nonce.
func reprove(key *aid.Key, request []byte, prefix string) []byte {
	nonce := testkit.Must(testkit.B64.DecodeString(testkit.Get[string](request, "pop_nonce")))
	return testkit.Tamper(request, testkit.Set("pop_signature", testkit.Sign(key, append([]byte(prefix), nonce...))))
}

func TestTheSDKsRenewalDiffersOnlyInItsProof(t *testing.T) {
	each(t, pairings03, func(t *testing.T, p pairing) {
		ours, sdk := p.start(t)
		current := sdk.shake(ours, goRead)
		asked := []byte(sdk.do("ask_renewal", order{}).Artefact)
		issuer := renewal.Issuer{
			Key: ours.key, Manifest: ours.manifestAt(ours.url()), Rand: rand.Reader,
			Revoked: notRevoked, Record: func(*tct.Token) error { return nil },
			Policy: func(held *tct.Token) (renewal.Terms, error) {
				return renewal.Terms{Grants: held.Grants(), Expires: held.Expires().Add(time.Hour)}, nil
			},
		}

		_, _, err := issuer.Renew(asked, time.Now())
		testkit.Code(t, aitp.ErrPoPResponseInvalid, err)

		prefix := "aitp-renewal-pop-v1\x00" + ours.AID().String() + "\x00" + current.JTI + "\x00"
		reply, _, err := issuer.Renew(reprove(sdk.key, asked, prefix), time.Now())
		require.NoError(t, err)
		renewed := sdk.do("take_renewal", order{URL: ours.url(), AID: ours.AID(), Artefact: string(reply), Grants: current.Grants})
		assert.Equal(t, current.Grants, renewed.Grants)
		assert.NotEqual(t, current.JTI, renewed.JTI)
	})
}

func TestOurRenewalDiffersInItsProofAndReply(t *testing.T) {
	each(t, pairings03, func(t *testing.T, p pairing) {
		ours, sdk := p.start(t)
		current := ours.shake(sdk.url)
		pending, asked, err := renewal.Start(ours.key, current, rand.Reader)
		require.NoError(t, err)

		_, err = sdk.try("renew", order{Artefact: string(asked)})
		assert.ErrorContains(t, err, "PoP signature failed")

		reply := sdk.do("renew", order{Artefact: string(reprove(ours.key, asked, ""))}).Artefact
		renewed, err := tct.Verify(testkit.Get[string](reply, "tct"), tct.Expect{
			Revision: aitp.V03, Issuer: sdk.key.PublicKey(), Holder: ours.AID(), Now: time.Now(),
		})
		require.NoError(t, err)
		assert.Equal(t, current.Grants(), renewed.Grants())
		assert.NotEqual(t, current.ID(), renewed.ID())

		// RFC-AITP-0013 §6.1 wants a signed envelope, and this release sends none.
		assert.NotContains(t, testkit.Decode(reply), "signature")
		_, err = pending.Finish([]byte(reply), ours.manifestAt(sdk.url), time.Now())
		testkit.Code(t, aitp.ErrUnknownVersion, err)
	})
}

func notRevoked(string) (bool, error) { return false, nil }
