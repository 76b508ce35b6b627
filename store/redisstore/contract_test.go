package redisstore

import (
	"cmp"
	"crypto/rand"
	"crypto/tls"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/aitp-go/aitp/internal/redistest"
	"github.com/aitp-go/aitp/internal/storetest"
	"github.com/aitp-go/aitp/peer"
)

func mustOpen(tb testing.TB, url string, c Config) *DB {
	tb.Helper()
	c.Name, c.Timeout = cmp.Or(c.Name, "test"), cmp.Or(c.Timeout, redistest.Patience/3)
	if c.Now == nil {
		c.Now = func() time.Time { return storetest.Now }
	}
	db, err := Open(tb.Context(), url, c)
	require.NoError(tb, err)
	tb.Cleanup(func() { require.NoError(tb, db.Close()) })
	return db
}

// Each case runs under a name of its own on one Redis, with the same IDs as the
// others. So this shows too that peers can share a Redis.
func TestContract(t *testing.T) {
	for name, start := range map[string]func(testing.TB) (string, *tls.Config){
		"single":   func(tb testing.TB) (string, *tls.Config) { return redistest.Start(tb).URL() + "/3", nil },
		"cluster":  func(tb testing.TB) (string, *tls.Config) { return redistest.StartCluster(tb).URL, nil },
		"sentinel": func(tb testing.TB) (string, *tls.Config) { return redistest.StartGroup(tb).URL, nil },
		"tls":      redistest.StartTLS,
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			url, settings := start(t)
			storetest.Run(t, func(t *testing.T) peer.Store {
				return mustOpen(t, url, Config{Name: rand.Text(), TLS: settings}).Store()
			})
		})
	}
}

func awaitRefresh(t *testing.T, dbs ...*DB) {
	t.Helper()
	for _, db := range dbs {
		redistest.Await(t, "the replica reaches Redis", func() bool { return db.refresh(t.Context()) == nil })
	}
}
