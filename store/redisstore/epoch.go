package redisstore

import (
	"context"
	"crypto/rand"
	"slices"
	"strconv"
	"strings"

	"github.com/aitp-go/aitp"
	"github.com/aitp-go/aitp/denylist"
)

// An epoch is a stretch of time in which Redis has lost no write. Every script
// that grants something checks that the caller's epoch still holds, and a
// replica gets an epoch only from join.

const formatVersion = "1"

// status is what Redis says of itself and of the peer's keys.
type status struct {
	history, policy string // the server's
	version         string
	end             cursor
	epochHistory    string // the history in which the epoch began
}

// join enters the current epoch, or begins one if Redis may have lost writes.
// It returns where to read from.
func (db *DB) join(ctx context.Context) (cursor, error) {
	s, err := db.status(ctx)
	if err != nil {
		return cursor{}, err
	}
	if err := s.checkUsable(); err != nil {
		return cursor{}, err
	}
	// This comes first, so that nobody reads the new epoch without it.
	if err := db.restore(ctx); err != nil {
		return cursor{}, err
	}
	known := db.mirror.cursor()
	followed := known.epoch != "" && known.epoch == s.end.epoch
	wentBack := followed && s.end.position < known.position
	if s.end.epoch != "" && s.epochHistory == s.history && !wentBack {
		return cursor{epoch: s.end.epoch}, nil
	}

	// Any message up to this second may have been accepted and forgotten. A
	// peer's very first start spares this second, so that it can serve at once.
	floor := db.config.Now().Unix()
	if known.epoch == "" && s.end.epoch == "" {
		floor--
	}
	// The tokens go on only if this replica knows the stored epoch, and finds
	// none of it missing.
	next, vouched := rand.Text(), followed && !wentBack
	_, err = db.redis.run(ctx, beginEpoch, s.end.epoch, s.history, next, formatVersion, floor, vouched)
	return cursor{epoch: next}, err
}

func (db *DB) status(ctx context.Context) (status, error) {
	reply, err := db.redis.run(ctx, readStatus, "")
	if err != nil {
		return status{}, err
	}
	if len(reply) != 6 {
		return status{}, errReply
	}
	s := status{history: reply[0], policy: reply[1], version: reply[2], end: cursor{epoch: reply[3]}, epochHistory: reply[4]}
	if s.end.position, err = strconv.ParseInt(reply[5], 10, 64); err != nil {
		return status{}, errReply
	}
	return s, nil
}

func (s status) checkUsable() error {
	switch {
	case s.version != "" && s.version != formatVersion:
		return aitp.Errorf(aitp.ErrUnavailable, "the state in Redis has format version %.20q, and this release reads version %s", s.version, formatVersion)
	case s.policy != "" && s.policy != "noeviction" && !strings.HasPrefix(s.policy, "volatile-"):
		return aitp.Errorf(aitp.ErrUnavailable, "Redis has maxmemory-policy %.40s, which could drop the replay list; set it to noeviction", s.policy)
	}
	return nil
}

// restore writes again the revocations that this replica knows, and the
// messages that it accepted.
func (db *DB) restore(ctx context.Context) error {
	var revoked []denylist.Record
	for _, r := range db.mirror.all() {
		if isRevoked(r) {
			revoked = append(revoked, *r)
		}
	}
	for page := range slices.Chunk(revoked, pageSize) {
		args, err := putArguments(page, denylist.MaxRecords)
		if err == nil {
			_, err = db.redis.run(ctx, putRecords, "", args...)
		}
		if err != nil {
			return err
		}
	}
	for page := range slices.Chunk(db.own.arguments(), 2*pageSize) {
		if _, err := db.redis.run(ctx, restoreMessages, "", page...); err != nil {
			return err
		}
	}
	return nil
}
