// Package conformance runs the specification's fixtures against this module.
//
// [Run] reads fixtures, mints their placeholders and judges the outcomes.
// [Adapter] lets another runner do that. Both drive the same operations, which
// see a fixture's input and never its name or what it expects.
package conformance

import (
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"strings"

	"github.com/aitp-go/aitp/internal/conformance/mint"
	"github.com/aitp-go/aitp/internal/printable"
	"github.com/aitp-go/aitp/internal/textfile"
)

// A Summary counts fixtures by their outcome.
type Summary struct {
	Passed  int `json:"passed"`
	Failed  int `json:"failed"`
	Skipped int `json:"skipped"`
}

func (s Summary) String() string {
	return fmt.Sprintf("%d passed, %d failed, %d skipped", s.Passed, s.Failed, s.Skipped)
}

// Run runs each fixture file named, and each one under the folders named. It
// writes a line for every fixture that fails or is skipped, then the summary.
// A failed fixture is not an error; a path that holds no fixture is.
func Run(out io.Writer, dirs ...string) (Summary, error) {
	if len(dirs) == 0 {
		return Summary{}, errors.New("name a folder or file of fixtures")
	}
	var files []file
	for _, dir := range dirs {
		found, err := find(dir)
		if err != nil {
			return Summary{}, err
		}
		files = append(files, found...)
	}
	var sum Summary
	for _, f := range files {
		if err := sum.record(out, f.path, f.run()); err != nil {
			return sum, err
		}
	}
	_, err := fmt.Fprintln(out, sum)
	return sum, err
}

func (s *Summary) record(out io.Writer, path string, verdict error) error {
	word := "FAIL"
	switch {
	case verdict == nil:
		s.Passed++
		return nil
	case errors.Is(verdict, errCannotRun):
		s.Skipped++
		word = "SKIP"
	default:
		s.Failed++
	}
	_, err := fmt.Fprintln(out, word, printable.Line(path+": "+verdict.Error()))
	return err
}

// A file holds a fixture, or the reason why it could not be read as one.
type file struct {
	path    string
	fixture *fixture
	err     error
}

// find reads the fixtures at root, in the order of their paths. It passes over
// the vectors and schemas that are published beside them.
func find(root string) ([]file, error) {
	info, err := os.Stat(root)
	if err != nil {
		return nil, err
	}
	var files []file
	add := func(path string) {
		if f := read(path); !errors.Is(f.err, errNoFixture) {
			files = append(files, f)
		}
	}
	if info.IsDir() {
		err = fs.WalkDir(os.DirFS(root), ".", func(path string, entry fs.DirEntry, err error) error {
			if err == nil && !entry.IsDir() && strings.EqualFold(filepath.Ext(path), ".json") {
				add(filepath.Join(root, path))
			}
			return err
		})
	} else {
		add(root)
	}
	if err != nil {
		return nil, fmt.Errorf("%s: %w", printable.Line(root), err)
	}
	if len(files) == 0 {
		return nil, fmt.Errorf(`%s holds no fixture: that is a .json file with an "input" member`, printable.Line(root))
	}
	return files, nil
}

func read(path string) file {
	f := file{path: path}
	var data []byte
	if data, f.err = textfile.Read(path); f.err == nil {
		f.fixture, f.err = parseFixture(data)
	}
	return f
}

// run returns nil if every step has the outcome that the fixture expects.
func (f file) run() error {
	if f.err != nil {
		return f.err
	}
	s, err := f.fixture.newSubject()
	if err != nil {
		return err
	}
	var issued []string
	for _, step := range f.fixture.steps {
		r, err := step.run(s, issued)
		if err != nil {
			return fmt.Errorf("%s%w", step.label, err)
		}
		if r.Nonce != "" {
			issued = append(issued, r.Nonce)
		}
	}
	return nil
}

func (step step) run(s *subject, issued []string) (result, error) {
	params, err := mint.Fill(step.params, issued)
	if err != nil {
		return result{}, err
	}
	expected, err := mint.Fill(step.expected, issued)
	if err != nil {
		return result{}, err
	}
	r, refusal := s.do(step.operation, params)
	if errors.Is(refusal, errCannotRun) {
		return r, refusal
	}
	return r, judge(expected, r, refusal)
}
