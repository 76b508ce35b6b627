package audit

import (
	"bytes"
	"os"
	"slices"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/aitp-go/aitp/aid"
)

const day = 24 * time.Hour

// threeDays has three records in its first file, and four in each of two more.
func threeDays(s *site) {
	for range 3 {
		s.record(2)
		sleep(day)
	}
	require.Len(s.tb, s.files(), 3)
}

func TestRetention(t *testing.T) {
	simulated(t, func(t *testing.T, s *site) {
		s.record(0)
		empty, err := ReadHead(s.headPath())
		require.NoError(t, err)
		threeDays(s)
		sleep(87*day - time.Second)
		s.record(0)
		require.EqualValues(t, 1, s.verified().Head.First, "nothing is 90 days old")

		sleep(2 * time.Second)
		oldest := s.files()[0]
		content := s.read(oldest.path)
		s.record(0)
		require.NoFileExists(t, oldest.path)
		require.EqualValues(t, 4, s.verified().Head.First)
		require.Equal(t, map[string]string{"from": "1", "to": "3", "retention": "2160h0m0s"}, s.show(Filter{Kind: Retention})[0].Details)
		_, err = Verify(s.dir, VerifyOptions{Keys: s.keys, Saved: empty})
		require.ErrorContains(t, err, "use a later head")

		s.write(oldest.path, content) // as after a crash before the deletion
		s.verified()
		require.Len(t, s.show(Filter{Kind: Issue}), 4)
		s.record(0)
		require.NoFileExists(t, oldest.path)
	})
}

func TestRunningPeerExpiresFiles(t *testing.T) {
	simulated(t, func(t *testing.T, s *site) {
		threeDays(s)
		config := s.config()
		config.Retention = 3*day + time.Minute
		mustOpen(t, config)
		require.EqualValues(t, 1, s.files()[0].first)
		sleep(expiryInterval + tickInterval)
		require.EqualValues(t, 4, s.files()[0].first)
		s.verified()
	})
}

func TestDeletedFileIsNotTakenForRetention(t *testing.T) {
	for index, reason := range []string{"deleted", "deleted", "cut"} {
		simulated(t, func(t *testing.T, s *site) {
			threeDays(s)
			victim := s.files()[index]
			require.NoError(t, os.Remove(victim.path))
			_, err := s.verify()
			requireFault(t, err, victim.first, reason)
		})
	}
}

// backdate replaces the second file with its first checkpoint, a year older and
// signed again if there is a key. It returns what the file held.
func backdate(s *site, key *aid.Key) (path string, original []byte) {
	path = s.files()[1].path
	original = s.read(path)
	checkpoint, err := parseLine(slices.Collect(bytes.Lines(original))[0])
	require.NoError(s.tb, err)
	before := link{checkpoint.Seq - 1, checkpoint.Prev, checkpoint.Time.AddDate(-1, 0, 0)}
	if checkpoint.Seal.Time = before.time; key != nil {
		checkpoint.Seal, err = newSeal(key, asCheckpoint, 1, before)
		require.NoError(s.tb, err)
	}
	var forged bytes.Buffer
	_, err = appendLine(&forged, checkpoint, before)
	require.NoError(s.tb, err)
	s.write(path, forged.Bytes())
	return path, original
}

func TestBackdatedFileIsNotExpired(t *testing.T) {
	simulated(t, func(t *testing.T, s *site) {
		threeDays(s)
		backdate(s, nil)
		s.record(1)
		require.EqualValues(t, 1, s.files()[0].first)
		_, err := s.verify()
		requireFault(t, err, 3, "bad signature")
	})
}

func TestExpiryBroughtForwardWithARetiredKeyIsFound(t *testing.T) {
	simulated(t, func(t *testing.T, s *site) {
		threeDays(s)
		stolen := s.key
		s.rotate(aid.Ed25519)
		s.record(1)
		path, original := backdate(s, stolen)
		s.record(0)
		s.write(path, original)
		_, err := s.verify()
		requireFault(t, err, 1, "before its time")
	})
}
