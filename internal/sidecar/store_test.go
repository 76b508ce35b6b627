package sidecar

import (
	"context"
	"sync/atomic"
	"testing"

	"github.com/redis/go-redis/v9"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/aitp-go/aitp/internal/config"
	"github.com/aitp-go/aitp/internal/redistest"
)

type lineCounter struct{ atomic.Int64 }

func (c *lineCounter) Printf(context.Context, string, ...any) { c.Add(1) }

func TestRedisClientLogsNothingOfItsOwn(t *testing.T) {
	// Asked as a Sentinel, this server repeats the password in its refusal.
	deaf := redistest.Start(t, `rename-command AUTH ""`, `rename-command HELLO ""`)
	var lines lineCounter
	redis.SetLogger(&lines)
	_, err := openStore(t.Context(), &config.Config{
		URL: "https://calendar.example.com", Store: config.Store(deaf.URL() + "?master=m&sentinel_password=s3cr"),
	})
	require.ErrorContains(t, err, "unknown command")
	assert.NotContains(t, err.Error(), "s3cr")
	assert.Zero(t, lines.Load())
}
