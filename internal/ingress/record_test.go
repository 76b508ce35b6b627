package ingress

import (
	"crypto/sha256"
	"io"
	"strings"
	"testing"
	"testing/iotest"

	"github.com/stretchr/testify/require"

	"github.com/aitp-go/aitp"
	"github.com/aitp-go/aitp/internal/audit"
)

func TestAnUnrecordedBodyNeverArrivesWhole(t *testing.T) {
	for length, want := range map[int64]string{4: "bod", -1: "body"} { // the latter lacks its last chunk
		got, err := io.ReadAll(&recordedBody{
			ReadCloser: io.NopCloser(iotest.OneByteReader(strings.NewReader("body"))), length: length, hash: sha256.New(),
			entry: audit.Record{Details: map[string]string{}}, write: func(audit.Record) error { return aitp.ErrUnavailable },
		})
		require.ErrorIs(t, err, aitp.ErrUnavailable)
		require.Equal(t, want, string(got))
	}
}
