package approval

import (
	"cmp"
	"errors"
	"fmt"
	"log/slog"
	"time"

	"github.com/aitp-go/aitp/aid"
)

// Config configures a [Service]. Key and Audit are required.
type Config struct {
	// Key returns the sidecar's current key, which signs the AAEP manifest.
	Key func() *aid.Key
	// Audit records a step durably. If it fails before a request is forwarded,
	// the request is rejected. It is called concurrently.
	Audit func(Record) error

	// Timeout is how long a request waits: from 1 s to 24 h, and 60 s by default.
	Timeout time.Duration
	// MaxHeld bounds the requests that wait or run: 64 by default.
	MaxHeld int
	// MaxHeldPerCaller bounds those of one trust rule: 8 by default.
	MaxHeldPerCaller int
	// MaxBody bounds each one's body, which is kept in memory: 1 MiB by default.
	MaxBody int64

	// Logger defaults to none.
	Logger *slog.Logger
	// Now defaults to [time.Now].
	Now func() time.Time
}

func (c Config) withDefaults() (Config, error) {
	c.Timeout = cmp.Or(c.Timeout, time.Minute)
	c.MaxHeld = cmp.Or(c.MaxHeld, 64)
	c.MaxHeldPerCaller = cmp.Or(c.MaxHeldPerCaller, 8)
	c.MaxBody = cmp.Or(c.MaxBody, 1<<20)
	c.Logger = cmp.Or(c.Logger, slog.New(slog.DiscardHandler))
	if c.Now == nil {
		c.Now = time.Now
	}
	switch {
	case c.Key == nil || c.Audit == nil:
		return c, errors.New("approvals need a key and an audit log")
	case c.Timeout < time.Second || c.Timeout > 24*time.Hour:
		return c, fmt.Errorf("the approval timeout is %v; it must be from 1s to 24h", c.Timeout)
	case c.MaxHeld < 0 || c.MaxHeldPerCaller < 0 || c.MaxBody < 0:
		return c, errors.New("an approval limit is negative")
	}
	return c, nil
}
