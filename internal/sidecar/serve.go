package sidecar

import (
	"context"
	"errors"
	"io"
	"log/slog"
	"os"
	"runtime/debug"
	"time"

	"github.com/aitp-go/aitp/internal/audit"
	"github.com/aitp-go/aitp/internal/config"
)

// How often to look for a key whose overlap is over, and to try again to drop one.
const keyCheck, keyRetry = time.Second, time.Minute

// Serve runs the peer until ctx ends, and then drains it. It reloads for each
// signal received.
func Serve(ctx context.Context, o Options, reloads <-chan os.Signal) (err error) {
	s, c, err := open(ctx, o)
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, s.close()) }()
	s.logger = newLogger(o.Log, c.Log.Format, &s.level)
	s.state.logger = s.logger
	if err := s.start(ctx, c); err != nil {
		return err
	}
	running, err := s.listen(c)
	if err != nil {
		return err
	}
	defer running.drain()
	defer s.approvals.Close() // first, or the drain would wait for people
	s.approvals.listenUnix(c)
	s.recordDone(policyRecord(c, "start"))
	running.serve()
	s.announce("ready", running.addresses()...)
	debug.FreeOSMemory() // an encrypted key, or a long config, takes hundreds of MiB to open

	ticker := time.NewTicker(keyCheck)
	defer ticker.Stop()
	for {
		select {
		case <-ctx.Done():
			return nil
		case err := <-running.failed:
			return err
		case <-reloads:
			_, _ = s.reload("SIGHUP") // it logs what goes wrong
		case now := <-ticker.C:
			ticker.Reset(keyCheck)
			if err := s.dropOldKeys(now); err != nil {
				s.logger.Error("a key whose overlap is over could not be dropped", "cause", err.Error())
				ticker.Reset(keyRetry)
			}
		}
	}
}

// start opens all that the peer depends on, so that it fails now rather than at
// its first request.
func (s *sidecar) start(ctx context.Context, c *config.Config) error {
	if _, err := s.ring.Load(); err != nil {
		return c.Fault("key", err)
	}
	set, err := s.ring.Reload() // from here on, nobody is asked for a passphrase
	if err != nil {
		return c.Fault("key", err)
	}
	if err := s.state.withStore(ctx, func(opened *store) error { s.store = opened.Store; return nil }); err != nil {
		return err
	}
	if s.approvals, err = s.newApprovals(c); err != nil {
		return c.Fault("approval", err)
	}
	if err := s.apply(c, set); err != nil {
		return err
	}
	return s.state.withLog(func(*audit.Log) error { return nil })
}

func newLogger(w io.Writer, format config.Format, level slog.Leveler) *slog.Logger {
	if format == "json" {
		return slog.New(slog.NewJSONHandler(w, &slog.HandlerOptions{Level: level}))
	}
	return slog.New(slog.NewTextHandler(w, &slog.HandlerOptions{Level: level}))
}
