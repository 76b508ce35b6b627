package textfile_test

import (
	"bytes"
	"io/fs"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"unicode/utf8"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/encoding/unicode/utf32"

	"github.com/aitp-go/aitp/internal/textfile"
)

const text = "name: café 😀\nurl: x\n"

var marked = []encoding.Encoding{
	unicode.UTF8BOM,
	unicode.UTF16(unicode.LittleEndian, unicode.UseBOM), unicode.UTF16(unicode.BigEndian, unicode.UseBOM),
	utf32.UTF32(utf32.LittleEndian, utf32.UseBOM), utf32.UTF32(utf32.BigEndian, utf32.UseBOM),
}

func encode(tb testing.TB, e encoding.Encoding, s string) []byte {
	raw, err := e.NewEncoder().Bytes([]byte(s))
	require.NoError(tb, err)
	return raw
}

func TestEveryWayOfSavingReadsTheSame(t *testing.T) {
	unmarked := []encoding.Encoding{
		unicode.UTF8, unicode.UTF16(unicode.LittleEndian, unicode.IgnoreBOM), unicode.UTF16(unicode.BigEndian, unicode.IgnoreBOM),
	}
	for _, e := range append(unmarked, marked...) {
		for _, lineEnd := range []string{"\n", "\r\n", "\r"} {
			got, err := textfile.Decode(encode(t, e, strings.ReplaceAll(text, "\n", lineEnd)))
			require.NoError(t, err, "%s %q", e, lineEnd)
			assert.Equal(t, text, string(got), "%s %q", e, lineEnd)
		}
	}
}

func TestDecodeRefuses(t *testing.T) {
	for raw, cause := range map[string]string{
		"one\ncaf\xe9\n":           "line 2 is not UTF-8",
		"one\r\ntwo\r\nth\x00ree":  "line 3 is not UTF-8",
		"\xff\xfea\x00b":           "not valid UTF-16",
		"\xff\xfe\x00\xd8a\x00":    "not valid UTF-16",
		"\xff\xfe\x00\x00\xff\xff": "not valid UTF-32",
	} {
		_, err := textfile.Decode([]byte(raw))
		assert.ErrorContains(t, err, cause, "%q", raw)
	}
}

func TestRead(t *testing.T) {
	path := filepath.Join(t.TempDir(), "peer.yaml")
	_, err := textfile.Read(path)
	assert.ErrorIs(t, err, fs.ErrNotExist)

	require.NoError(t, os.WriteFile(path, encode(t, marked[1], text), 0o600))
	got, err := textfile.Read(path)
	require.NoError(t, err)
	assert.Equal(t, text, string(got))

	require.NoError(t, os.Truncate(path, textfile.MaxSize+1))
	_, err = textfile.Read(path)
	assert.EqualError(t, err, path+": larger than 64 MiB")
}

func FuzzDecode(f *testing.F) {
	f.Add([]byte("a\r\nb\r"))
	for _, e := range marked {
		f.Add(encode(f, e, text))
	}
	f.Fuzz(func(t *testing.T, raw []byte) {
		got, err := textfile.Decode(raw)
		if err != nil {
			return
		}
		require.True(t, utf8.Valid(got))
		require.False(t, bytes.ContainsAny(got, "\r\x00") || bytes.HasPrefix(got, []byte("\ufeff")))
		encodings := marked
		if bytes.ContainsRune(got, utf8.RuneError) { // in a wide encoding, it looks like damage
			encodings = nil
		}
		for _, e := range append([]encoding.Encoding{unicode.UTF8}, encodings...) {
			again, err := textfile.Decode(encode(t, e, string(got)))
			require.NoError(t, err, e)
			require.Equal(t, string(got), string(again), e)
		}
	})
}
