package redisstore

import (
	"context"
	"maps"
	"sync"
	"time"

	"github.com/aitp-go/aitp"
)

// replays is a handshake.Replays.
type replays struct{ db *DB }

func (r replays) Contains(ctx context.Context, id string) (bool, error) {
	found, err := r.db.run(ctx, findMessage, digest(id))
	return len(found) > 0, err
}

func (r replays) Add(ctx context.Context, id string, sent, now time.Time, window time.Duration, capacity int) error {
	name := digest(id)
	refusal, err := r.db.run(ctx, addMessage, name, sent.Unix(), now.Add(-window).Unix(), capacity)
	switch {
	case err != nil:
		return err
	case len(refusal) == 0:
		r.db.own.add(name, ownMessage{sent: sent.Unix(), until: sent.Add(window).Unix()})
		return nil
	case refusal[0] == "duplicate":
		return aitp.ErrReplayDetected
	case refusal[0] == "forgotten":
		return aitp.Errorf(aitp.ErrTimestampExpired, "the message is older than the replay list reaches")
	case refusal[0] == "lost":
		return aitp.Errorf(aitp.ErrUnavailable, "the message is dated before Redis last started, failed over or was emptied, so it may be a replay")
	default:
		return aitp.Errorf(aitp.ErrUnavailable, "the replay list is full with %d live messages", capacity)
	}
}

// ownMessages are those that this replica accepted. A new epoch refuses what is
// dated before it; restoring these covers what was dated ahead.
type ownMessages struct {
	mu     sync.Mutex
	byName map[string]ownMessage
}

type ownMessage struct{ sent, until int64 }

func (o *ownMessages) add(name string, m ownMessage) {
	o.mu.Lock()
	defer o.mu.Unlock()
	if o.byName == nil {
		o.byName = map[string]ownMessage{}
	}
	o.byName[name] = m
}

func (o *ownMessages) sweep(now time.Time) {
	o.mu.Lock()
	defer o.mu.Unlock()
	maps.DeleteFunc(o.byName, func(_ string, m ownMessage) bool { return m.until < now.Unix() })
}

// arguments returns two for each message, as restoreMessages takes them.
func (o *ownMessages) arguments() []any {
	o.mu.Lock()
	defer o.mu.Unlock()
	args := make([]any, 0, 2*len(o.byName))
	for name, m := range o.byName {
		args = append(args, m.sent, name)
	}
	return args
}
