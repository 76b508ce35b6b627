package audit

import (
	"bufio"
	"crypto/sha256"
	"encoding/hex"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"iter"
	"os"
	"path/filepath"
	"strconv"
	"strings"
)

const (
	logFolder = "audit"
	headFile  = "audit.head"
	lockFile  = "audit.lock"
	suffix    = ".jsonl"
)

// A tail is the unfinished line that a crash left at the end of the log.
type tail struct {
	size int64
	hash string
}

// A longLine is the error for a line that is too long to be a record.
type longLine struct {
	tail
	// zeroed means that it ends its file with a zero, as when a power cut keeps
	// a file's new size but not its data.
	zeroed bool
}

func (*longLine) Error() string { return fmt.Sprintf("it is longer than %d KiB", maxLine>>10) }

// A file is one part of the log. Its name is the number of its first record.
type file struct {
	path  string
	first uint64
	size  int64
}

func fileAt(dir string, first uint64) file {
	return file{path: filepath.Join(dir, logFolder, fmt.Sprintf("%016d%s", first, suffix)), first: first}
}

// listFiles returns the log's files in order. Any other *.jsonl is an error,
// since a reader would take it for part of the log.
func listFiles(dir string) ([]file, error) {
	names, err := os.ReadDir(filepath.Join(dir, logFolder))
	if err != nil && !errors.Is(err, fs.ErrNotExist) {
		return nil, err
	}
	var files []file
	for _, name := range names {
		number, ok := strings.CutSuffix(name.Name(), suffix)
		if !ok || strings.HasPrefix(number, ".") {
			continue
		}
		first, _ := strconv.ParseUint(number, 10, 64)
		f := fileAt(dir, first)
		if first == 0 || filepath.Base(f.path) != name.Name() {
			return nil, fmt.Errorf("%q is not part of the log; move it out of %s", name.Name(), filepath.Dir(f.path))
		}
		info, err := os.Stat(f.path)
		if err != nil {
			return nil, err
		}
		f.size = info.Size()
		files = append(files, f)
	}
	return files, nil
}

// filesFrom returns the files that start with record first, or later.
func filesFrom(files []file, first uint64) []file {
	for len(files) > 0 && files[0].first < first {
		files = files[1:]
	}
	return files
}

// lines yields the lines that f had when it was listed, each valid until the
// next. A torn last line lacks its "\n". Stop at any error but a [*longLine].
func (f file) lines() iter.Seq2[[]byte, error] {
	return func(yield func([]byte, error) bool) {
		in, err := os.Open(f.path)
		if err != nil {
			yield(nil, err)
			return
		}
		defer in.Close()
		reader := bufio.NewReaderSize(io.LimitReader(in, f.size), maxLine)
		for {
			line, err := reader.ReadSlice('\n')
			switch {
			case errors.Is(err, bufio.ErrBufferFull):
				if yield(nil, skipLine(reader, line)) {
					continue
				}
			case err != nil && !errors.Is(err, io.EOF):
				yield(nil, err)
			case len(line) > 0 && yield(line, nil):
				continue
			}
			return
		}
	}
}

// skipLine reads to the end of the line that begins with part, and returns a
// [*longLine] unless reading fails.
func skipLine(reader *bufio.Reader, part []byte) error {
	var long longLine
	sum := sha256.New()
	for err := bufio.ErrBufferFull; ; part, err = reader.ReadSlice('\n') {
		if len(part) > 0 {
			sum.Write(part)
			long.size += int64(len(part))
			long.zeroed = part[len(part)-1] == 0
		}
		if err == nil || errors.Is(err, io.EOF) {
			long.hash = hex.EncodeToString(sum.Sum(nil))
			return &long
		}
		if !errors.Is(err, bufio.ErrBufferFull) {
			return err
		}
	}
}

// A Progress is told from time to time how many of the log's bytes are read.
type Progress func(done, total int64)

// A position is where in the log a line is.
type position struct {
	file file
	line int
}

// walk calls visit for each whole line, and returns the torn line at the end of
// the last file, if there is one. visit is also told of a line that is too long.
func walk(files []file, progress Progress, visit func(at position, line []byte, err error) error) (torn *tail, _ error) {
	const progressStep = 1 << 20
	var done, reported, total int64
	for _, f := range files {
		total += f.size
	}
	for i, f := range files {
		at := position{file: f}
		for line, err := range f.lines() {
			at.line++
			long, isLong := errors.AsType[*longLine](err)
			switch isLast := i == len(files)-1; {
			case err != nil && !isLong:
				return nil, err
			case isLast && isLong && long.zeroed:
				torn = &long.tail
			case isLast && !isLong && line[len(line)-1] != '\n':
				torn = &tail{int64(len(line)), hashOf(line)}
			}
			if torn != nil {
				break
			}
			if err := visit(at, line, err); err != nil {
				return nil, err
			}
			if done += int64(len(line)); progress != nil && done-reported >= progressStep {
				reported = done
				progress(done, total)
			}
		}
	}
	if progress != nil {
		progress(total, total)
	}
	return torn, nil
}
