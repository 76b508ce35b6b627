package storetest

import (
	"log/slog"
	"net"
	"net/http"
	"strconv"
	"sync/atomic"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/aitp-go/aitp/handshake"
	"github.com/aitp-go/aitp/internal/testkit"
	"github.com/aitp-go/aitp/peer"
)

// A Fleet is the replicas of one peer behind one URL, which sends each request
// to the next of them.
type Fleet struct {
	URL      string
	Replicas []*peer.Peer
	Callers  []*peer.Peer // whom the peer trusts
	// Only, unless it is negative, is the one replica that gets requests.
	Only atomic.Int64

	handlers []http.Handler
	turn     atomic.Int64
}

// FleetConfig describes a [Fleet].
type FleetConfig struct {
	Stores  []peer.Store // one for each replica
	Callers int
	// TLS has callers prove their keys by the channel, and not by challenge.
	TLS    bool
	Limits handshake.Limits
	Now    func() time.Time
}

// NewFleet serves on loopback until the test ends.
func NewFleet(tb testing.TB, c FleetConfig) *Fleet {
	tb.Helper()
	f := &Fleet{}
	f.Only.Store(-1)
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	require.NoError(tb, err)
	quiet, key := slog.New(slog.DiscardHandler), testkit.V03.Key("fleet")
	if f.URL = "http://" + listener.Addr().String(); c.TLS {
		f.URL = "https://" + listener.Addr().String()
	}
	var trusted []peer.Rule
	for n := range c.Callers {
		name := "caller-" + strconv.Itoa(n)
		caller, err := peer.New(peer.Config{Key: testkit.V03.Key(name), Trust: []peer.Rule{{AID: key.AID(), URL: f.URL}}, Logger: quiet, Now: c.Now})
		require.NoError(tb, err)
		tb.Cleanup(caller.Client().CloseIdleConnections)
		f.Callers, trusted = append(f.Callers, caller), append(trusted, peer.Rule{Name: name, AID: caller.AID()})
	}
	for _, store := range c.Stores {
		replica, err := peer.New(peer.Config{Key: key, URL: f.URL, Trust: trusted, Store: store, Limits: c.Limits, Logger: quiet, Now: c.Now})
		require.NoError(tb, err)
		f.Replicas, f.handlers = append(f.Replicas, replica), append(f.handlers, replica.Handler())
	}
	front := f.Replicas[0].Server(f)
	tb.Cleanup(func() { front.Close() })
	if c.TLS {
		go front.ServeTLS(listener, "", "") //nolint:errcheck // ends with Close
	} else {
		go front.Serve(listener) //nolint:errcheck // ends with Close
	}
	return f
}

func (f *Fleet) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	n := f.Only.Load()
	if n < 0 {
		n = f.turn.Add(1) % int64(len(f.handlers))
	}
	f.handlers[n].ServeHTTP(w, r)
}

// Handshakes measures whole handshakes over TLS, 32 at once, with the callers in
// the same process.
func Handshakes(b *testing.B, s peer.Store) {
	const callers, unlimited = 32, 1 << 24
	f := NewFleet(b, FleetConfig{
		Stores: []peer.Store{s}, Callers: callers, TLS: true,
		Limits: handshake.Limits{PerSource: unlimited, PerAID: unlimited, Replays: unlimited},
	})
	shake := func(caller, _ int) {
		_, err := f.Callers[caller].Handshake(b.Context(), f.URL)
		assert.NoError(b, err)
	}
	for caller := range callers { // connects, and fetches the manifest
		shake(caller, 0)
	}
	b.ResetTimer()
	Spread(b.N, callers, shake)
	b.ReportMetric(float64(b.N)/b.Elapsed().Seconds(), "handshakes/s")
}
