package trials

import (
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/aitp-go/aitp"
	"github.com/aitp-go/aitp/denylist"
	"github.com/aitp-go/aitp/identity"
	"github.com/aitp-go/aitp/internal/testkit"
	"github.com/aitp-go/aitp/manifest"
	"github.com/aitp-go/aitp/store/boltstore"
)

const (
	listPath   = "/.well-known/aitp-revocation-list"
	listRescan = 500 * time.Millisecond // the soonest that a request for the list reads the store again
)

// A cost is what the peer spent on one operation. Bytes allocated do not vary
// with the machine's load, so the trial asserts on those.
type cost struct {
	cpu   time.Duration
	bytes float64
}

func (c cost) String() string { return fmt.Sprintf("%v of CPU and %.1f KiB", c.cpu, c.bytes/1024) }

// cost includes one scrape of the metrics and whatever else the peer does
// meanwhile, which can come to a MiB. Assert only on a mean that dilutes that.
func (s *sidecar) cost(times int, operation func(n int) error) cost {
	const allocated = "go_memstats_alloc_bytes_total"
	cpu, bytes := s.cpu(), s.metric(allocated)
	for n := range times {
		require.NoError(s.t, operation(n))
	}
	return cost{(s.cpu() - cpu) / time.Duration(times), (s.metric(allocated) - bytes) / float64(times)}
}

// populate stores a live token and a revoked one for each trusted agent.
func (s *sidecar) populate(agents int) {
	now := time.Now()
	var records []denylist.Record
	for n := range agents {
		id := agentKey(n).AID()
		live := denylist.Record{
			ID: testkit.ID(2 * n), Issuer: s.id, Subject: id, Grants: []string{"peer.ping", "read"}, Peer: agentName(n),
			Principal: identity.Identity{AID: id, Type: manifest.PinnedKey}, Issued: now, Expires: now.Add(time.Hour),
		}
		revoked := live
		revoked.ID, revoked.Revoked = testkit.ID(2*n+1), now
		records = append(records, live, revoked)
	}
	db := testkit.Must(boltstore.Open(s.path("state.db")))
	require.NoError(s.t, db.Store().Issued.Put(s.t.Context(), records...))
	require.NoError(s.t, db.Close())
}

type footprint struct {
	resident, peak     float64 // MiB
	start              cost
	request, handshake cost
}

func measureScale(t *testing.T, agents int) (f footprint) {
	s := newSidecar(t, agents, unlimited)
	defer s.kill()
	s.populate(agents)
	began := time.Now()
	s.start()
	took := time.Since(began).Round(time.Millisecond)
	f.start, f.peak = cost{s.cpu(), s.metric("go_memstats_alloc_bytes_total")}, s.memory("VmHWM")

	a := s.agent(agents - 1)
	token := testkit.Must(a.shake())
	f.request = s.cost(size(2000, 10_000), func(int) error { return a.use(token) })
	f.handshake = s.cost(size(100, 300), func(int) error { _, err := a.shake(); return err })
	f.resident = s.memory("VmRSS")
	t.Logf("%d agents: ready in %v, for %v; peak %.0f MiB at start, %.0f MiB in use", agents, took, f.start, f.peak, f.resident)
	t.Logf("a request: %v; a handshake: %v", f.request, f.handshake)

	var document answer
	signing := s.cost(1, func(int) (err error) { document, err = a.get(listPath, nil); return refusal(document, err) })
	require.Equal(t, agents, strings.Count(string(document.body), `"jti"`))
	const warning = "the revocation list is over 1 MiB"
	if len(document.body) > mebibyte {
		s.awaitLog(warning)
	} else {
		assert.NotContains(t, s.log.String(), warning)
	}
	polling := s.cost(size(1, 20), func(int) error { time.Sleep(listRescan); return refusal(a.get(listPath, nil)) })
	revoking := s.cost(20, func(n int) error { _, err := s.revoke(testkit.ID(2 * n)); return err })
	t.Logf("the list: %d bytes, signed for %v, polled for %v; a revocation: %v", len(document.body), signing, polling, revoking)
	// It looks at both records of every agent, but must not copy them.
	assert.Less(t, revoking.bytes, float64(mebibyte+2*agents*32))
	testkit.Must(s.revoke(token.ID()))
	testkit.Code(t, aitp.ErrTCTRevoked, a.use(token))
	return f
}

// Both forms have one list under 1 MiB, and one over it.
func TestScale(t *testing.T) {
	alongside(t)
	const growth, slack = 10, 1.5
	agents := size(1600, 10_000)
	small, large := measureScale(t, agents), measureScale(t, growth*agents)
	assert.Less(t, large.request.bytes, slack*small.request.bytes)
	assert.Less(t, large.handshake.bytes, slack*small.handshake.bytes)
	assert.Less(t, large.start.bytes, slack*growth*small.start.bytes)
	assert.Less(t, large.peak, slack*growth*small.peak)
	assert.Less(t, large.resident, growth*small.resident)
}
