package audit

import (
	"cmp"
	"crypto"
	"errors"
	"fmt"
	"log/slog"
	"path/filepath"
	"sync"
	"time"

	"github.com/aitp-go/aitp"
	"github.com/aitp-go/aitp/aid"
	"github.com/aitp-go/aitp/internal/durable"
)

const (
	defaultRetention = 90 * 24 * time.Hour

	maxNotes      = 4096 // waiting in memory; more are counted as lost
	maxAppends    = 4096 // waiting for the disk; more are refused
	appendTimeout = 10 * time.Second
	noteDelay     = 10 * time.Millisecond // for a note to share the fsync of an Append
	lockWait      = 2 * time.Second
)

// ErrBusy means that another process, such as a running peer, is the writer.
var ErrBusy = durable.ErrLocked

var errClosed = errors.New("it is closed")

// Config says where a log is, and who signs it.
type Config struct {
	// Dir is the peer's directory.
	Dir string
	// Key is the peer's current key. If it is nil or fails, records are still
	// written, and are signed when a key next works.
	Key crypto.Signer
	// Keys are all the AIDs that the peer has had, oldest first. Key's is implied.
	Keys []aid.AID
	// Retention is how long records are kept. Zero means 90 days.
	Retention time.Duration
	// Logger hears when writing or signing fails, and recovers. It may be nil.
	Logger *slog.Logger
}

// A Log appends records. It is safe for concurrent use.
type Log struct {
	writer *writer // only run uses it
	unlock func() error
	logger *slog.Logger

	wake     chan struct{}
	linger   *time.Timer // wakes the writer for notes
	commands chan func()
	stopped  chan struct{}

	mu       sync.Mutex
	open     *batch // what the next write will hold
	refusals refusals
	lost     uint64 // notes that found no room
	health   error
	closed   bool
}

// A batch is the records that share one write and one fsync.
type batch struct {
	entries []Entry
	notes   []Entry // those of entries that nobody waits for
	done    chan struct{}
	err     error
}

func newBatch() *batch { return &batch{done: make(chan struct{})} }

func (b *batch) addNote(e Entry) { b.entries, b.notes = append(b.entries, e), append(b.notes, e) }

// Open becomes the writer of the log in config.Dir, or returns [ErrBusy]. It
// repairs what a crash left. It refuses a log whose end was tampered with,
// because signing more records would vouch for it.
func Open(config Config) (*Log, error) {
	if config.Retention < 0 {
		return nil, errors.New("the audit log's retention is negative")
	}
	if err := durable.MakeDir(filepath.Join(config.Dir, logFolder)); err != nil {
		return nil, err
	}
	unlock, err := durable.Lock(filepath.Join(config.Dir, lockFile), lockWait)
	if err != nil {
		return nil, fmt.Errorf("the audit log: %w", err)
	}
	w, repairs, err := resume(config)
	if err != nil {
		return nil, errors.Join(err, unlock())
	}
	_ = durable.Sweep(filepath.Join(config.Dir, headFile)) // what it leaves is harmless
	l := &Log{
		writer: w, unlock: unlock, logger: cmp.Or(config.Logger, slog.New(slog.DiscardHandler)),
		wake: make(chan struct{}, 1), commands: make(chan func()), stopped: make(chan struct{}),
		open: newBatch(),
	}
	l.linger = time.AfterFunc(noteDelay, l.signal)
	for _, repair := range repairs {
		l.note(repair)
	}
	l.tick()
	go l.run()
	return l, nil
}

// Append returns once the records are on disk. If it cannot say that, its error
// is [aitp.ErrUnavailable], and what they record must not go ahead.
func (l *Log) Append(records ...Record) error {
	entries := make([]Entry, len(records))
	for i, r := range records {
		entries[i] = newEntry(r)
	}
	b, err := l.enqueue(entries)
	if err == nil {
		timeout := time.NewTimer(appendTimeout)
		defer timeout.Stop()
		select {
		case <-b.done:
			err = b.err
		case <-timeout.C:
			err = fmt.Errorf("the disk gave no answer within %v", appendTimeout)
		}
	}
	if err != nil {
		return aitp.Errorf(aitp.ErrUnavailable, "the audit log cannot be written: %w", err)
	}
	return nil
}

func (l *Log) enqueue(entries []Entry) (*batch, error) {
	l.mu.Lock()
	defer l.mu.Unlock()
	switch b := l.open; {
	case l.closed:
		return nil, errClosed
	case len(b.entries)-len(b.notes) >= maxAppends:
		return nil, errors.New("too many records are waiting for the disk")
	default:
		b.entries = append(b.entries, entries...)
		l.signal()
		return b, nil
	}
}

// Note records an event that must not wait for the disk, such as a refusal. If
// the disk is failing, the record is written when it recovers. Under a flood,
// records whose outcome is not [OK] are counted in summaries.
func (l *Log) Note(r Record) {
	e := newEntry(r)
	l.mu.Lock()
	defer l.mu.Unlock()
	if !l.closed && (e.Outcome == OK || l.refusals.admit(e)) {
		l.note(e)
	}
}

func (l *Log) note(e Entry) {
	if len(l.open.notes) >= maxNotes {
		l.lost++
		return
	}
	l.open.addNote(e)
	switch len(l.open.notes) {
	case 1:
		l.linger.Reset(noteDelay)
	case maxNotes / 16:
		l.signal()
	}
}

func newEntry(r Record) Entry {
	if r.Kind == Checkpoint {
		r.Kind = "" // only the writer makes those
	}
	return Entry{Time: now(), Record: r.bounded()}
}

func now() time.Time { return time.Now().UTC().Truncate(time.Millisecond) }

func (l *Log) signal() {
	select {
	case l.wake <- struct{}{}:
	default:
	}
}

// SetKey signs the log with key, at once and from now on. Call it when the peer
// rotates. The old key is not needed, and key stays set even if signing fails.
func (l *Log) SetKey(key crypto.Signer) error {
	return l.do(func() error {
		if err := l.writer.setKey(key); err != nil {
			return err
		}
		return l.sync()
	})
}

// Sync writes all that is waiting, summaries included, and signs it.
func (l *Log) Sync() error { return l.do(l.sync) }

// Err returns why the last write failed, or nil if it did not.
func (l *Log) Err() error {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.health
}

// Close does what [Log.Sync] does, and lets another process write.
func (l *Log) Close() error {
	return l.do(func() error {
		l.mu.Lock()
		l.closed = true
		l.mu.Unlock()
		defer close(l.stopped)
		return errors.Join(l.sync(), l.unlock())
	})
}

// do runs command between two writes.
func (l *Log) do(command func() error) error {
	result := make(chan error, 1)
	select {
	case l.commands <- func() { result <- command() }:
		return <-result
	case <-l.stopped:
		return fmt.Errorf("the audit log: %w", errClosed)
	}
}
