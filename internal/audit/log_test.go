package audit

import (
	"bytes"
	"crypto"
	"errors"
	"io"
	"log/slog"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/aitp-go/aitp"
)

var errDiskFull = errors.New("no space left on device")

// simulated runs a test on a clock that moves only while everything waits.
func simulated(t *testing.T, test func(t *testing.T, s *site)) {
	synctest.Test(t, func(t *testing.T) { test(t, newSite(t)) })
}

func sleep(d time.Duration) {
	time.Sleep(d)
	synctest.Wait()
}

func setFlush(l *Log, flush func(*os.File) error) {
	_ = l.do(func() error { l.writer.flush = flush; return nil })
}

func TestHeadFollowsWithinATick(t *testing.T) {
	simulated(t, func(t *testing.T, s *site) {
		l := s.open()
		require.NoError(t, l.Append(Record{Kind: Handshake}, Record{Kind: Issue}))
		require.EqualValues(t, 2, s.verified().Unsigned)
		sleep(tickInterval)
		report := s.verified()
		require.Zero(t, report.Unsigned)
		sleep(time.Hour)
		require.Equal(t, report, s.verified(), "an idle log does not grow")
	})
}

func TestAppendersShareAFlush(t *testing.T) {
	simulated(t, func(t *testing.T, s *site) {
		l := s.open()
		var flushes int
		setFlush(l, func(f *os.File) error {
			flushes++
			time.Sleep(time.Millisecond)
			return f.Sync()
		})
		var wg sync.WaitGroup
		for range 32 {
			wg.Go(func() { assert.NoError(t, l.Append(Record{Kind: Issue})) })
		}
		wg.Wait()
		require.Contains(t, []int{1, 2}, flushes)
		require.EqualValues(t, 32, s.verified().Records)
	})
}

func TestNoteCostsNoFlushOfItsOwnWhenAnAppendFollows(t *testing.T) {
	simulated(t, func(t *testing.T, s *site) {
		l := s.open()
		var flushes int
		setFlush(l, func(f *os.File) error { flushes++; return f.Sync() })
		l.Note(Record{Kind: Handshake})
		sleep(noteDelay / 2)
		require.NoError(t, l.Append(Record{Kind: Issue}))
		require.Equal(t, 1, flushes)

		l.Note(Record{Kind: Handshake})
		sleep(noteDelay)
		require.Len(t, s.show(Filter{}), 3)
	})
}

func TestFailingDisk(t *testing.T) {
	simulated(t, func(t *testing.T, s *site) {
		var logged bytes.Buffer
		config := s.config()
		config.Logger = slog.New(slog.NewTextHandler(&logged, nil))
		l := mustOpen(t, config)
		setFlush(l, func(*os.File) error { return errDiskFull })

		err := l.Append(Record{Kind: Issue, TokenID: "never issued"})
		require.ErrorIs(t, err, aitp.ErrUnavailable)
		require.ErrorIs(t, err, errDiskFull)
		for range maxNotes + 5 {
			l.Note(Record{Kind: Revocation})
		}
		sleep(5 * tickInterval)
		require.ErrorIs(t, l.Err(), errDiskFull)
		require.Zero(t, s.verified().Records)

		setFlush(l, (*os.File).Sync)
		sleep(tickInterval)
		require.NoError(t, l.Err())
		require.NoError(t, l.Append(Record{Kind: Issue, TokenID: "issued"}))
		require.NoError(t, l.Close())
		s.verified()
		require.Len(t, s.show(Filter{Kind: Issue}), 1)
		require.Len(t, s.show(Filter{Kind: Revocation}), maxNotes)
		require.Equal(t, "5", s.show(Filter{Kind: Recovery})[0].Details["records"])
		require.Equal(t, 2, strings.Count(logged.String(), "\n"), "one line for the failure, and one for its end")
	})
}

func TestHealthReturnsWithNothingToWrite(t *testing.T) {
	simulated(t, func(t *testing.T, s *site) {
		l := s.open()
		require.NoError(t, l.Append(Record{Kind: Issue}))
		folder := filepath.Join(s.dir, logFolder)
		require.NoError(t, os.Rename(folder, folder+".away"))
		require.ErrorIs(t, l.Append(Record{Kind: Issue}), aitp.ErrUnavailable)
		require.NoError(t, os.Rename(folder+".away", folder))
		sleep(tickInterval)
		require.NoError(t, l.Err())
		require.EqualValues(t, 1, s.verified().Recoveries)
	})
}

func TestFileCutUnderTheWriter(t *testing.T) {
	s := newSite(t)
	l := s.open()
	require.NoError(t, l.Append(Record{Kind: Issue}))
	require.NoError(t, l.Sync())
	s.edit(func([][]byte) [][]byte { return nil })
	require.ErrorContains(t, l.Append(Record{Kind: Issue}), "something else changed")
}

func TestHungDisk(t *testing.T) {
	simulated(t, func(t *testing.T, s *site) {
		l := s.open()
		release := make(chan struct{})
		defer close(release)
		setFlush(l, func(*os.File) error { <-release; return nil })
		require.ErrorContains(t, l.Append(Record{Kind: Issue}), "no answer within 10s")
		require.ErrorContains(t, l.Append(make([]Record, maxAppends)...), "no answer")
		require.ErrorContains(t, l.Append(Record{Kind: Issue}), "too many records are waiting")
	})
}

// A flakySigner waits for its gate, if it has one, and then fails if it is down.
type flakySigner struct {
	crypto.Signer
	gate  chan struct{}
	down  atomic.Bool
	calls atomic.Int32
}

func (s *flakySigner) Sign(random io.Reader, input []byte, opts crypto.SignerOpts) ([]byte, error) {
	if s.calls.Add(1); s.gate != nil {
		<-s.gate
	}
	if s.down.Load() {
		return nil, errors.New("the HSM is away")
	}
	return s.Signer.Sign(random, input, opts)
}

func TestRevocationsAreRecordedWhileTheSignerIsAway(t *testing.T) {
	for _, hangs := range []bool{false, true} {
		simulated(t, func(t *testing.T, s *site) {
			s.record(1)
			signer := &flakySigner{Signer: s.key}
			if signer.down.Store(true); hangs {
				signer.gate = make(chan struct{})
			}
			l := mustOpen(t, Config{Dir: s.dir, Key: signer})
			for range 40 {
				start := time.Now()
				require.NoError(t, l.Append(Record{Kind: Revocation}))
				require.LessOrEqual(t, time.Since(start), signTimeout)
				sleep(tickInterval)
			}
			require.EqualValues(t, 40, s.verified().Unsigned)
			if signer.down.Store(false); hangs {
				require.EqualValues(t, 1, signer.calls.Load())
				close(signer.gate)
			}
			sleep(signBackoff + tickInterval)
			require.Zero(t, s.verified().Unsigned)
		})
	}
}

func TestWriterWithoutAKey(t *testing.T) {
	for _, earlier := range []int{0, 2} {
		s := newSite(t)
		if earlier > 0 {
			s.record(earlier - 1)
		}
		l := mustOpen(t, Config{Dir: s.dir, Keys: s.keys})
		require.NoError(t, l.Append(Record{Kind: Revocation}))
		require.NoError(t, l.Close())
		s.record(0)
		require.Zero(t, s.verified().Unsigned)
		adopted := s.show(Filter{Kind: Recovery})[0].Details
		require.Equal(t, []string{strconv.Itoa(earlier + 1), strconv.Itoa(earlier + 1)}, []string{adopted["from"], adopted["to"]})
	}
}

func TestOneWriter(t *testing.T) {
	simulated(t, func(t *testing.T, s *site) {
		l := s.open()
		_, err := Open(s.config())
		require.ErrorIs(t, err, ErrBusy)
		require.NoError(t, l.Close())
		require.ErrorIs(t, l.Append(Record{Kind: Issue}), aitp.ErrUnavailable)
		s.record(1)
		require.Len(t, s.show(Filter{}), 1)
	})
}

func TestFullFileIsFollowedByAnother(t *testing.T) {
	s := newSite(t)
	l := s.open()
	require.NoError(t, l.do(func() error { l.writer.fileSize = 512 << 10; return nil }))
	record := largestRecord()
	for range 2 {
		require.NoError(t, l.Append(slices.Repeat([]Record{record}, 16)...))
	}
	require.NoError(t, l.Close())

	var calls, last, total int64
	report, err := Verify(s.dir, VerifyOptions{Keys: s.keys, Progress: func(done, all int64) {
		require.GreaterOrEqual(t, done, last)
		calls, last, total = calls+1, done, all
	}})
	require.NoError(t, err)
	require.GreaterOrEqual(t, report.Files, 2)
	require.Equal(t, total, last)
	require.Greater(t, calls, int64(1))
}
