package redisstore

import (
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/aitp-go/aitp/internal/redistest"
	"github.com/aitp-go/aitp/internal/storetest"
	"github.com/aitp-go/aitp/internal/testkit"
	"github.com/aitp-go/aitp/peer"
)

func BenchmarkHandshakes(b *testing.B) {
	b.Run("memory", func(b *testing.B) { storetest.Handshakes(b, peer.Store{}) })
	b.Run("redis", func(b *testing.B) {
		storetest.Handshakes(b, mustOpen(b, redistest.Start(b).URL(), Config{Now: time.Now}).Store())
	})
}

// BenchmarkRevocation reports how long another replica goes on accepting a token.
func BenchmarkRevocation(b *testing.B) {
	url := redistest.Start(b).URL()
	here, there := mustOpen(b, url, Config{}).Store(), mustOpen(b, url, Config{}).Store()
	var worst time.Duration
	for n := 0; b.Loop(); n++ {
		r := storetest.Record(n)
		require.NoError(b, here.Issued.Put(b.Context(), r))
		require.NotNil(b, storetest.Get(b, there, r.ID))
		start := time.Now()
		require.NoError(b, here.Issued.Put(b.Context(), storetest.Revoked(r)))
		for storetest.Get(b, there, r.ID).Revoked.IsZero() {
			time.Sleep(time.Millisecond)
		}
		worst = max(worst, time.Since(start))
	}
	b.ReportMetric(float64(worst.Milliseconds()), "worst-ms")
}

func BenchmarkOpen(b *testing.B) {
	url := redistest.Start(b).URL()
	db := mustOpen(b, url, Config{})
	s := db.Store()
	for first := 0; first < 100_000; first += 500 {
		require.NoError(b, s.Issued.Put(b.Context(), storetest.Records(first, 500)...))
	}
	require.NoError(b, db.Close())
	for b.Loop() {
		require.NoError(b, testkit.Must(Open(b.Context(), url, db.config)).Close())
	}
}
