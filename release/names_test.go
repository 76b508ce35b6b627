package release

import (
	"io/fs"
	"os"
	"regexp"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/aitp-go/aitp/internal/testenv"
)

func TestEveryTestThatAPageNamesExists(t *testing.T) {
	root := os.DirFS(testenv.Root(t))
	declared := declaredTests(t, root)
	pages, err := fs.Glob(root, "docs/*.md")
	require.NoError(t, err)
	// One letter, as in the pattern TestT[1-8], is not a name.
	name, named := regexp.MustCompile(`\bTest[A-Z0-9]\w+`), 0
	for _, page := range pages {
		text, err := fs.ReadFile(root, page)
		require.NoError(t, err)
		for _, test := range name.FindAllString(string(text), -1) {
			named++
			assert.True(t, declared[test], "%s names %s, which does not exist", page, test)
		}
	}
	assert.NotZero(t, named)
}

func declaredTests(t *testing.T, root fs.FS) map[string]bool {
	declaration, declared := regexp.MustCompile(`(?m)^func (Test\w+)\(`), map[string]bool{}
	require.NoError(t, fs.WalkDir(root, ".", func(path string, entry fs.DirEntry, err error) error {
		switch {
		case err != nil:
			return err
		case entry.IsDir() && path != "." && strings.HasPrefix(entry.Name(), "."):
			return fs.SkipDir
		case !strings.HasSuffix(path, "_test.go"):
			return nil
		}
		source, err := fs.ReadFile(root, path)
		for _, match := range declaration.FindAllSubmatch(source, -1) {
			declared[string(match[1])] = true
		}
		return err
	}))
	return declared
}
