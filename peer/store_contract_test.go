package peer_test

import (
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/aitp-go/aitp"
	"github.com/aitp-go/aitp/handshake"
	"github.com/aitp-go/aitp/internal/storetest"
	"github.com/aitp-go/aitp/peer"
)

func TestMemoryKeepsTheStoreContract(t *testing.T) {
	storetest.Run(t, func(t *testing.T) peer.Store {
		gate, err := handshake.NewGate(handshake.GateConfig{Revisions: []aitp.Revision{aitp.V03}})
		require.NoError(t, err)
		s := peer.MemoryStore()
		s.Gate = gate.Store()
		return s
	})
}
