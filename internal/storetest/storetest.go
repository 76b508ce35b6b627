// Package storetest holds the one contract that every peer.Store must keep, and
// runs real peers on stores.
package storetest

import (
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/aitp-go/aitp/denylist"
	"github.com/aitp-go/aitp/identity"
	"github.com/aitp-go/aitp/internal/testkit"
	"github.com/aitp-go/aitp/manifest"
	"github.com/aitp-go/aitp/peer"
)

// Now is the time at which the tests begin.
var Now = testkit.Now

// Run tests each part that a store has. open returns a new, empty store.
func Run(t *testing.T, open func(*testing.T) peer.Store) {
	has := open(t)
	for _, part := range []struct {
		name    string
		present bool
		tests   map[string]func(*testing.T, peer.Store)
	}{
		{"ledger", has.Issued != nil, ledgerTests},
		{"wallet", has.Held != nil, walletTests},
		{"challenges", has.Challenges != nil, challengeTests},
		{"replays", has.Gate.Replays != nil, replayTests},
		{"limiter", has.Gate.Limiter != nil, limiterTests},
		{"sessions", has.Gate.Sessions != nil, sessionTests},
	} {
		if !part.present {
			continue
		}
		for name, test := range part.tests {
			t.Run(part.name+" "+name, func(t *testing.T) { test(t, open(t)) })
		}
	}
}

// Spread does jobs 0 to count-1 on this many goroutines.
func Spread(count, workers int, do func(worker, job int)) {
	var taken atomic.Int64
	var group sync.WaitGroup
	for worker := range workers {
		group.Go(func() {
			for job := int(taken.Add(1)); job <= count; job = int(taken.Add(1)) {
				do(worker, job-1)
			}
		})
	}
	group.Wait()
}

// winners counts how many of several concurrent attempts succeed.
func winners(attempt func() bool) int {
	var won atomic.Int64
	Spread(16, 16, func(int, int) {
		if attempt() {
			won.Add(1)
		}
	})
	return int(won.Load())
}

// Record returns the nth of a series of records, with every field set but
// Revoked. It is issued at [Now], for an hour.
func Record(n int) denylist.Record {
	return denylist.Record{
		ID: id(n), Issuer: testkit.V03.AID("issuer"), Subject: testkit.V03.AID("holder"),
		Grants: []string{"calendar.read", "pay#pop_required"},
		Principal: identity.Identity{
			AID: testkit.V03P256.AID("delegator"), Type: manifest.OIDC, Issuer: "https://idp.example.com", Subject: "agent-é\x00", Degraded: true,
		},
		Peer: "planner", Source: id(-1), Issued: Now, Expires: Now.Add(time.Hour),
		Hops: []denylist.Hop{{ID: id(-2), Issuer: testkit.V03.AID("relay"), ManifestURL: "https://hop.example.com/manifest"}},
	}
}

// Records returns a run of that series.
func Records(first, count int) (all []denylist.Record) {
	for n := range count {
		all = append(all, Record(first+n))
	}
	return all
}

// Revoked returns r, revoked.
func Revoked(r denylist.Record) denylist.Record {
	r.Revoked = r.Issued.Add(time.Second + time.Nanosecond)
	return r
}

func id(n int) string { return testkit.ID(n & 0xfffffff) }
