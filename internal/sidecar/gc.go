package sidecar

import (
	"context"
	"os"
	"runtime/debug"
	"runtime/metrics"
	"time"
)

const (
	// gcHeadroom is the garbage allowed between collections while the heap is
	// small. At Go's default a proxy would collect hundreds of times a second.
	gcHeadroom = 16 << 20
	// smallestHeap is the live size below which Go's pacer acts as if it were this.
	smallestHeap = 4 << 20
	gcInterval   = time.Second
)

// TuneGC paces this process's garbage collector for a proxy until ctx ends,
// unless the operator has set GOGC.
func TuneGC(ctx context.Context) {
	if os.Getenv("GOGC") != "" {
		return
	}
	live := []metrics.Sample{{Name: "/gc/heap/live:bytes"}}
	for current := 0; ; {
		metrics.Read(live)
		if percent := gcPercent(live[0].Value.Uint64()); percent != current {
			debug.SetGCPercent(percent)
			current = percent
		}
		select {
		case <-ctx.Done():
			return
		case <-time.After(gcInterval):
		}
	}
}

// gcPercent falls to Go's default as the heap grows, so that it never multiplies
// a large one.
func gcPercent(live uint64) int {
	return 100 * int(max(1, gcHeadroom/max(live, smallestHeap))) //nolint:gosec // at most 4
}
