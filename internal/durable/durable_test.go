package durable

import (
	"io/fs"
	"os"
	"path/filepath"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

func TestLifeOfAFile(t *testing.T) {
	dir := filepath.Join(t.TempDir(), "new")
	path := filepath.Join(dir, "key")
	requireOnly := func(want string) {
		t.Helper()
		got, err := os.ReadFile(path)
		require.NoError(t, err)
		require.Equal(t, want, string(got))
		files, _ := os.ReadDir(dir)
		require.Len(t, files, 1)
	}
	require.NoError(t, Remove(path))
	require.NoError(t, Create(path, []byte("first")))
	require.ErrorIs(t, Create(path, []byte("second")), fs.ErrExist)
	requireOnly("first")
	require.NoError(t, Replace(path, []byte("third")))
	requireOnly("third")

	require.NoError(t, os.Link(path, filepath.Join(dir, ".key"+tempMark+"1"))) // a crash within Create
	require.NoError(t, Remove(path))
	files, _ := os.ReadDir(dir)
	require.Empty(t, files)
}

func TestEveryNewDirectoryIsFlushedInItsParent(t *testing.T) {
	for dir, want := range map[string][]string{
		".": nil, "a": {"."}, "a/": {"."}, "a/.": {"."}, "a/b/c": {".", "a", "a/b"},
	} {
		t.Chdir(t.TempDir())
		var flushed []string
		require.NoError(t, makeDir(dir, func(dir string) error {
			flushed = append(flushed, filepath.ToSlash(dir))
			return nil
		}))
		assert.DirExists(t, dir)
		assert.ElementsMatch(t, want, flushed, dir)
	}
}

func TestLock(t *testing.T) {
	path := filepath.Join(t.TempDir(), "lock")
	for range 2 {
		unlock, err := Lock(path, 0)
		require.NoError(t, err)
		_, err = Lock(path, 0)
		require.ErrorIs(t, err, ErrLocked)
		require.NoError(t, unlock())
	}
}
