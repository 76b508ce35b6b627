// Package durable writes small files so that a crash leaves the old content or
// the new, never a mixture. The files are for their owner only.
package durable

import (
	"context"
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"runtime"
	"strings"
	"time"

	"github.com/gofrs/flock"
)

const tempMark = ".tmp-"

// ErrLocked means that another process holds a [Lock].
var ErrLocked = errors.New("in use by another process")

// Create writes a new file. If path exists, the error is [fs.ErrExist].
func Create(path string, data []byte) error { return install(path, data, os.Link) }

// Replace writes a file, whether or not it exists.
func Replace(path string, data []byte) error { return install(path, data, os.Rename) }

func install(path string, data []byte, publish func(temp, path string) error) error {
	dir := filepath.Dir(path)
	if err := MakeDir(dir); err != nil {
		return err
	}
	temp, err := os.CreateTemp(dir, "."+filepath.Base(path)+tempMark)
	if err != nil {
		return err
	}
	defer os.Remove(temp.Name())
	_, err = temp.Write(data)
	if err := errors.Join(err, temp.Sync(), temp.Close()); err != nil {
		return err
	}
	if err := publish(temp.Name(), path); err != nil {
		return err
	}
	return SyncDir(dir)
}

// Remove deletes a file, if it exists, and does what [Sweep] does.
func Remove(path string) error {
	if err := os.Remove(path); err != nil && !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	return Sweep(path)
}

// Sweep deletes the temporary copies of a file that crashes have left. Nobody
// else may be writing the file.
func Sweep(path string) error {
	dir := filepath.Dir(path)
	files, err := os.ReadDir(dir)
	if errors.Is(err, fs.ErrNotExist) {
		return nil
	}
	for _, file := range files {
		if strings.HasPrefix(file.Name(), "."+filepath.Base(path)+tempMark) {
			err = errors.Join(err, os.Remove(filepath.Join(dir, file.Name())))
		}
	}
	return errors.Join(err, SyncDir(dir))
}

// MakeDir makes a directory and any missing parents, so that they survive a
// power cut.
func MakeDir(dir string) error { return makeDir(dir, SyncDir) }

func makeDir(dir string, sync func(dir string) error) error {
	dir = filepath.Clean(dir)
	if info, err := os.Stat(dir); err == nil && info.IsDir() {
		return nil
	}
	parent := filepath.Dir(dir)
	if parent != dir {
		if err := makeDir(parent, sync); err != nil {
			return err
		}
	}
	if err := os.MkdirAll(dir, 0o700); err != nil {
		return err
	}
	return sync(parent)
}

// SyncDir makes the names in a directory survive a power cut.
func SyncDir(dir string) error {
	if runtime.GOOS == "windows" {
		return nil // it cannot flush a directory
	}
	f, err := os.Open(dir)
	if err != nil {
		return err
	}
	return errors.Join(f.Sync(), f.Close())
}

// Lock takes the lock file at path, or returns [ErrLocked] after waiting. The
// system releases the lock of a process that dies.
func Lock(path string, wait time.Duration) (unlock func() error, err error) {
	ctx, cancel := context.WithTimeout(context.Background(), wait)
	defer cancel()
	lock := flock.New(path)
	held, err := lock.TryLock()
	if !held && err == nil {
		_, err = lock.TryLockContext(ctx, 10*time.Millisecond)
	}
	if errors.Is(err, context.DeadlineExceeded) {
		err = ErrLocked
	}
	if err != nil {
		return nil, err
	}
	return lock.Unlock, nil
}
