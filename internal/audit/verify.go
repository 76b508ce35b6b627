package audit

import (
	"cmp"
	"errors"
	"fmt"
	"io/fs"
	"path/filepath"
	"strconv"

	"github.com/aitp-go/aitp/aid"
)

// ErrNoLog means that the directory has neither records nor a head.
var ErrNoLog = errors.New("there is no audit log")

// VerifyOptions say what a log is checked against.
type VerifyOptions struct {
	// Keys are all the AIDs that the peer has had, ending with the current one.
	// They must come from outside the log.
	Keys []aid.AID
	// Saved, if set, is a head from [ReadHead] that the log must still contain.
	Saved    *Seal
	Progress Progress
}

// A Report describes a log that verified. Show the operator Unsigned and
// Recoveries: each marks records that no key vouched for when they were written.
type Report struct {
	Records     uint64 `json:"records"`
	Files       int    `json:"files"`
	Checkpoints uint64 `json:"checkpoints"`
	Recoveries  uint64 `json:"recoveries"`
	Unsigned    uint64 `json:"unsigned"` // records after the head
	Torn        bool   `json:"torn"`     // the last line is unfinished
	Head        *Seal  `json:"head"`
}

// A Fault names the first record that cannot be trusted.
type Fault struct {
	Seq    uint64 `json:"seq"`
	File   string `json:"file,omitempty"` // where the fault showed, if in a line
	Line   int    `json:"line,omitempty"`
	Reason string `json:"reason"`
}

func (f *Fault) Error() string {
	if f.File == "" {
		return fmt.Sprintf("audit record %d: %s", f.Seq, f.Reason)
	}
	return fmt.Sprintf("audit record %d (%s:%d): %s", f.Seq, f.File, f.Line, f.Reason)
}

func faultAt(at position, seq uint64, format string, args ...any) error {
	return &Fault{Seq: seq, File: at.file.path, Line: at.line, Reason: fmt.Sprintf(format, args...)}
}

// unreadable names a line that did not parse. One with a later version is no
// [*Fault], since a later program may verify it.
func unreadable(at position, seq uint64, cause error) error {
	if errors.Is(cause, ErrVersion) {
		return fmt.Errorf("%s, or %w", faultAt(at, seq, "it was edited").Error(), cause)
	}
	return faultAt(at, seq, "%v", cause)
}

// Verify checks the whole log in the peer's directory, in constant memory. If
// the log was changed, the error is a [*Fault].
func Verify(dir string, options VerifyOptions) (Report, error) {
	head, files, err := readDir(dir)
	if err != nil {
		return Report{}, err
	}
	if head == nil && len(files) == 0 && options.Saved == nil {
		return Report{}, fmt.Errorf("%w in %s", ErrNoLog, dir)
	}
	v := verifier{keys: options.Keys, head: head, saved: options.Saved}
	if err := v.run(files, firstKept(head), options.Progress); err != nil {
		return Report{}, err
	}
	if head == nil {
		return Report{}, v.unsigned(position{}, headFile+" is missing, so the end of the log may have been cut")
	}
	// Otherwise whoever stole a retired key could sign a whole new log.
	if current := v.keys[len(v.keys)-1]; head.Signer != current {
		return Report{}, faultAt(position{}, head.First,
			"the head is signed by the retired key %s, not by %s: the log was rewritten, or the peer has not run since it rotated", head.Signer, current)
	}
	return v.report, nil
}

// readDir reads the head before the files, so that a running writer can only
// have added records after it. A missing head is nil.
func readDir(dir string) (*Seal, []file, error) {
	head, err := ReadHead(filepath.Join(dir, headFile))
	if err != nil && !errors.Is(err, fs.ErrNotExist) {
		return nil, nil, err
	}
	files, err := listFiles(dir)
	return head, files, err
}

func firstKept(head *Seal) uint64 {
	if head == nil {
		return 1
	}
	return head.First
}

// A verifier follows the chain, one line at a time.
type verifier struct {
	keys        []aid.AID
	head, saved *Seal

	last    link
	resumed bool   // last.hash is unknown: the chain starts after record 1
	signed  uint64 // the last record that a good signature covers
	newest  int    // the index in keys of the latest key that signed
	opening *Seal  // the first checkpoint, which dates the records before it
	torn    *tail
	report  Report
}

// run checks the records from start on, which must begin a file.
func (v *verifier) run(files []file, start uint64, progress Progress) (err error) {
	v.last.seq, v.signed, v.resumed = start-1, start-1, start > 1
	if err := v.checkHeads(); err != nil {
		return err
	}
	files = filesFrom(files, start)
	if v.torn, err = walk(files, progress, v.next); err != nil {
		return err
	}
	for name, head := range v.heads {
		if v.last.seq < head.Seq {
			return faultAt(position{}, v.last.seq+1, "the log was cut: it ends before this record, and %s names record %d", name, head.Seq)
		}
	}
	v.report.Files, v.report.Head, v.report.Torn = len(files), v.head, v.torn != nil
	if v.report.Unsigned = v.last.seq; v.head != nil {
		v.report.Unsigned -= v.head.Seq
	}
	return nil
}

// heads yields the heads that there are, by name.
func (v *verifier) heads(yield func(string, *Seal) bool) {
	if (v.head == nil || yield("the head", v.head)) && v.saved != nil {
		yield("the saved head", v.saved)
	}
}

func (v *verifier) checkHeads() error {
	if len(v.keys) == 0 {
		return errors.New("an audit log cannot be checked without the peer's AID")
	}
	for name, head := range v.heads {
		if _, err := head.check(asHead, v.keys); err != nil {
			return v.unsigned(position{}, name+" "+err.Error())
		}
	}
	if v.saved != nil && v.resumed && v.saved.Seq <= v.last.seq {
		return faultAt(position{}, v.saved.Seq, "the saved head names it, but the log now starts at record %d; if retention removed it, use a later head", v.last.seq+1)
	}
	return nil
}

// next checks one line: its own hash, its place in the chain, and any signature
// that names it.
func (v *verifier) next(at position, line []byte, err error) error {
	var e Entry
	if err == nil {
		e, err = parseLine(line)
	}
	want := v.last.seq + 1
	switch {
	case err != nil:
		return unreadable(at, want, err)
	case e.Seq != want:
		return faultAt(at, want, "it was deleted or moved: record %d is in its place", e.Seq)
	case at.line == 1 && at.file.first != want:
		return faultAt(at, want, "its file was renamed")
	case e.Prev != v.last.hash && !v.resumed:
		return faultAt(at, max(want-1, 1), "it was replaced: record %d does not follow from it", want)
	}
	if e.Kind == Checkpoint || e.Seal != nil {
		if err := v.checkpoint(at, &e); err != nil {
			return err
		}
	}
	for name, head := range v.heads {
		if head.Seq == e.Seq && head.Hash != e.Hash {
			if head == v.saved {
				v.signed = firstKept(v.head) - 1 // whoever did this could sign checkpoints
			}
			return v.unsigned(at, fmt.Sprintf("it or a later one was rewritten: record %d does not match %s", e.Seq, name))
		}
	}
	if e.Kind == Retention && v.opening != nil && premature(&e, v.last.seq-v.report.Records, v.opening) {
		from, _ := strconv.ParseUint(e.Details["from"], 10, 64)
		return faultAt(at, from, "it or a later one was deleted before its time, as record %d shows", e.Seq)
	}
	if e.Kind == Recovery {
		v.report.Recoveries++
	}
	v.report.Records++
	v.last, v.resumed = e.link(), false
	return nil
}

func (v *verifier) checkpoint(at position, e *Entry) error {
	if e.Seal == nil || e.Seal.Seq != e.Seq-1 || e.Seal.Hash != e.Prev {
		return v.unsigned(at, fmt.Sprintf("it or a later one was rewritten: checkpoint %d does not match the records before it", e.Seq))
	}
	index, err := e.Seal.check(asCheckpoint, v.keys)
	if err == nil && index < v.newest {
		err = fmt.Errorf("is signed by %s after that key was retired", e.Seal.Signer)
	}
	if err != nil {
		return v.unsigned(at, fmt.Sprintf("checkpoint %d, which should cover it, %v", e.Seq, err))
	}
	v.signed, v.newest, v.opening = e.Seal.Seq, index, cmp.Or(v.opening, e.Seal)
	v.report.Checkpoints++
	return nil
}

// unsigned blames the first record that no good signature covers.
func (v *verifier) unsigned(at position, reason string) error {
	return faultAt(at, v.signed+1, "%s", reason)
}
