package main

import (
	"context"
	"strconv"
	"sync"
	"sync/atomic"
	"time"
)

// workers is how many operations are in progress at once.
const workers = 32

// A meter holds a server's figures under load.
type meter struct {
	*server
	rate series // operations a second
	cpu  series // the server's microseconds for each
}

// load has every worker repeat an operation until it reports that it was the
// last, and records a round. Any failure fails the round.
func (m *meter) load(ctx context.Context, operation func(worker int) (last bool, err error)) error {
	ctx, fail := context.WithCancelCause(ctx)
	defer fail(nil)
	before, err := cpuTime(strconv.Itoa(m.pid))
	if err != nil {
		return err
	}
	var running sync.WaitGroup
	var done atomic.Int64
	start := time.Now()
	for worker := range workers {
		running.Go(func() {
			for ctx.Err() == nil {
				last, err := operation(worker)
				if err != nil {
					fail(err)
				}
				if done.Add(1); last {
					return
				}
			}
		})
	}
	running.Wait()
	elapsed, count := time.Since(start), float64(done.Load())
	if err := context.Cause(ctx); err != nil {
		return err
	}
	after, err := cpuTime(strconv.Itoa(m.pid))
	m.rate, m.cpu = append(m.rate, count/elapsed.Seconds()), append(m.cpu, (after-before).Seconds()*1e6/count)
	return err
}

// loadFor is load for a length of time, after a fifth of that to warm up.
func (m *meter) loadFor(ctx context.Context, length time.Duration, operation func(worker int) error) error {
	timed := func(m *meter, length time.Duration) error {
		end := time.Now().Add(length)
		return m.load(ctx, func(worker int) (bool, error) {
			err := operation(worker)
			return time.Now().After(end), err
		})
	}
	if err := timed(&meter{server: m.server}, length/5); err != nil {
		return err
	}
	return timed(m, length)
}
