package audit

import (
	"strconv"
	"time"

	"github.com/aitp-go/aitp/internal/durable"
)

const expiryInterval = time.Hour

// expire deletes the oldest files once all their records are past retention.
// The head says so first: a crash then leaves a spare file, never a gap.
func (w *writer) expire() error {
	if w.key == nil || w.head == nil || time.Now().Before(w.expireAfter) {
		return nil
	}
	files, err := listFiles(w.dir)
	if err != nil {
		return err
	}
	if first := w.firstToKeep(files); first > w.first {
		removal := Record{Kind: Retention, Details: map[string]string{
			"from": strconv.FormatUint(w.first, 10), "to": strconv.FormatUint(first-1, 10), "retention": w.retention.String(),
		}}
		if err := w.write([]Entry{newEntry(removal)}); err != nil {
			return err
		}
		w.first = first
	}
	if err := w.seal(); err != nil {
		return err
	}
	for _, f := range files {
		if f.first < w.head.First {
			if err := durable.Remove(f.path); err != nil {
				return err
			}
		}
	}
	w.expireAfter = time.Now().Add(expiryInterval)
	return nil
}

// firstToKeep believes only signed times. Otherwise someone could backdate a
// file, and have the peer delete it and sign for that.
func (w *writer) firstToKeep(files []file) uint64 {
	first, cutoff := w.first, time.Now().Add(-w.retention)
	for _, f := range files {
		if f.first <= first {
			continue
		}
		if seal := w.firstCheckpoint(f); seal != nil {
			if !seal.Time.Before(cutoff) {
				break
			}
			first = f.first
		}
	}
	return first
}

// firstCheckpoint returns the first seal in f, if it is ours and covers all the
// files before f.
func (w *writer) firstCheckpoint(f file) *Seal {
	for line, err := range f.lines() {
		if err != nil {
			break
		}
		if e, _ := parseLine(line); e.Seal != nil {
			if _, err := e.Seal.check(asCheckpoint, w.keys); err == nil && e.Seal.Seq+1 >= f.first {
				return e.Seal
			}
			break
		}
	}
	return nil
}

// premature reports whether removal is the record of expiring the records up to
// gone, and they were too young. A stolen key, even a retired one, can mislead
// firstToKeep for a moment; it cannot change the opening checkpoint for good.
func premature(removal *Entry, gone uint64, opening *Seal) bool {
	if removal.Details["to"] != strconv.FormatUint(gone, 10) {
		return false
	}
	retention, err := time.ParseDuration(removal.Details["retention"])
	return err != nil || removal.Time.Sub(opening.Time) < retention.Truncate(time.Millisecond)
}
