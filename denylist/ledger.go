package denylist

import (
	"context"
	"maps"
	"sync"
	"time"

	"github.com/aitp-go/aitp"
	"github.com/aitp-go/aitp/aid"
	"github.com/aitp-go/aitp/identity"
)

// MaxRecords is how many live tokens a [Ledger] holds.
const MaxRecords = 1 << 20

// A Record is what an issuer remembers of a token. It holds no secret.
//
// A hop of a delegation chain or an attestation, which the issuer may revoke in
// the same way, has a record whose Principal is the Issuer itself.
type Record struct {
	ID      string
	Issuer  aid.AID // which of the issuer's keys signed it
	Subject aid.AID
	Grants  []string
	// Principal is whose trust the token rests on: the subject's, or the
	// delegator's if the token was delegated.
	Principal identity.Identity
	Peer      string // the name of the rule that trusted the principal
	// Source is the ID of the token that this one was delegated from, and dies
	// with.
	Source string
	// Hops are those of the delegation chain that the token was redeemed for,
	// oldest first. It dies with any of them too.
	Hops            []Hop
	Issued, Expires time.Time
	Revoked         time.Time // zero unless the token is revoked
}

// A Hop is one step of a delegation chain, which its own issuer may revoke.
type Hop struct {
	ID          string
	Issuer      aid.AID
	ManifestURL string // where the issuer says that its manifest is, or ""
}

// A Ledger keeps records in memory until they expire. The zero value is empty.
type Ledger struct {
	mu      sync.RWMutex
	records map[string]*Record
	swept   int       // how many records the last sweep left
	sweptAt time.Time // and when
}

// Put stores records, all or none. One that is not revoked must be new, or Put
// fails with [aitp.ErrReplayDetected]: so nothing can undo a revocation.
func (l *Ledger) Put(_ context.Context, records ...Record) error {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.records == nil {
		l.records = map[string]*Record{}
	}
	batch := map[string]int{}
	for _, r := range records {
		if batch[r.ID]++; !r.Revoked.IsZero() {
			continue
		}
		if l.records[r.ID] != nil || batch[r.ID] > 1 {
			return aitp.Errorf(aitp.ErrReplayDetected, "token %s was issued before", r.ID)
		}
		if l.sweep(r.Issued); len(l.records) >= MaxRecords {
			return aitp.Errorf(aitp.ErrUnavailable, "%d tokens are live, which is the limit", MaxRecords)
		}
	}
	for _, r := range records {
		l.records[r.ID] = &r
	}
	return nil
}

// sweep drops expired records once the ledger has doubled, so that its cost
// per record stays constant; a full ledger is swept each second.
func (l *Ledger) sweep(now time.Time) {
	const smallest = 1024
	size := len(l.records)
	if size >= max(smallest, 2*l.swept) || size >= MaxRecords && now.Sub(l.sweptAt).Abs() >= time.Second {
		maps.DeleteFunc(l.records, func(_ string, r *Record) bool { return !r.Expires.After(now) })
		l.swept, l.sweptAt = len(l.records), now
	}
}

// Get returns the record with this ID, or nil. Do not change the result.
func (l *Ledger) Get(_ context.Context, id string) (*Record, error) {
	l.mu.RLock()
	defer l.mu.RUnlock()
	return l.records[id], nil
}

// All returns every record, in no order. Some may have expired. Do not change
// them.
func (l *Ledger) All(context.Context) ([]*Record, error) {
	l.mu.RLock()
	defer l.mu.RUnlock()
	all := make([]*Record, 0, len(l.records))
	for _, r := range l.records {
		all = append(all, r)
	}
	return all, nil
}
