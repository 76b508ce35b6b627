package audit

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"time"

	"github.com/aitp-go/aitp/aid"
)

// A file ends with its UTC day, or once it has this size.
const fileSize = 8 << 20

// A writer owns the end of the log. It is not safe for concurrent use.
type writer struct {
	dir       string
	retention time.Duration
	fileSize  int64
	flush     func(*os.File) error // fsync
	flushDir  func(string) error

	file  file // the newest; its size counts only whole, flushed records
	dirty bool // it may hold more, from a write that failed
	named bool // this writer has flushed the folder, as the one before may not have
	last  link

	key             *aid.Key
	keys            []aid.AID
	head            *Seal // as on disk
	first           uint64
	sinceCheckpoint int
	checkpointed    time.Time
	signing         chan struct{} // holds a value while the key is at work
	signAfter       time.Time     // the key failed, and is left alone until then
	expireAfter     time.Time
	trouble         error // from the last maintain
}

// write adds entries to the log, all or none, and flushes them.
func (w *writer) write(entries []Entry) error {
	if len(entries) == 0 {
		return nil
	}
	if w.file.size >= w.fileSize || w.file.size > 0 && !sameDay(w.last.time, entries[0].Time) {
		if err := w.nextFile(); err != nil {
			return err
		}
	}
	return w.append(entries...)
}

func sameDay(a, b time.Time) bool {
	return a.Truncate(24 * time.Hour).Equal(b.Truncate(24 * time.Hour))
}

// nextFile starts a file with a checkpoint, whose signed time tells retention
// how old the file before it is.
func (w *writer) nextFile() error {
	if err := w.append(); err != nil { // leave nothing torn behind
		return err
	}
	w.file = fileAt(w.dir, w.last.seq+1)
	_ = w.checkpoint() // records do not wait for a key; a later checkpoint will do
	return nil
}

func (w *writer) append(entries ...Entry) (err error) {
	var lines bytes.Buffer
	last := w.last
	for _, e := range entries {
		if last, err = appendLine(&lines, e, last); err != nil {
			return err
		}
	}
	f, err := w.openFile()
	if err != nil {
		return err
	}
	defer f.Close()
	if _, err = f.WriteAt(lines.Bytes(), w.file.size); err == nil {
		err = w.flush(f)
	}
	if err == nil && (!w.named || w.file.size == 0) {
		err = w.flushDir(filepath.Dir(w.file.path))
	}
	if err != nil {
		w.dirty = f.Truncate(w.file.size) != nil
		return err
	}
	w.file.size += int64(lines.Len())
	w.last, w.named = last, true
	w.sinceCheckpoint += len(entries)
	return nil
}

// openFile opens the newest file by name for each write, so that records never
// go to one that was deleted or replaced.
func (w *writer) openFile() (*os.File, error) {
	flags := os.O_WRONLY
	if w.file.size == 0 {
		flags |= os.O_CREATE
	}
	f, err := os.OpenFile(w.file.path, flags, 0o600)
	if err != nil {
		return nil, err
	}
	info, err := f.Stat()
	switch {
	case err != nil || info.Size() == w.file.size:
	case w.dirty && info.Size() > w.file.size:
		err = f.Truncate(w.file.size)
	default:
		err = fmt.Errorf("something else changed %s: it has %d bytes, not %d", w.file.path, info.Size(), w.file.size)
	}
	if err != nil {
		return nil, errors.Join(err, f.Close())
	}
	w.dirty = false
	return f, nil
}

// maintain signs what is new and expires what is old. Neither holds up records
// by failing, so the failure is only kept in w.trouble.
func (w *writer) maintain() {
	if !time.Now().Before(w.signAfter) {
		w.trouble = cmp.Or(w.seal(), w.expire())
	}
}
