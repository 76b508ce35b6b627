package audit

import (
	"fmt"
	"io"
	"os"
	"runtime"
	"slices"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/aitp-go/aitp"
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
			var flushes, taken atomic.Int64
			setFlush(l, func(f *os.File) error { flushes.Add(1); return f.Sync() })
			var wg sync.WaitGroup
			b.ResetTimer()
			for range appenders {
				wg.Go(func() {
					for taken.Add(1) <= int64(b.N) {
						if err := l.Append(record); err != nil {
							b.Error(err)
						}
					}
				})
			}
			wg.Wait()
			b.ReportMetric(float64(b.N)/b.Elapsed().Seconds(), "records/s")
			b.ReportMetric(float64(b.N)/float64(flushes.Load()), "records/fsync")
		})
	}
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
