package audit

import (
	"bytes"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/aitp-go/aitp/aid"
)

// A site is a peer's directory and its keys.
type site struct {
	tb   testing.TB
	dir  string
	key  *aid.Key
	keys []aid.AID
}

func newKey(tb testing.TB, alg aid.Algorithm) *aid.Key {
	tb.Helper()
	key, err := aid.Generate(alg)
	require.NoError(tb, err)
	return key
}

func newSite(tb testing.TB) *site {
	s := &site{tb: tb, dir: tb.TempDir()}
	s.rotate(aid.Ed25519)
	return s
}

func (s *site) rotate(alg aid.Algorithm) {
	s.key = newKey(s.tb, alg)
	s.keys = append(s.keys, s.key.AID())
}

func (s *site) config() Config { return Config{Dir: s.dir, Key: s.key, Keys: s.keys} }

func (s *site) open() *Log { return mustOpen(s.tb, s.config()) }

func mustOpen(tb testing.TB, config Config) *Log {
	tb.Helper()
	l, err := Open(config)
	require.NoError(tb, err)
	tb.Cleanup(func() { _ = l.Close() })
	return l
}

// record runs a writer that adds n records, and then a checkpoint.
func (s *site) record(n int) {
	l := s.open()
	records := make([]Record, n)
	for i := range records {
		records[i] = Record{Kind: Issue, Peer: "planner", TokenID: "token-" + strconv.Itoa(i)}
	}
	require.NoError(s.tb, l.Append(records...))
	require.NoError(s.tb, l.Close())
}

func (s *site) verify() (Report, error) { return Verify(s.dir, VerifyOptions{Keys: s.keys}) }

func (s *site) verified() Report {
	s.tb.Helper()
	report, err := s.verify()
	require.NoError(s.tb, err)
	return report
}

func (s *site) show(filter Filter) (entries []Entry) {
	s.tb.Helper()
	require.NoError(s.tb, Show(s.dir, filter, nil, func(e Entry) error {
		entries = append(entries, e)
		return nil
	}))
	return entries
}

func (s *site) files() []file {
	files, err := listFiles(s.dir)
	require.NoError(s.tb, err)
	return files
}

func (s *site) headPath() string { return filepath.Join(s.dir, headFile) }

func (s *site) read(path string) []byte {
	data, err := os.ReadFile(path)
	require.NoError(s.tb, err)
	return data
}

func (s *site) write(path string, data []byte) {
	require.NoError(s.tb, os.WriteFile(path, data, 0o600))
}

// edit changes the lines of the first file.
func (s *site) edit(change func(lines [][]byte) [][]byte) {
	path := s.files()[0].path
	s.write(path, bytes.Join(change(slices.Collect(bytes.Lines(s.read(path)))), nil))
}

// rechain changes the records of the first file, and computes their hashes again.
func (s *site) rechain(change func(entries []Entry) []Entry) {
	s.edit(func(lines [][]byte) [][]byte {
		var entries []Entry
		for _, line := range lines {
			e, err := parseLine(line)
			require.NoError(s.tb, err)
			entries = append(entries, e)
		}
		var out bytes.Buffer
		var last link
		for _, e := range change(entries) {
			var err error
			last, err = appendLine(&out, e, last)
			require.NoError(s.tb, err)
		}
		return [][]byte{out.Bytes()}
	})
}

func requireFault(tb testing.TB, err error, seq uint64, reason string) {
	tb.Helper()
	var fault *Fault
	require.ErrorAs(tb, err, &fault)
	require.Contains(tb, fault.Reason, reason)
	require.Equal(tb, seq, fault.Seq, fault.Error())
}
