package kat_test

import (
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/aitp-go/aitp"
	"github.com/aitp-go/aitp/aid"
	"github.com/aitp-go/aitp/delegation"
	"github.com/aitp-go/aitp/denylist"
	"github.com/aitp-go/aitp/internal/testkit"
	"github.com/aitp-go/aitp/manifest"
	"github.com/aitp-go/aitp/tct"
)

// Each function here verifies an artefact as it was committed, then makes it
// again from what it says, and compares the bytes.

func checkManifest(t *testing.T, key *aid.Key, document string, now time.Time) *manifest.Manifest {
	t.Helper()
	m, err := manifest.Verify([]byte(document), now, testkit.Revisions...)
	require.NoError(t, err)
	challenge := fromBase64(testkit.Get[string](document, "proof_of_possession.challenge"))
	again, err := manifest.Sign(key, m.Claims(), draws(challenge))
	require.NoError(t, err)
	assert.Equal(t, canonical(document), string(again.Document()))
	return m
}

func checkList(t *testing.T, key *aid.Key, document string) *denylist.List {
	t.Helper()
	list, err := denylist.Verify([]byte(document), key.PublicKey(), testkit.Revisions...)
	require.NoError(t, err)
	again, err := denylist.Sign(key, list.Claims())
	require.NoError(t, err)
	assert.Equal(t, canonical(document), string(again))
	return list
}

// checkDelegation takes the source token as the delegator holds it.
func checkDelegation(t *testing.T, delegator *aid.Key, source *tct.Token, encoded string, now time.Time) delegation.Delegation {
	t.Helper()
	presented, err := delegation.Verify(encoded, atIssuer(source.Issuer(), now))
	require.NoError(t, err)
	d, err := presented.Prove(tct.Proof{Channel: presented.Possession().Holder}, now)
	require.NoError(t, err)
	assert.Equal(t, source.ID(), d.Source)
	again, err := delegation.Issue(delegator, source, delegation.Claims{To: d.Delegatee.AID, Scope: d.Scope, Expires: d.Expires})
	require.NoError(t, err)
	assert.Equal(t, canonical(encoded), again)
	return d
}

// atIssuer is an issuer that has revoked nothing.
func atIssuer(issuer aid.AID, now time.Time) delegation.Expect {
	return delegation.Expect{
		Revisions: []aitp.Revision{aitp.V01, aitp.V03}, Issuer: testkit.Must(issuer.PublicKey()), Now: now,
		Revoked: func(string) (bool, error) { return false, nil },
	}
}
