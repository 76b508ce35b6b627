// Package storetest is the one test that every peer.Store must pass.
package storetest

import (
	"crypto/ed25519"
	"fmt"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/aitp-go/aitp/aid"
	"github.com/aitp-go/aitp/denylist"
	"github.com/aitp-go/aitp/identity"
	"github.com/aitp-go/aitp/manifest"
	"github.com/aitp-go/aitp/peer"
)

// Now is the time at which the tests begin.
var Now = time.Unix(1_800_000_000, 0)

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

// winners counts how many of several concurrent attempts succeed.
func winners(attempt func() bool) int {
	var won atomic.Int64
	var group sync.WaitGroup
	for range 16 {
		group.Go(func() {
			if attempt() {
				won.Add(1)
			}
		})
	}
	group.Wait()
	return int(won.Load())
}

// Record returns the nth of a series of records, with every field set but
// Revoked. It is issued at [Now], for an hour.
func Record(n int) denylist.Record {
	return denylist.Record{
		ID: id(n), Issuer: agent(1), Subject: agent(2), Grants: []string{"calendar.read", "pay#pop_required"},
		Principal: identity.Identity{AID: agent(3), Type: manifest.OIDC, Issuer: "https://idp.example.com", Subject: "agent-é\x00", Degraded: true},
		Peer:      "planner", Source: id(-1), Issued: Now, Expires: Now.Add(time.Hour),
	}
}

// Revoked returns r, revoked.
func Revoked(r denylist.Record) denylist.Record {
	r.Revoked = r.Issued.Add(time.Second + time.Nanosecond)
	return r
}

func id(n int) string { return fmt.Sprintf("00000000-0000-4000-8000-%012x", n&0xffffffff) }

func agent(n byte) aid.AID {
	key := make(ed25519.PublicKey, ed25519.PublicKeySize)
	key[0] = n
	name, _ := aid.FromPublic(key) // the size is right
	return name
}
