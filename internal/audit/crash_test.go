package audit

import (
	"slices"
	"strconv"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
)

func TestTornLineIsRecoveredAndRecorded(t *testing.T) {
	// A power cut can leave a file its new size, and zeros for what was not flushed.
	for _, zeros := range []int{0, 100, maxLine - 18, 2*maxLine - 18, 3 * maxLine} {
		for _, pause := range []time.Duration{0, 48 * time.Hour} {
			simulated(t, func(t *testing.T, s *site) {
				s.record(2)
				torn := append([]byte(`{"v":1,"seq":4,"ti`), make([]byte, zeros)...)
				s.edit(func(l [][]byte) [][]byte { return append(l, torn) })
				require.True(t, s.verified().Torn)
				sleep(pause)
				s.record(1)
				require.False(t, s.verified().Torn)
				require.Equal(t, map[string]string{"reason": "a torn last line was removed", "bytes": strconv.Itoa(18 + zeros), "sha256": hashOf(torn)},
					s.show(Filter{Kind: Recovery})[0].Details)
			})
		}
	}
}

func TestShowReadsPastALongLine(t *testing.T) {
	s := newSite(t)
	s.record(5)
	s.edit(func(l [][]byte) [][]byte { return slices.Insert(l, 2, make([]byte, 3*maxLine)) })
	var shown []uint64
	err := Show(s.dir, Filter{}, nil, func(e Entry) error { shown = append(shown, e.Seq); return nil })
	requireFault(t, err, 3, "longer than")
	require.Equal(t, []uint64{1, 2, 4, 5}, shown)
}

// The writer that made the file may have died before it flushed the name.
func TestEachFilesNameIsFlushedOnce(t *testing.T) {
	s := newSite(t)
	s.record(1)
	w, _, err := resume(s.config())
	require.NoError(t, err)
	var flushes int
	w.flushDir = func(string) error { flushes++; return nil }
	for file := range 2 {
		for range 2 {
			require.NoError(t, w.append(newEntry(Record{Kind: Issue})))
			require.Equal(t, 1+file, flushes)
		}
		require.NoError(t, w.nextFile())
	}
}
