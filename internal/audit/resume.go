package audit

import (
	"cmp"
	"errors"
	"fmt"
	"os"
	"slices"
	"strconv"

	"github.com/aitp-go/aitp/internal/durable"
)

// resume finds the end of the log, and returns the records that tell of any
// repair. It verifies from the file that the head names: a change to an earlier
// file stays evident whatever is signed afterwards.
func resume(config Config) (*writer, []Entry, error) {
	w := &writer{
		dir: config.Dir, retention: cmp.Or(config.Retention, defaultRetention),
		keys: slices.Clone(config.Keys), fileSize: fileSize, flush: (*os.File).Sync, flushDir: durable.SyncDir,
	}
	if config.Key != nil {
		if err := w.setKey(config.Key); err != nil {
			return nil, nil, err
		}
	}
	head, files, err := readDir(w.dir)
	if err != nil {
		return nil, nil, err
	}
	w.head, w.first = head, firstKept(head)
	start := w.first
	for _, f := range files {
		if head != nil && start < f.first && f.first <= head.Seq {
			start = f.first
		}
	}
	v := verifier{keys: w.keys, head: head}
	err = v.run(files, start, nil)
	if err == nil && head == nil && v.report.Checkpoints > 0 {
		err = v.unsigned(position{}, headFile+" is missing")
	}
	if err == nil {
		err = w.standAt(v.last, files, v.torn)
	}
	if _, tampered := errors.AsType[*Fault](err); tampered {
		err = fmt.Errorf("%w; keep %s/ and %s as evidence, and move both out of %s to start a new log", err, logFolder, headFile, w.dir)
	}
	if err != nil {
		return nil, nil, err
	}
	return w, w.repairs(&v), nil
}

// standAt makes last the end of the log. A torn line goes with the next write.
func (w *writer) standAt(last link, files []file, torn *tail) error {
	w.last, w.file = last, fileAt(w.dir, last.seq+1)
	if len(files) > 0 {
		w.file = files[len(files)-1]
	}
	if w.dirty = torn != nil; w.dirty {
		w.file.size -= torn.size
	}
	if w.file.size == 0 && w.file.first != last.seq+1 {
		return faultAt(position{w.file, 1}, last.seq+1, "the log ends before it, but there is an empty later file")
	}
	return nil
}

// repairs says what is about to be signed without proof of who wrote it.
func (w *writer) repairs(v *verifier) (entries []Entry) {
	if v.torn != nil {
		entries = append(entries, recovery("a torn last line was removed", "bytes", strconv.FormatInt(v.torn.size, 10), "sha256", v.torn.hash))
	}
	if w.key == nil {
		return entries
	}
	if unsigned := v.report.Unsigned; unsigned > 0 {
		entries = append(entries, recovery("unsigned records were found after the head",
			"from", strconv.FormatUint(w.last.seq-unsigned+1, 10), "to", strconv.FormatUint(w.last.seq, 10)))
	}
	if w.head != nil && w.head.Signer != w.key.AID() {
		entries = append(entries, recovery("the head was signed by a retired key", "signer", w.head.Signer.String()))
	}
	return entries
}

// recovery returns a record with a reason, and details as names and values.
func recovery(reason string, details ...string) Entry {
	r := Record{Kind: Recovery, Details: map[string]string{"reason": reason}}
	for pair := range slices.Chunk(details, 2) {
		r.Details[pair[0]] = pair[1]
	}
	return newEntry(r)
}
