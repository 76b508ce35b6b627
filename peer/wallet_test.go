package peer

import (
	"strconv"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/aitp-go/aitp"
	"github.com/aitp-go/aitp/handshake"
)

func TestAFullWalletStillReplacesAnEntry(t *testing.T) {
	now := time.Now()
	w := &memoryWallet{entries: make(map[string]handshake.Entry, maxHeld), swept: now}
	for i := range maxHeld {
		w.entries[strconv.Itoa(i)] = handshake.Entry{}
	}
	require.ErrorIs(t, w.Put(t.Context(), handshake.Entry{Key: "another"}, now), aitp.ErrUnavailable)
	require.NoError(t, w.Put(t.Context(), handshake.Entry{Key: "7", Value: []byte("renewed")}, now))
	value, err := w.Get(t.Context(), "7")
	require.NoError(t, err)
	require.Equal(t, "renewed", string(value))
}
