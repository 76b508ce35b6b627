package redisstore

import (
	"context"
	"time"

	"github.com/aitp-go/aitp/tct"
)

const (
	maxChallenges      = 1 << 17
	maxTokenChallenges = 1 << 10
)

// challenges is a peer.Challenges.
type challenges struct{ db *DB }

func (c challenges) Add(ctx context.Context, tokenID, nonce string, now time.Time) error {
	expires := now.Add(tct.ChallengeLifetime).UnixMicro()
	_, err := c.db.run(ctx, addChallenge, digest(tokenID), digest(nonce), now.UnixMicro(), expires, maxTokenChallenges, maxChallenges)
	return err
}

func (c challenges) Spend(ctx context.Context, tokenID, nonce string, now time.Time) (bool, error) {
	spent, err := c.db.run(ctx, spendChallenge, digest(tokenID), digest(nonce), now.UnixMicro())
	return len(spent) > 0, err
}
