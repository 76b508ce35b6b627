package conformance

import (
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/aitp-go/aitp/internal/testenv"
)

func TestPublishedFixturesV01(t *testing.T) {
	var out strings.Builder
	sum, err := Run(&out, testenv.Conformance(t, "0.1"))
	require.NoError(t, err)
	require.Equal(t, Summary{Passed: 31, Failed: 1}, sum, out.String())
	// Its manifest signs the challenge's text, which the RFC forbids.
	require.Contains(t, out.String(), "mh-002-manifest-signature-invalid.json: expected MANIFEST_SIGNATURE_INVALID, got MANIFEST_POP_FAILED")
}

func TestPublishedFixturesV03(t *testing.T) {
	var out strings.Builder
	sum, err := Run(&out, testenv.Conformance(t, "0.3"))
	require.NoError(t, err)
	require.Equal(t, Summary{Passed: 116}, sum, out.String())
}
