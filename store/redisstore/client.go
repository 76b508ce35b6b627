package redisstore

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"time"

	"github.com/redis/go-redis/v9"
	"github.com/redis/go-redis/v9/maintnotifications"

	"github.com/aitp-go/aitp"
)

const poolSize = 32

var (
	// errNewEpoch means that a script changed nothing, because the caller's
	// epoch is over.
	errNewEpoch = errors.New("it was restarted, emptied or replaced")
	errClosed   = aitp.Errorf(aitp.ErrUnavailable, "the store is closed")
)

// A client runs scripts on one peer's keys.
type client struct {
	redis.UniversalClient
	prefix  string
	timeout time.Duration
}

func connect(o *redis.UniversalOptions, c Config) *client {
	return &client{redis.NewUniversalClient(o), "aitp:{" + c.Name + "}:", c.Timeout}
}

func options(a address, c Config) *redis.UniversalOptions {
	return &redis.UniversalOptions{
		Addrs: a.hosts, Username: a.username, Password: a.password, DB: a.database, TLSConfig: c.TLS,
		IsClusterMode: a.cluster,
		MasterName:    a.master, SentinelUsername: a.sentinelUsername, SentinelPassword: a.sentinelPassword,

		PoolSize: poolSize, MaxRetries: -1, DialerRetries: 1,
		DialTimeout: c.Timeout, ReadTimeout: c.Timeout, ContextTimeoutEnabled: true,
		// Nothing here needs pushed messages, or the commands that ask for them.
		Protocol: 2, DisableIdentity: true,
		MaintNotificationsConfig: &maintnotifications.Config{Mode: maintnotifications.ModeDisabled},
	}
}

// once is a command that go-redis does not send again after losing its reply,
// which a Cluster client does whatever MaxRetries says. A second run would find
// its own message on the replay list, or its own session taken.
type once struct{ *redis.Cmd }

func (once) NoRetry() bool { return true }

// run runs a script at most once. Its error has the code UNAVAILABLE.
func (c *client) run(ctx context.Context, s *script, epoch string, args ...any) ([]string, error) {
	ctx, cancel := context.WithTimeout(ctx, c.timeout)
	defer cancel()
	line := []any{"evalsha", s.digest, 1 + len(s.keys), c.prefix + "meta"}
	for _, key := range s.keys {
		line = append(line, c.prefix+key)
	}
	line = append(append(line, epoch), args...)
	reply, err := c.send(ctx, line)
	if redis.HasErrorPrefix(err, "NOSCRIPT") {
		line[0], line[1] = "eval", s.source
		reply, err = c.send(ctx, line)
	}
	if err != nil {
		return nil, aitp.Errorf(aitp.ErrUnavailable, "Redis: %w", explain(err))
	}
	return reply, nil
}

func (c *client) send(ctx context.Context, line []any) ([]string, error) {
	cmd := redis.NewCmd(ctx, line...)
	if err := c.Process(ctx, once{cmd}); err != nil {
		return nil, err
	}
	return cmd.StringSlice()
}

// discover has go-redis find the server with the keys. Each host that it asks
// gets the timeout to itself, so that a silent one does not use up a script's.
func (c *client) discover(ctx context.Context) {
	_ = c.Process(ctx, once{redis.NewCmd(ctx, "exists", c.prefix+"meta")}) // the first script reports what is still wrong
}

// rediscover has a Cluster client ask which node has the keys now. It would not
// soon do so by itself if the old one has only gone silent.
func (c *client) rediscover(ctx context.Context) {
	if cluster, ok := c.UniversalClient.(*redis.ClusterClient); ok {
		cluster.ReloadState(ctx)
	}
}

func explain(err error) error {
	// A server that does not know a command repeats its arguments, even AUTH's.
	if start, _, repeats := strings.Cut(err.Error(), ", with args beginning with"); repeats {
		return errors.New(start)
	}
	switch {
	case strings.Contains(err.Error(), "NEWEPOCH"):
		return errNewEpoch
	case redis.HasErrorPrefix(err, "MOVED"):
		return errors.New("another node of a Cluster has the keys; the URL needs cluster=true")
	case strings.Contains(err.Error(), "can't run this command"):
		return fmt.Errorf("the user needs +@read +@write +@scripting +@connection +info: %w", err)
	}
	return err
}
