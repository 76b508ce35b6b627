package keys

import (
	"bytes"
	"crypto"
	"fmt"
	"io"
	"time"
)

const (
	signerTimeout  = 3 * time.Second // for one signature, queueing included
	maxSignerCalls = 8               // in flight for one key, abandoned ones included
)

var errSlowSigner = fmt.Errorf("the agent or HSM gave no answer within %v", signerTimeout)

// A boundedSigner keeps a signer that hangs from hanging its callers.
type boundedSigner struct {
	crypto.Signer
	slots chan struct{}
}

func bound(signer crypto.Signer) crypto.Signer {
	return boundedSigner{signer, make(chan struct{}, maxSignerCalls)}
}

func (s boundedSigner) Sign(random io.Reader, input []byte, opts crypto.SignerOpts) ([]byte, error) {
	input = bytes.Clone(input) // an abandoned call outlives the caller's buffer
	return inTime(s.slots, func() ([]byte, error) { return s.Signer.Sign(random, input, opts) })
}

// inTime waits for call until the timeout. A call into C cannot be cancelled,
// so an abandoned one keeps its slot until it returns.
func inTime[T any](slots chan struct{}, call func() (T, error)) (none T, _ error) {
	timeout := time.NewTimer(signerTimeout)
	defer timeout.Stop()
	select {
	case slots <- struct{}{}:
	case <-timeout.C:
		return none, errSlowSigner
	}
	var value T
	done := make(chan error, 1)
	go func() {
		defer func() { <-slots }()
		var err error
		value, err = call()
		done <- err
	}()
	select {
	case err := <-done:
		return value, err
	case <-timeout.C:
		return none, errSlowSigner
	}
}
