package sidecar

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"path/filepath"
	"sync"
	"time"

	"github.com/aitp-go/aitp/aid"
	"github.com/aitp-go/aitp/internal/admin"
	"github.com/aitp-go/aitp/internal/audit"
	"github.com/aitp-go/aitp/internal/config"
	"github.com/aitp-go/aitp/internal/durable"
	"github.com/aitp-go/aitp/internal/keys"
)

const (
	lockFile = "peer.lock"
	lockWait = time.Minute
	lockPoll = 50 * time.Millisecond
	// commandIdle is how long a command keeps a directory that it is not using.
	// It covers the pauses in a handshake, so that commands which start together
	// share one token.
	commandIdle = 500 * time.Millisecond
)

var errRunning = errors.New("a peer is already running in this directory")

// lockDirectory waits for other commands, but not for a running peer.
func lockDirectory(ctx context.Context, dir string) (unlock func() error, err error) {
	for deadline := time.Now().Add(lockWait); ; {
		if admin.Running(ctx, dir) {
			return nil, errRunning
		}
		if err := durable.CheckOwner(filepath.Join(dir, lockFile)); err != nil {
			return nil, err
		}
		unlock, err := durable.Lock(filepath.Join(dir, lockFile), lockPoll)
		switch {
		case !errors.Is(err, durable.ErrLocked):
			return unlock, err
		case ctx.Err() != nil:
			return nil, ctx.Err()
		case time.Now().After(deadline):
			return nil, fmt.Errorf("%s is %w that does not answer on its admin socket; see whether one waits for a passphrase", dir, err)
		}
	}
}

// state is what one process at a time may write: the store and the audit log.
// Each is opened when it is first needed. A running peer then keeps them. A
// command lets go when idle, so that a slow call holds up nobody.
type state struct {
	dir    string
	config *config.Config
	logger *slog.Logger

	mu      sync.Mutex
	key     *aid.Key // signs the log; may be nil
	history []aid.AID
	unlock  func() error // nil unless the directory is ours
	store   *store
	log     *audit.Log
	users   int
	idle    *time.Timer // nil in a running peer
	closed  bool
}

// shareWhenIdle makes this a command's state.
func (s *state) shareWhenIdle() {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.idle = time.AfterFunc(commandIdle, func() {
		s.mu.Lock()
		defer s.mu.Unlock()
		if s.users == 0 {
			_ = s.release() // all that mattered was on disk before it was acknowledged
		}
	})
}

// with calls use with the directory ours, and with what open has opened.
func (s *state) with(ctx context.Context, open, use func() error) (err error) {
	s.mu.Lock()
	if s.closed {
		err = errors.New("the peer is stopping")
	} else if s.unlock == nil {
		s.unlock, err = lockDirectory(ctx, s.dir)
	}
	if err == nil {
		err = open()
	}
	s.users++
	s.mu.Unlock()
	defer func() {
		s.mu.Lock()
		defer s.mu.Unlock()
		if s.users--; s.idle != nil {
			s.idle.Reset(commandIdle)
		}
	}()
	if err != nil {
		return err
	}
	return use()
}

// hold keeps the directory while use runs.
func (s *state) hold(ctx context.Context, use func() error) error {
	return s.with(ctx, func() error { return nil }, use)
}

func (s *state) withStore(ctx context.Context, use func(*store) error) error {
	var opened *store
	return s.with(ctx, func() (err error) {
		if s.store == nil {
			s.store, err = openStore(ctx, s.config)
		}
		opened = s.store
		return err
	}, func() error { return use(opened) })
}

func (s *state) withLog(use func(*audit.Log) error) error {
	var opened *audit.Log
	return s.with(context.Background(), func() (err error) {
		if s.log == nil {
			s.log, err = s.openLog()
		}
		opened = s.log
		return err
	}, func() error { return use(opened) })
}

func (s *state) openLog() (*audit.Log, error) {
	c := audit.Config{Dir: s.dir, Keys: s.history, Retention: time.Duration(s.config.Audit.Retention), Logger: s.logger}
	if s.key != nil {
		c.Key = s.key
	} else if head, err := audit.ReadHead(filepath.Join(s.dir, "audit.head")); err == nil && len(c.Keys) == 0 {
		// The only key is gone, and its AID with it. Taking the log's word for that
		// vouches for nothing, since nothing will be signed.
		c.Keys = []aid.AID{head.Signer}
	}
	return audit.Open(c)
}

// signWith has the current key sign the audit log from now on.
func (s *state) signWith(set *keys.Set) {
	s.mu.Lock()
	changed := s.key == nil || s.key.AID() != set.Current.AID()
	s.key, s.history = set.Current, set.History
	log := s.log
	s.mu.Unlock()
	if log != nil && changed {
		if err := log.SetKey(set.Current); err != nil {
			s.logger.Error("the audit log will be signed when the new key can", "cause", err.Error())
		}
	}
}

func (s *state) release() (err error) {
	if s.log != nil {
		err = s.log.Close()
	}
	if s.store != nil {
		err = errors.Join(err, s.store.close())
	}
	if s.unlock != nil {
		err = errors.Join(err, s.unlock())
	}
	s.log, s.store, s.unlock = nil, nil, nil
	return err
}

func (s *state) close() error {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.closed = true
	return s.release()
}
