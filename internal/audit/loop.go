package audit

import (
	"slices"
	"strconv"
	"time"
)

const tickInterval = time.Second

// run is the one goroutine that takes what callers have queued to the writer.
func (l *Log) run() {
	ticker := time.NewTicker(tickInterval)
	defer ticker.Stop()
	defer l.linger.Stop()
	for !l.closed { // only this goroutine sets it
		select {
		case <-l.wake:
			if l.commit() == nil && l.writer.sinceCheckpoint >= checkpointRecords {
				l.maintain()
			}
		case <-ticker.C:
			l.tick()
		case command := <-l.commands:
			command()
		}
	}
}

func (l *Log) tick() {
	l.summarise(false)
	if l.commit() == nil {
		l.maintain()
	}
}

func (l *Log) sync() error {
	l.summarise(true)
	if err := l.commit(); err != nil {
		return err
	}
	return l.writer.seal()
}

func (l *Log) maintain() {
	before := l.writer.trouble
	l.writer.maintain()
	l.report("signing or expiring the audit log", before, l.writer.trouble)
}

// summarise queues the counts of refusals, when their period is over or early.
func (l *Log) summarise(early bool) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.health != nil && !early {
		return // the counts take less room than their records
	}
	for _, summary := range l.refusals.drain(now(), early) {
		l.open.addNote(summary)
	}
}

// commit writes the open batch. Callers that arrive meanwhile fill the next one.
func (l *Log) commit() error {
	l.mu.Lock()
	b, lost := l.open, l.lost
	l.open, l.lost = newBatch(), 0
	l.mu.Unlock()
	defer close(b.done)

	if lost > 0 {
		b.entries = append(b.entries, recovery("records were lost while the disk was slow or failing", "records", strconv.FormatUint(lost, 10)))
	}
	if len(b.entries) == 0 && l.Err() != nil {
		// With nothing else to write, this is how the log learns that it can.
		b.entries = append(b.entries, recovery("the log can be written again"))
	}
	b.err = l.writer.write(b.entries)

	l.mu.Lock()
	before := l.health
	if l.health = b.err; b.err != nil {
		l.requeue(b.notes, lost)
	}
	l.mu.Unlock()
	l.report("writing the audit log", before, b.err)
	return b.err
}

// requeue keeps notes that could not be written for the next attempt.
func (l *Log) requeue(notes []Entry, lost uint64) {
	keep := min(len(notes), max(maxNotes-len(l.open.notes), 0))
	l.lost += lost + uint64(len(notes[keep:]))
	l.open.entries, l.open.notes = slices.Concat(notes[:keep], l.open.entries), slices.Concat(notes[:keep], l.open.notes)
}

func (l *Log) report(what string, before, after error) {
	if before == nil && after != nil {
		l.logger.Error(what+" fails", "error", after)
	} else if before != nil && after == nil {
		l.logger.Info(what + " works again")
	}
}
