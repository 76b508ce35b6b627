package redisstore

import (
	"cmp"
	"maps"
	"slices"
	"sync"
	"time"

	"github.com/aitp-go/aitp"
	"github.com/aitp-go/aitp/denylist"
)

// A cursor is a place in the log of records. The zero cursor is in no epoch.
type cursor struct {
	epoch    string
	position int64
}

// A mirror is a replica's copy of the ledger. Only the follower changes it.
type mirror struct {
	mu      sync.RWMutex
	records map[string]*denylist.Record
	at      cursor
	asOf    time.Time // it has all that was written before this
	failure error     // of the last attempt to catch up
}

func isRevoked(r *denylist.Record) bool { return r != nil && !r.Revoked.IsZero() }

func (m *mirror) cursor() cursor {
	m.mu.RLock()
	defer m.mu.RUnlock()
	return m.at
}

func (m *mirror) epoch() string { return m.cursor().epoch }

// advance adds what was read up to a cursor. In a new epoch that replaces all
// but the revocations, which nothing undoes.
func (m *mirror) advance(to cursor, read []*denylist.Record, asOf time.Time) {
	m.mu.Lock()
	defer m.mu.Unlock()
	if m.records == nil {
		m.records = make(map[string]*denylist.Record, len(read))
	}
	if to.epoch != m.at.epoch {
		maps.DeleteFunc(m.records, func(_ string, r *denylist.Record) bool { return !isRevoked(r) })
	}
	for _, r := range read {
		if !isRevoked(m.records[r.ID]) {
			m.records[r.ID] = r
		}
	}
	m.at, m.asOf, m.failure = to, asOf, nil
}

func (m *mirror) fail(err error) {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.failure = err
}

func (m *mirror) close() {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.asOf, m.failure = time.Time{}, errClosed
}

func (m *mirror) sweep(now time.Time) {
	m.mu.Lock()
	defer m.mu.Unlock()
	maps.DeleteFunc(m.records, func(_ string, r *denylist.Record) bool { return !r.Expires.After(now) })
}

// get returns a record only if the mirror is recent enough to go by. Otherwise
// it returns why the mirror fell behind, if that is known yet.
func (m *mirror) get(id string, staleness time.Duration) (*denylist.Record, error) {
	m.mu.RLock()
	defer m.mu.RUnlock()
	if time.Since(m.asOf) > staleness {
		return nil, m.failure
	}
	return m.records[id], nil
}

// lookUp is for a caller that has just had the mirror refreshed.
func (m *mirror) lookUp(id string) *denylist.Record {
	m.mu.RLock()
	defer m.mu.RUnlock()
	return m.records[id]
}

func (m *mirror) all() []*denylist.Record {
	m.mu.RLock()
	defer m.mu.RUnlock()
	return slices.Collect(maps.Values(m.records))
}

var errSilent = aitp.Errorf(aitp.ErrUnavailable, "Redis has not answered within the staleness bound")

func (m *mirror) ready(staleness time.Duration) error {
	m.mu.RLock()
	defer m.mu.RUnlock()
	if time.Since(m.asOf) > staleness {
		return cmp.Or(m.failure, errSilent)
	}
	return m.failure
}
