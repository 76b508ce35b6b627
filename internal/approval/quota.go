package approval

import "sync"

// A quota counts things, for each caller and in all.
type quota struct {
	max, maxEach int

	mu    sync.Mutex
	total int
	each  map[string]int
}

func newQuota(maxTotal, maxEach int) *quota {
	return &quota{max: maxTotal, maxEach: maxEach, each: map[string]int{}}
}

// take returns a function that gives the unit back, or nil if none is free.
func (q *quota) take(call Call) (release func()) {
	caller := accountOf(call)
	q.mu.Lock()
	defer q.mu.Unlock()
	if q.total >= q.max || q.each[caller] >= q.maxEach {
		return nil
	}
	q.total++
	q.each[caller]++
	return func() {
		q.mu.Lock()
		defer q.mu.Unlock()
		q.total--
		if q.each[caller]--; q.each[caller] == 0 {
			delete(q.each, caller)
		}
	}
}

// accountOf names who is charged for a call. Keys cost nothing, so it is the
// trust rule, or else whoever began the delegation.
func accountOf(call Call) string {
	switch {
	case call.Peer != "":
		return call.Peer
	case len(call.DelegatedBy) > 0:
		return call.DelegatedBy[0].String()
	}
	return call.Caller.String()
}
