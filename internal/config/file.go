package config

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"time"

	"github.com/aitp-go/aitp/internal/durable"
)

const (
	lockFile = "config.lock"
	lockWait = time.Minute
)

// Change rewrites the config in dir, one process at a time, and then calls
// apply. If either function fails, the file is as it was.
func Change(dir string, change func(text []byte) ([]byte, error), apply func() error) error {
	if err := errors.Join(Exists(dir), durable.CheckOwner(filepath.Join(dir, FileName))); err != nil {
		return err
	}
	unlock, err := durable.Lock(filepath.Join(dir, lockFile), lockWait)
	if err != nil {
		return fmt.Errorf("locking the config: %w", err)
	}
	defer unlock() //nolint:errcheck // the change stands or falls without it

	path, err := filepath.EvalSymlinks(filepath.Join(dir, FileName))
	if err != nil {
		return err
	}
	saved, err := os.ReadFile(path)
	if err != nil {
		return err
	}
	text, err := read(dir)
	if err == nil {
		text, err = change(text)
	}
	if err == nil {
		err = durable.Replace(path, text)
	}
	if err != nil {
		return err
	}
	if err := apply(); err != nil {
		return errors.Join(fmt.Errorf("nothing was changed: %w", err), durable.Replace(path, saved))
	}
	return nil
}
