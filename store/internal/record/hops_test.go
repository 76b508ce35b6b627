package record_test

import (
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/aitp-go/aitp/denylist"
	"github.com/aitp-go/aitp/internal/testkit"
	"github.com/aitp-go/aitp/store/internal/record"
)

// A token whose hops were lost would outlive their revocation.
func TestHopsAreStored(t *testing.T) {
	r := &denylist.Record{ID: testkit.ID(1), Hops: []denylist.Hop{
		{ID: testkit.ID(2), Issuer: testkit.V03.AID("bob")},
		{ID: testkit.ID(3), Issuer: testkit.V03P256.AID("carol"), ManifestURL: "https://carol.example.com/.well-known/aitp-manifest"},
	}}
	data := testkit.Must(record.Encode(r))
	assert.Equal(t, r, testkit.Must(record.Decode(data)))
	for end := range data {
		_, err := record.Decode(data[:end])
		require.Error(t, err, "cut at byte %d", end)
	}
}
