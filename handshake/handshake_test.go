package handshake_test

import (
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/aitp-go/aitp/handshake"
	"github.com/aitp-go/aitp/identity"
	"github.com/aitp-go/aitp/internal/testkit"
	"github.com/aitp-go/aitp/manifest"
	"github.com/aitp-go/aitp/tct"
)

func TestHandshake(t *testing.T) {
	for _, suites := range [][2]testkit.Suite{
		{testkit.V01, testkit.V01}, {testkit.V03, testkit.V03}, {testkit.V03P256, testkit.V03P256},
		{testkit.V03, testkit.V03P256}, {testkit.V03P256, testkit.V03},
	} {
		t.Run(suites[0].String()+" to "+suites[1].String(), func(t *testing.T) {
			alice, bob := suites[0].Agent("alice"), suites[1].Agent("bob")
			alice.Rules[bob.Key.AID()] = handshake.Allowance{Grants: []string{"read"}, Delegable: true}
			bob.Rules[alice.Key.AID()] = handshake.Allowance{Grants: []string{"write"}, Delegable: true}

			for range 2 { // the second time, bob knows alice's manifest
				x, err := testkit.Shake(alice, bob)
				require.NoError(t, err)
				assertGranted(t, alice, bob, x.Initiator, x.Responder, "read")
				assertGranted(t, bob, alice, x.Responder, x.Initiator, "write")
				for i, sender := range []*testkit.Agent{alice, bob, alice, bob} {
					assert.Equal(t, string(testkit.Resign(sender.Key, x.Messages[i])), string(x.Messages[i]),
						"message %d is canonical, and signed over the RFC's input", i)
				}
			}
		})
	}
}

// assertGranted checks one direction of a finished handshake.
func assertGranted(t *testing.T, issuer, holder *testkit.Agent, issuerSaw, holderSaw handshake.Result, grant string) {
	t.Helper()
	assert.Equal(t, identity.Identity{AID: holder.Key.AID(), Type: manifest.PinnedKey}, issuerSaw.Peer)
	received := holderSaw.Received
	assert.Equal(t, issuerSaw.Issued.Encoded(), received.Encoded())
	assert.Equal(t, issuerSaw.Issued.Voucher(), received.Voucher())
	assert.NotEmpty(t, received.Voucher())

	presented, err := tct.NewVerifier(testkit.Revisions, issuer.Key.PublicKey()).Verify(received.Encoded(), testkit.Now)
	require.NoError(t, err)
	token, err := presented.Prove(tct.Proof{Channel: holder.Key.AID()}, testkit.Now)
	require.NoError(t, err)
	assert.Equal(t, []string{grant}, token.Grants())
	assert.Equal(t, issuer.Manifest.Claims().Revision, token.Revision())
	assert.Equal(t, testkit.Now.Add(time.Hour), token.Expires())
}
