package audit

import (
	"fmt"
	"strconv"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/aitp-go/aitp"
)

func events(entries []Entry) (n uint64) {
	for _, e := range entries {
		n += max(e.Count, 1)
	}
	return n
}

func TestFloodNeitherFillsTheDiskNorHidesAPeer(t *testing.T) {
	simulated(t, func(t *testing.T, s *site) {
		const periods, flood = 2, 5000
		l := s.open()
		for range periods {
			for i := range flood {
				l.Note(Record{Kind: Refusal, Code: aitp.Code(fmt.Sprint("CODE_", i%100)), Source: strconv.Itoa(i)})
				l.Note(Record{Kind: Refusal, Code: aitp.ErrRateLimited, Peer: "noisy", Source: "10.0.0.1"})
			}
			l.Note(Record{Kind: Refusal, Code: aitp.ErrRateLimited, Peer: "planner", TokenID: "own record"})
			l.Note(Record{Kind: Refusal, Code: aitp.ErrTCTRevoked, Peer: "noisy", TokenID: "own record"})
			sleep(summaryPeriod + tickInterval)
		}
		byPeer := map[string][]Entry{}
		var own int
		for _, e := range s.show(Filter{Outcome: Refused}) {
			if e.TokenID != "" {
				own++
			} else {
				byPeer[e.Peer] = append(byPeer[e.Peer], e)
			}
		}
		require.Equal(t, 2*periods, own)
		require.Len(t, byPeer[""], periods*(strangerRecords+strangerGroups+1))
		require.Len(t, byPeer["noisy"], periods*(trustedRecords+1))
		require.EqualValues(t, periods*flood, events(byPeer[""]))
		require.EqualValues(t, periods*flood, events(byPeer["noisy"]))
		require.Equal(t, "several", byPeer[""][strangerRecords].Source)
		require.Equal(t, "10.0.0.1", byPeer["noisy"][trustedRecords].Source)
		require.Zero(t, s.verified().Unsigned)
	})
}

func TestCountsSurviveSyncAndClose(t *testing.T) {
	simulated(t, func(t *testing.T, s *site) {
		l := s.open()
		for _, flush := range []func() error{l.Sync, l.Close} {
			for range 100 {
				l.Note(Record{Kind: Refusal, Code: aitp.ErrReplayDetected})
			}
			require.NoError(t, flush())
		}
		require.Len(t, s.show(Filter{}), strangerRecords+2)
		require.EqualValues(t, 200, events(s.show(Filter{})))
	})
}

func TestManyTrustedPeersAreBounded(t *testing.T) {
	var r refusals
	var recorded int
	for i := range 3 * trustedGroups {
		if r.admit(newEntry(Record{Kind: Refusal, Outcome: Refused, Peer: strconv.Itoa(i)})) {
			recorded++
		}
	}
	require.Equal(t, trustedGroups+trustedRecords, recorded)
	summaries := r.drain(time.Now().Add(-time.Hour), false) // the clock was set back
	require.Len(t, summaries, 1)
	require.EqualValues(t, 3*trustedGroups-recorded, summaries[0].Count)
}
