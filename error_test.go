package aitp_test

import (
	"errors"
	"fmt"
	"io"
	"testing"

	"github.com/stretchr/testify/assert"

	"github.com/aitp-go/aitp"
)

func TestErrorMatchesItsCodeAndCause(t *testing.T) {
	err := fmt.Errorf("calling: %w", aitp.Errorf(aitp.ErrUnavailable, "the store: %w", io.EOF))
	assert.EqualError(t, err, "calling: UNAVAILABLE: the store: EOF")
	assert.ErrorIs(t, err, aitp.ErrUnavailable)
	assert.ErrorIs(t, err, io.EOF)
	assert.NotErrorIs(t, err, aitp.ErrRateLimited)

	bare := &aitp.Error{Code: aitp.ErrTCTRevoked}
	assert.EqualError(t, bare, "TCT_REVOKED")
	assert.ErrorIs(t, bare, aitp.ErrTCTRevoked)
}

func TestCodeOf(t *testing.T) {
	inner := aitp.Errorf(aitp.ErrTimestampExpired, "late")
	for name, c := range map[string]struct {
		err  error
		want aitp.Code
	}{
		"nil":           {nil, ""},
		"no code":       {io.EOF, ""},
		"a bare code":   {aitp.ErrReplayDetected, aitp.ErrReplayDetected},
		"joined":        {errors.Join(io.EOF, inner), aitp.ErrTimestampExpired},
		"the outermost": {&aitp.Error{Code: aitp.ErrPoPResponseInvalid, Cause: inner}, aitp.ErrPoPResponseInvalid},
	} {
		assert.Equal(t, c.want, aitp.CodeOf(c.err), name)
	}
}

func TestRetryable(t *testing.T) {
	for _, code := range []aitp.Code{"TIMESTAMP_EXPIRED", "KEY_RESOLUTION_FAILED", "MANIFEST_NOT_FOUND", "RATE_LIMITED", "UNAVAILABLE"} {
		assert.True(t, code.Retryable(), code)
	}
	for _, code := range []aitp.Code{"REPLAY_DETECTED", "INVALID_SIGNATURE", "TCT_EXPIRED", "DELEGATION_EXPIRED", "NOT_REGISTERED", ""} {
		assert.False(t, code.Retryable(), code)
	}
}

func TestSupportedRevisions(t *testing.T) {
	for rev, want := range map[aitp.Revision]bool{"aitp/0.1": true, "aitp/0.2": false, "aitp/0.3": true, "AITP/0.3": false, "": false} {
		assert.Equal(t, want, rev.Supported(), rev)
	}
}
