package ingress

import "sync"

// maxBuffered bounds the bytes of MCP bodies that one rule's requests in
// progress may hold.
const maxBuffered = 32 << 20

// A Budget counts the bytes in memory for each rule. The zero Budget is ready.
type Budget struct {
	mu   sync.Mutex
	used map[string]int64
}

// take reserves n bytes, or returns nil.
func (b *Budget) take(rule string, n int64) (release func()) {
	b.mu.Lock()
	defer b.mu.Unlock()
	if b.used[rule]+n > maxBuffered {
		return nil
	}
	if b.used == nil {
		b.used = map[string]int64{}
	}
	b.used[rule] += n
	return func() {
		b.mu.Lock()
		defer b.mu.Unlock()
		if b.used[rule] -= n; b.used[rule] == 0 {
			delete(b.used, rule)
		}
	}
}
