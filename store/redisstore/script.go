package redisstore

import (
	"context"
	"crypto/sha256"
	"embed"
	"errors"
	"slices"

	"github.com/redis/go-redis/v9"

	"github.com/aitp-go/aitp"
	"github.com/aitp-go/aitp/internal/wire"
)

//go:embed lua/*.lua
var sources embed.FS

// A script is one atomic step. No key has a time to live, so the volatile-*
// eviction policies cannot drop one; the scripts prune what has expired.
type script struct {
	source, digest string
	keys           []string // after "meta"
}

var (
	ledgerKeys    = []string{"issued", "revoked", "log", "log:expiry"}
	replayKeys    = []string{"replays"}
	sessionKeys   = []string{"sessions", "sessions:expiry"}
	heldKeys      = []string{"held", "held:expiry"}
	challengeKeys = []string{"challenges:expiry", "challenges:order"}

	readStatus = load(nil, "status")
	beginEpoch = load(slices.Concat([]string{"issued"}, sessionKeys, challengeKeys), "begin")

	putRecords  = load(ledgerKeys, "ledger_put")
	readRecords = load(ledgerKeys, "ledger_read")

	findMessage     = load(replayKeys, "replay_contains")
	addMessage      = load(replayKeys, "replay_add")
	restoreMessages = load(replayKeys, "replay_restore")

	// Sources have their own table, so a flood of them resets no agent's budget.
	spendSource = load([]string{"sources"}, "spend")
	spendBudget = load([]string{"budgets"}, "spend")

	putSession  = load(sessionKeys, "entry_put")
	takeSession = load(sessionKeys, "entry_take")
	putHeld     = load(heldKeys, "entry_put")
	getHeld     = load(heldKeys, "entry_get")

	addChallenge   = load(challengeKeys, "challenge", "challenge_add")
	spendChallenge = load(challengeKeys, "challenge", "challenge_spend")
)

func load(keys []string, files ...string) *script {
	s := &script{keys: keys}
	for _, file := range append([]string{"prelude"}, files...) {
		source, err := sources.ReadFile("lua/" + file + ".lua")
		if err != nil {
			panic(err)
		}
		s.source += string(source)
	}
	s.digest = redis.NewScript(s.source).Hash()
	return s
}

// run runs a script in the current epoch, which it first joins if need be.
func (db *DB) run(ctx context.Context, s *script, args ...any) ([]string, error) {
	reply, err := db.redis.run(ctx, s, db.mirror.epoch(), args...)
	if !errors.Is(err, errNewEpoch) {
		return reply, err
	}
	if err := db.refresh(ctx); err != nil {
		return nil, err
	}
	return db.redis.run(ctx, s, db.mirror.epoch(), args...)
}

// digest names something in Redis, in a fixed size and without showing a nonce.
func digest(name string) string {
	sum := sha256.Sum256([]byte(name))
	return wire.Encode(sum[:18])
}

var errReply = aitp.Errorf(aitp.ErrUnavailable, "Redis gave an answer that no script of ours gives")
