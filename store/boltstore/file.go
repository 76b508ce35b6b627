package boltstore

import (
	"cmp"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"runtime/debug"
	"strconv"
	"syscall"
	"time"

	bolt "go.etcd.io/bbolt"
	bolterrors "go.etcd.io/bbolt/errors"

	"github.com/aitp-go/aitp/internal/durable"
)

const (
	formatVersion = 1
	lockWait      = 500 * time.Millisecond
)

var (
	metaBucket   = []byte("aitp")
	versionKey   = []byte("version") // in decimal digits
	issuedBucket = []byte("issued")
	heldBucket   = []byte("held")
)

func (db *DB) open(path string) (err error) {
	if err := createIfAbsent(path); err != nil {
		return err
	}
	if err := inspect(path); err != nil {
		return err
	}
	if db.file, err = openBolt(path, false); err != nil {
		return err
	}
	err = guard(func() error {
		return db.file.View(func(tx *bolt.Tx) error {
			if err := checkVersion(tx); err != nil { // again, since the lock was released
				return err
			}
			return cmp.Or(db.ledger.table.load(tx), db.wallet.table.load(tx))
		})
	})
	if err == nil {
		err = os.Chmod(path, 0o600)
	}
	if err != nil {
		return errors.Join(err, db.file.Close())
	}
	return nil
}

// createIfAbsent builds a store under another name, so that a crash or a full
// disk cannot leave half of one at path.
func createIfAbsent(path string) error {
	if _, err := os.Stat(path); !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	dir := filepath.Dir(path)
	if err := durable.MakeDir(dir); err != nil {
		return err
	}
	temp, err := os.CreateTemp(dir, "."+filepath.Base(path)+".new-")
	if err != nil {
		return err
	}
	defer os.Remove(temp.Name())
	if err := errors.Join(temp.Close(), format(temp.Name())); err != nil {
		return err
	}
	if err := os.Link(temp.Name(), path); err != nil && !errors.Is(err, fs.ErrExist) {
		return err
	}
	return durable.SyncDir(dir)
}

func format(path string) error {
	file, err := openBolt(path, false)
	if err != nil {
		return err
	}
	err = file.Update(func(tx *bolt.Tx) error {
		for _, name := range [][]byte{metaBucket, issuedBucket, heldBucket} {
			if _, err := tx.CreateBucket(name); err != nil {
				return err
			}
		}
		return tx.Bucket(metaBucket).Put(versionKey, []byte(strconv.Itoa(formatVersion)))
	})
	return errors.Join(err, file.Close())
}

// inspect decides, without writing, whether bbolt may be let loose on a file.
func inspect(path string) error {
	raw, err := os.Open(path)
	if err != nil {
		return err
	}
	defer raw.Close()
	if info, err := raw.Stat(); err == nil && info.Size() == 0 {
		return corrupt("it is empty; remove it to start afresh")
	}
	file, err := openBolt(path, true)
	if err != nil {
		return err
	}
	defer file.Close()
	return file.View(func(tx *bolt.Tx) error {
		info, err := raw.Stat() // now that no other process can be growing it
		if err != nil {
			return err
		}
		p, err := newPages(tx, raw, info.Size())
		if err != nil {
			return err
		}
		if err := p.checkTree(p.root); err != nil {
			return err
		}
		if err := checkVersion(tx); err != nil {
			return err
		}
		return p.checkFreelist()
	})
}

func openBolt(path string, readOnly bool) (*bolt.DB, error) {
	file, err := bolt.Open(path, 0o600, &bolt.Options{Timeout: lockWait, ReadOnly: readOnly, NoStatistics: true})
	_, fromSystem := errors.AsType[syscall.Errno](err)
	switch {
	case errors.Is(err, bolterrors.ErrTimeout):
		return nil, ErrLocked
	case err != nil && readOnly && !fromSystem:
		return nil, corrupt("%w", err)
	}
	return file, err
}

func checkVersion(tx *bolt.Tx) error {
	meta := tx.Bucket(metaBucket)
	if meta == nil {
		return corrupt("it has no format version")
	}
	switch version, err := strconv.Atoi(string(meta.Get(versionKey))); {
	case err != nil || version < 1:
		return corrupt("it has no format version")
	case version > formatVersion:
		return fmt.Errorf("%w: its format is version %d, and this release reads version %d", ErrNewer, version, formatVersion)
	}
	return nil
}

// guard is for damage that comes after inspect. bbolt panics on a page that it
// does not expect, and faults on one that the disk cannot supply.
func guard(f func() error) (err error) {
	defer debug.SetPanicOnFault(debug.SetPanicOnFault(true))
	defer func() {
		if recover() != nil { // the value may quote the file's contents
			err = corrupt("a page cannot be read")
		}
	}()
	return f()
}

func corrupt(format string, args ...any) error {
	return fmt.Errorf("%w: %w", ErrCorrupt, fmt.Errorf(format, args...))
}
