package audit

import (
	"bytes"
	"crypto/ed25519"
	"crypto/sha256"
	"encoding/json"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/aitp-go/aitp/aid"
)

// twelveRecords has checkpoints at 6 and 12.
func twelveRecords(t *testing.T) *site {
	s := newSite(t)
	s.record(5)
	s.record(5)
	report := s.verified()
	require.Equal(t, Report{Records: 12, Files: 1, Checkpoints: 2, Head: report.Head}, report)
	return s
}

func TestTamperingIsFoundAndNeverSignedOver(t *testing.T) {
	lines := func(change func(l [][]byte) [][]byte) func(*site) { return func(s *site) { s.edit(change) } }
	rewrite := func(seq int) func(*site) {
		return func(s *site) { s.rechain(func(e []Entry) []Entry { e[seq-1].Peer = "other"; return e }) }
	}
	for name, c := range map[string]struct {
		tamper func(*site)
		seq    uint64
		reason string
	}{
		"edit": {lines(func(l [][]byte) [][]byte {
			l[2] = bytes.Replace(l[2], []byte("planner"), []byte("plotter"), 1)
			return l
		}), 3, "edited"},
		"delete":         {lines(func(l [][]byte) [][]byte { return slices.Delete(l, 3, 4) }), 4, "deleted or moved"},
		"delete first":   {lines(func(l [][]byte) [][]byte { return l[1:] }), 1, "deleted or moved"},
		"reorder":        {lines(func(l [][]byte) [][]byte { l[7], l[8] = l[8], l[7]; return l }), 8, "deleted or moved"},
		"repeat":         {lines(func(l [][]byte) [][]byte { return slices.Insert(l, 2, l[1]) }), 3, "deleted or moved"},
		"cut last line":  {lines(func(l [][]byte) [][]byte { return l[:11] }), 12, "cut"},
		"cut mid-line":   {lines(func(l [][]byte) [][]byte { return append(l[:8], l[8][:40]) }), 9, "cut"},
		"blank line":     {lines(func(l [][]byte) [][]byte { return slices.Insert(l, 1, []byte("\n")) }), 2, "not an audit record"},
		"endless line":   {lines(func(l [][]byte) [][]byte { return append(l, bytes.Repeat([]byte("x"), 2*maxLine)) }), 13, "longer than"},
		"zeros within":   {lines(func(l [][]byte) [][]byte { return append(l, make([]byte, 2*maxLine), l[0]) }), 13, "longer than"},
		"zeroed end":     {lines(func(l [][]byte) [][]byte { return append(l[:8], make([]byte, 2*maxLine)) }), 9, "cut"},
		"CRLF":           {lines(func(l [][]byte) [][]byte { l[0] = bytes.Replace(l[0], []byte("\n"), []byte("\r\n"), 1); return l }), 1, "CRLF"},
		"rehash early":   {rewrite(3), 1, "checkpoint 6"},
		"rehash late":    {rewrite(9), 6, "checkpoint 12"},
		"rehash the end": {rewrite(12), 12, "does not match the head"},
		"strip checkpoints": {func(s *site) {
			s.rechain(func(e []Entry) []Entry { e[5], e[11] = e[0], e[0]; return e })
		}, 1, "does not match the head"},
		"no files": {func(s *site) { require.NoError(s.tb, os.Remove(s.files()[0].path)) }, 1, "cut"},
		"no head":  {func(s *site) { require.NoError(s.tb, os.Remove(s.headPath())) }, 12, "audit.head is missing"},
		"checkpoint as head": {func(s *site) {
			head, _ := json.Marshal(s.show(Filter{Kind: Checkpoint})[0].Seal)
			s.write(s.headPath(), head)
			s.edit(func(l [][]byte) [][]byte { return l[:5] })
		}, 1, "bad signature"},
		"head claims expiry": {func(s *site) {
			s.write(s.headPath(), bytes.Replace(s.read(s.headPath()), []byte(`"first":1`), []byte(`"first":7`), 1))
		}, 7, "bad signature"},
		"stranger's log": {func(s *site) {
			forger := newSite(s.tb)
			forger.record(3)
			s.dir = forger.dir
		}, 1, "not one of this peer's keys"},
	} {
		t.Run(name, func(t *testing.T) {
			s := twelveRecords(t)
			c.tamper(s)
			_, err := s.verify()
			requireFault(t, err, c.seq, c.reason)

			_, err = Open(s.config())
			require.ErrorContains(t, err, "as evidence")
			_, err = s.verify()
			requireFault(t, err, c.seq, c.reason)
		})
	}
}

func TestEveryByteIsCovered(t *testing.T) {
	s := newSite(t)
	s.record(1)
	path := s.files()[0].path
	original := s.read(path)
	for i := range original {
		changed := bytes.Clone(original)
		changed[i] ^= 0x20
		s.write(path, changed)
		_, err := s.verify()
		require.Error(t, err, "byte %d", i)
	}
}

func TestSavedHead(t *testing.T) {
	s := newSite(t)
	s.record(2)
	early := s.read(s.headPath())
	s.record(2)
	copyPath := filepath.Join(t.TempDir(), "saved")
	s.write(copyPath, slices.Concat([]byte("\ufeff"), s.read(s.headPath()), []byte("\r\n")))
	saved, err := ReadHead(copyPath)
	require.NoError(t, err)
	against := func() error {
		_, err := Verify(s.dir, VerifyOptions{Keys: s.keys, Saved: saved})
		return err
	}
	s.record(2)
	require.NoError(t, against())

	// Rolling back the log together with its head shows only against the copy.
	s.edit(func(l [][]byte) [][]byte { return l[:3] })
	s.write(s.headPath(), early)
	s.verified()
	requireFault(t, against(), 4, "the saved head names record 6")

	// So does a rewrite by someone who holds the key.
	s.record(7)
	s.verified()
	requireFault(t, against(), 1, "does not match the saved head")

	s.dir = t.TempDir()
	requireFault(t, against(), 1, "cut")
	_, err = s.verify()
	require.ErrorIs(t, err, ErrNoLog)
}

func TestRotation(t *testing.T) {
	s := newSite(t)
	stolen := *s
	l := s.open()
	require.NoError(t, l.Append(Record{Kind: Issue}))
	require.NoError(t, l.Sync())
	s.rotate(aid.P256)
	require.NoError(t, l.SetKey(s.key))
	require.ErrorContains(t, l.SetKey(stolen.key), "retired")
	require.NoError(t, l.Close())
	report := s.verified()
	require.Equal(t, s.key.AID(), report.Head.Signer)
	require.EqualValues(t, 2, report.Checkpoints)
	require.Zero(t, report.Recoveries)

	t.Run("the old key cannot sign after the new", func(t *testing.T) {
		s.rechain(func(e []Entry) []Entry {
			seal, err := newSeal(stolen.key, asCheckpoint, 1, e[len(e)-1].link())
			require.NoError(t, err)
			return append(e, Entry{Record: Record{Kind: Checkpoint}, Seal: seal})
		})
		_, err := s.verify()
		requireFault(t, err, 3, "after that key was retired")
	})
	t.Run("nor sign a whole log unnoticed", func(t *testing.T) {
		stolen.dir = t.TempDir()
		stolen.record(3)
		s.dir = stolen.dir
		_, err := s.verify()
		requireFault(t, err, 1, "retired key")
		s.record(0)
		require.EqualValues(t, 1, s.verified().Recoveries)
		require.Equal(t, stolen.key.String(), s.show(Filter{Kind: Recovery})[0].Details["signer"])
	})
}

// The manual's description of the format is enough to check a log.
func TestFormatAsDocumented(t *testing.T) {
	s := twelveRecords(t)
	prev := ""
	for line := range strings.Lines(string(s.read(s.files()[0].path))) {
		body := line[:strings.LastIndex(line, `,"hash":"`)]
		require.True(t, strings.HasSuffix(body, `"prev":"`+prev+`"`), line)
		prev = fmt.Sprintf("%x", sha256.Sum256([]byte(body)))
	}
	var head struct {
		Time, Signer string
		Signature    []byte
	}
	require.NoError(t, json.Unmarshal(s.read(s.headPath()), &head))
	message := "aitp-audit-head-v1\x001\n12\n" + prev + "\n" + head.Time + "\n" + head.Signer + "\n"
	require.True(t, ed25519.Verify(s.key.Public().(ed25519.PublicKey), []byte(message), head.Signature))
}

func TestProtocolSignaturesAreNoSeals(t *testing.T) {
	key := newKey(t, aid.Ed25519)
	seal, err := newSeal(key, asHead, 1, link{})
	require.NoError(t, err)
	require.Greater(t, len(seal.message(asHead)), sha256.Size, "the shortest message is neither a nonce nor a digest")
	seal.Signature, err = key.SignDigest(sha256.Sum256(seal.message(asHead)))
	require.NoError(t, err)
	_, err = seal.check(asHead, []aid.AID{key.AID()})
	require.ErrorContains(t, err, "bad signature")
}

func TestNewerFormatIsRefusedUntouched(t *testing.T) {
	for _, pick := range []func(*site) string{(*site).headPath, func(s *site) string { return s.files()[0].path }} {
		s := twelveRecords(t)
		newer := bytes.ReplaceAll(s.read(pick(s)), []byte(`{"v":1`), []byte(`{"v":2`))
		s.write(pick(s), newer)
		_, err := s.verify()
		require.ErrorIs(t, err, ErrVersion)
		_, err = Open(s.config())
		require.ErrorIs(t, err, ErrVersion)
		require.Equal(t, newer, s.read(pick(s)))
	}
}

func TestAnEditedVersionIsNamedAndHidesNoOtherRecord(t *testing.T) {
	s := twelveRecords(t)
	s.edit(func(l [][]byte) [][]byte {
		l[2] = bytes.Replace(l[2], []byte(`{"v":1`), []byte(`{"v":2`), 1)
		return l
	})
	_, err := s.verify()
	require.ErrorIs(t, err, ErrVersion)
	require.Regexp(t, `^audit record 3 \(.*:3\): it was edited, or `, err.Error())

	var shown []uint64
	showErr := Show(s.dir, Filter{}, nil, func(e Entry) error { shown = append(shown, e.Seq); return nil })
	require.Equal(t, err.Error(), showErr.Error())
	require.Equal(t, []uint64{1, 2, 4, 5, 7, 8, 9, 10, 11}, shown)
}

func TestStrayFileIsNotPassedOver(t *testing.T) {
	s := twelveRecords(t)
	s.write(filepath.Join(s.dir, logFolder, "extra.jsonl"), []byte("{}\n"))
	_, err := s.verify()
	require.ErrorContains(t, err, `"extra.jsonl" is not part of the log`)
}

func FuzzParseLine(f *testing.F) {
	s := newSite(f)
	s.record(1)
	for line := range bytes.Lines(s.read(s.files()[0].path)) {
		f.Add(line[:len(line)-hashSize])
	}
	f.Fuzz(func(t *testing.T, body []byte) {
		e, err := parseLine(slices.Concat(body, []byte(hashStart+hashOf(body)+hashEnd)))
		if err != nil {
			return
		}
		require.Equal(t, fmt.Sprintf("%x", sha256.Sum256(body)), e.Hash)
		requirePrintable(t, e.String())
		_, err = parseLine(slices.Concat([]byte(" "), body, []byte(hashStart+e.Hash+hashEnd)))
		require.Error(t, err)
	})
}

func FuzzParseHead(f *testing.F) {
	key := fixedKey()
	genuine, err := newSeal(key, asHead, 3, link{seq: 7, hash: hashOf(nil)})
	require.NoError(f, err)
	text, _ := json.Marshal(genuine)
	f.Add(text)
	f.Fuzz(func(t *testing.T, text []byte) {
		if head, err := parseHead(text); err == nil {
			if _, err := head.check(asHead, []aid.AID{key.AID()}); err == nil {
				require.Equal(t, genuine, head, "a changed head verified")
			}
		}
	})
}

func requirePrintable(t *testing.T, text string) {
	t.Helper()
	require.False(t, strings.ContainsFunc(text, func(r rune) bool { return !strconv.IsPrint(r) }), "%q", text)
}
