package demo

import (
	"io"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/aitp-go/aitp"
	"github.com/aitp-go/aitp/aid"
	"github.com/aitp-go/aitp/peer"
)

func TestRun(t *testing.T) {
	for _, revision := range []aitp.Revision{aitp.V03, aitp.V01} {
		var out strings.Builder
		require.NoError(t, Run(t.Context(), &out, revision))
		for _, want := range []string{string(revision), "COMMIT_ACK", "200", "REPLAY_DETECTED", "POP_RESPONSE_INVALID", "MANIFEST_POP_FAILED"} {
			assert.Contains(t, out.String(), want)
		}
	}
	assert.ErrorContains(t, Run(t.Context(), io.Discard, "aitp/0.2"), "aitp/0.2")
}

func TestAnAttackThatSucceedsFailsTheDemo(t *testing.T) {
	var out strings.Builder
	s, err := newStage(&out, aitp.V03)
	require.NoError(t, err)
	defer s.server.Close()
	token, err := s.handshake(t.Context())
	require.NoError(t, err)

	key, err := aid.Generate(aid.Ed25519)
	require.NoError(t, err)
	s.plannerConfig.Trust[0].Also = []aid.AID{key.AID()}
	s.planner, err = s.freshPlanner()
	require.NoError(t, err)
	require.NoError(t, s.calendar.Update(peer.Config{Key: key, URL: s.url, Logger: s.plannerConfig.Logger, Trust: []peer.Rule{{AID: s.planner.AID(), Grant: []string{"calendar.write"}}}}))
	assert.ErrorContains(t, s.attack(t.Context(), token), "expected POLICY_VIOLATION")
	assert.Contains(t, out.String(), "NOT REFUSED")
}
