package conformance

import (
	"slices"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/aitp-go/aitp/internal/conformance/mint"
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

// published returns the fixtures of both revisions, but the one that is wrong.
func published(t *testing.T) []file {
	files, err := find(testenv.Conformance(t))
	require.NoError(t, err)
	files = slices.DeleteFunc(files, func(f file) bool { return f.fixture.ID == "mh-002" && f.fixture.RequiredV01 })
	require.Len(t, files, 116+31)
	return files
}

func TestPublishedFixturesFailWhenTheyExpectOtherwise(t *testing.T) {
	for _, f := range published(t) {
		for i, step := range f.fixture.steps {
			f.fixture.steps[i].expected = []byte(success)
			if peek[outcome](step.expected).Outcome == "success" {
				f.fixture.steps[i].expected = []byte(`{"outcome": "failure"}`)
			}
			assert.ErrorContains(t, f.run(), step.label+"expected ", f.path)
			f.fixture.steps[i] = step
		}
	}
}

func TestPublishedFixturesThroughOneAdapter(t *testing.T) {
	files := published(t)
	c := connect(t)
	for _, f := range files {
		c.call("set_features", `{"features": ["`+f.fixture.Feature+`"]}`)
		c.call("begin_fixture", `{}`)
		var issued []string
		for _, step := range f.fixture.steps {
			params, err := mint.Fill(step.params, issued)
			require.NoError(t, err)
			require.NotContains(t, string(params), `_claims"`, f.path)
			r := c.call(step.operation, string(params))
			assert.Equal(t, peek[outcome](step.expected), r.outcome, "%s: %s%s", f.path, step.label, r.Message)
			if nonce := peek[presentationChallenge](r.Result).Nonce; nonce != "" {
				issued = append(issued, nonce)
			}
		}
	}
}
