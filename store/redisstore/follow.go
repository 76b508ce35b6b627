package redisstore

import (
	"context"
	"errors"
	"strconv"
	"time"

	"github.com/aitp-go/aitp"
	"github.com/aitp-go/aitp/denylist"
	"github.com/aitp-go/aitp/store/internal/record"
)

const (
	pollEvery  = 250 * time.Millisecond
	sweepEvery = time.Minute
	pageSize   = 512 // records in one script
	// joinAttempts allows for replicas that race to begin an epoch.
	joinAttempts = 4
)

// follow keeps the mirror current until ctx ends. It polls, so there is no
// notification to miss.
func (db *DB) follow(ctx context.Context) {
	defer close(db.stopped)
	defer db.mirror.close()
	poll, sweep := time.NewTicker(pollEvery), time.NewTicker(sweepEvery)
	defer poll.Stop()
	defer sweep.Stop()
	for {
		select {
		case <-ctx.Done():
			return
		case <-sweep.C:
			db.sweep(db.config.Now())
		case <-poll.C:
			db.serve(ctx, nil)
		case first := <-db.refreshes:
			db.serve(ctx, []chan<- error{first})
		}
	}
}

func (db *DB) sweep(now time.Time) {
	db.mirror.sweep(now)
	db.own.sweep(now)
}

// serve catches up once for all who are waiting.
func (db *DB) serve(ctx context.Context, waiting []chan<- error) {
	for more := true; more; {
		select {
		case next := <-db.refreshes:
			waiting = append(waiting, next)
		default:
			more = false
		}
	}
	err := db.catchUp(ctx)
	if err != nil {
		db.mirror.fail(err)
		db.redis.rediscover(ctx)
	}
	for _, done := range waiting {
		done <- err
	}
}

// refresh returns nil once the mirror has all that was written before the call.
func (db *DB) refresh(ctx context.Context) error {
	ctx, cancel := context.WithTimeout(ctx, 2*db.config.Timeout)
	defer cancel()
	done, refreshes := make(chan error, 1), db.refreshes
	for {
		select {
		case refreshes <- done:
			refreshes = nil
		case err := <-done:
			return err
		case <-db.stopped:
			return errClosed
		case <-ctx.Done():
			return aitp.Errorf(aitp.ErrUnavailable, "waiting for Redis: %w", ctx.Err())
		}
	}
}

func (db *DB) catchUp(ctx context.Context) error {
	err := errNewEpoch
	if from := db.mirror.cursor(); from.epoch != "" {
		err = db.readLog(ctx, from)
	}
	for attempt := 0; errors.Is(err, errNewEpoch) && attempt < joinAttempts; attempt++ {
		var from cursor
		if from, err = db.join(ctx); err == nil {
			err = db.readLog(ctx, from)
		}
	}
	return err
}

// readLog reads to the end of the log before the mirror sees any of it.
func (db *DB) readLog(ctx context.Context, at cursor) error {
	var read []*denylist.Record
	for {
		asked := time.Now()
		reply, err := db.redis.run(ctx, readRecords, at.epoch, at.position, pageSize)
		if err != nil {
			return err
		}
		if len(reply) < 2 {
			return errReply
		}
		last, reached := reply[0], reply[1]
		if at.position, err = strconv.ParseInt(reached, 10, 64); err != nil {
			return errReply
		}
		for _, stored := range reply[2:] {
			r, err := record.Decode([]byte(stored))
			if err != nil {
				return aitp.Errorf(aitp.ErrUnavailable, "Redis: %w", err)
			}
			read = append(read, r)
		}
		if reached == last {
			db.mirror.advance(at, read, asked)
			return nil
		}
	}
}
