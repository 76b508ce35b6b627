package audit

import (
	"errors"
	"fmt"
	"io"
	"os"
	"runtime"
	"slices"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/aitp-go/aitp"
	"github.com/aitp-go/aitp/handshake"
	"github.com/aitp-go/aitp/internal/testkit"
)

func typicalRecord() Record {
	return Record{ //nolint:gosec // an ID, not a token
		Kind: Issue, Actor: fixedKey().AID(), Peer: "planner", Source: "192.0.2.7:40000",
		TokenID: "6f1c2a9e-4b7d-4e0a-9c55-0d3f8b1e7a42", Grants: []string{"calendar.read", "peer.ping"},
	}
}

func BenchmarkAppend(b *testing.B) {
	for _, appenders := range []int{1, 32} {
		b.Run(fmt.Sprint(appenders, "-appenders"), func(b *testing.B) {
			l, record := newSite(b).open(), typicalRecord()
			var flushes atomic.Int64
			setFlush(l, func(f *os.File) error { flushes.Add(1); return f.Sync() })
			spent := share(b, b.N, appenders, func(int) error { return l.Append(record) })
			b.ReportMetric(float64(b.N)/spent.Seconds(), "records/s")
			b.ReportMetric(float64(b.N)/float64(flushes.Load()), "records/fsync")
		})
	}
}

// BenchmarkHandshake runs both sides of whole handshakes, with no network to
// hide the log's cost: with no log, with one, and with one on each side. The
// three take turns, so that other load on the machine slows them alike.
func BenchmarkHandshake(b *testing.B) {
	const turn = 64
	for _, workers := range []int{1, 32} {
		b.Run(fmt.Sprint(workers, "-at-once"), func(b *testing.B) {
			logs, record := []*Log{newSite(b).open(), newSite(b).open()}, typicalRecord()
			pairs := make([][2]*testkit.Agent, workers)
			for i := range pairs {
				pairs[i][0], pairs[i][1] = testkit.V03.Pair()
				pairs[i][1].Restart(handshake.Limits{PerSource: 1 << 20, PerAID: 1 << 20})
			}
			var spent [3]time.Duration
			for b.Loop() {
				for audited := range spent {
					spent[audited] += share(b, turn, workers, func(worker int) error {
						_, err := testkit.Shake(pairs[worker][0], pairs[worker][1])
						for _, l := range logs[:audited] {
							err = errors.Join(err, l.Append(record))
							l.Note(Record{Kind: Handshake, Actor: record.Actor, Peer: record.Peer, Source: record.Source})
						}
						return err
					})
				}
			}
			b.ReportMetric(float64(turn*b.N)/spent[0].Seconds(), "unaudited/s")
			b.ReportMetric(spent[0].Seconds()/spent[1].Seconds(), "speed-one-log")
			b.ReportMetric(spent[0].Seconds()/spent[2].Seconds(), "speed-two-logs")
		})
	}
}

// share divides n operations among workers, and returns how long they took.
func share(b *testing.B, n, workers int, operation func(worker int) error) time.Duration {
	var taken atomic.Int64
	var wg sync.WaitGroup
	start := time.Now()
	for worker := range workers {
		wg.Go(func() {
			for taken.Add(1) <= int64(n) {
				if err := operation(worker); err != nil {
					b.Error(err)
					return
				}
			}
		})
	}
	wg.Wait()
	return time.Since(start)
}

func BenchmarkNoteUnderFlood(b *testing.B) {
	l := newSite(b).open()
	for b.Loop() {
		l.Note(Record{Kind: Refusal, Code: aitp.ErrInvalidSignature, Source: "192.0.2.7"})
	}
}

// BenchmarkRead reports the largest heap seen while reading logs of two sizes.
func BenchmarkRead(b *testing.B) {
	for _, records := range []int{100_000, 1_000_000} {
		b.Run(fmt.Sprint(records), func(b *testing.B) {
			s := newSite(b)
			l := s.open()
			for range records / 1000 {
				require.NoError(b, l.Append(slices.Repeat([]Record{typicalRecord()}, 1000)...))
			}
			require.NoError(b, l.Close())
			measure := func(name string, read func(Progress) error) {
				b.Run(name, func(b *testing.B) {
					var peak uint64
					var size int64
					for b.Loop() {
						require.NoError(b, read(func(_, total int64) {
							var stats runtime.MemStats
							runtime.ReadMemStats(&stats)
							peak, size = max(peak, stats.HeapInuse), total
						}))
					}
					b.ReportMetric(float64(peak)/(1<<20), "heap-MiB")
					b.ReportMetric(float64(size)/(1<<20), "log-MiB")
				})
			}
			measure("verify", func(progress Progress) error {
				report, err := Verify(s.dir, VerifyOptions{Keys: s.keys, Progress: progress})
				assert.EqualValues(b, records, report.Records-report.Checkpoints)
				return err
			})
			measure("show", func(progress Progress) error {
				return Show(s.dir, Filter{Peer: "planner"}, progress, func(e Entry) error {
					_, err := fmt.Fprintln(io.Discard, e)
					return err
				})
			})
		})
	}
}
