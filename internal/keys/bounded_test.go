package keys

import (
	"crypto"
	"io"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/aitp-go/aitp"
	"github.com/aitp-go/aitp/aid"
)

type hangingSigner struct {
	crypto.Signer
	release chan struct{}
	calls   atomic.Int32
}

func (s *hangingSigner) Sign(random io.Reader, input []byte, opts crypto.SignerOpts) ([]byte, error) {
	s.calls.Add(1)
	<-s.release
	return s.Signer.Sign(random, input, opts)
}

func TestHungSignerCostsBoundedTimeAndGoroutines(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		inner, _ := newKey(t, aid.Ed25519)
		hanging := &hangingSigner{Signer: inner, release: make(chan struct{})}
		key, err := aid.NewKey(bound(hanging))
		require.NoError(t, err)

		start, results := time.Now(), make(chan error, 100)
		for range cap(results) {
			go func() { results <- sign(key) }()
		}
		for range cap(results) {
			require.ErrorIs(t, <-results, aitp.ErrUnavailable)
		}
		require.Equal(t, signerTimeout, time.Since(start))
		require.EqualValues(t, maxSignerCalls, hanging.calls.Load())

		close(hanging.release)
		require.NoError(t, sign(key))
	})
}
