package redisstore

import (
	"context"
	"strconv"
	"time"

	"github.com/aitp-go/aitp/handshake"
)

// How many buckets are kept. Falling out never gets anyone refused.
const (
	maxSources = 1 << 16
	maxBudgets = 1 << 17
)

// limiter is a handshake.Limiter.
type limiter struct{ db *DB }

func (l limiter) Spend(ctx context.Context, b handshake.Bucket, perMinute, n int, now time.Time) (time.Duration, error) {
	table, name, limit := spendBudget, digest(b.Name), maxBudgets
	if b.Source.IsValid() {
		table, name, limit = spendSource, b.Source.String(), maxSources
	}
	wait, err := l.db.run(ctx, table, name, now.UnixMicro(), perMinute, n, limit)
	if err != nil || len(wait) == 0 {
		return 0, err
	}
	microseconds, err := strconv.Atoi(wait[0])
	if err != nil {
		return 0, errReply
	}
	return time.Duration(microseconds) * time.Microsecond, nil
}
