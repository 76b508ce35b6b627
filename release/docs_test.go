package release

import (
	"bufio"
	"fmt"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/aitp-go/aitp/internal/testenv"
)

func read(t *testing.T, path string) string {
	t.Helper()
	text, err := os.ReadFile(filepath.Join(testenv.Root(t), path))
	require.NoError(t, err)
	return strings.ReplaceAll(string(text), "\r\n", "\n")
}

// blocks returns a page's code blocks in one language.
func blocks(t *testing.T, page, language string) (code []string) {
	for _, block := range regexp.MustCompile("(?s)```"+language+"\n(.*?)```").FindAllStringSubmatch(read(t, page), -1) {
		code = append(code, block[1])
	}
	require.NotEmpty(t, code, page)
	return code
}

func TestInstalledProgramPrintsTheREADMEsDemoAnywhere(t *testing.T) {
	elsewhere := t.TempDir()
	t.Setenv("GOBIN", elsewhere)
	run(t, testenv.Root(t), "go", "install", "./cmd/aitp-peer")
	anyAID := regexp.MustCompile(`aid:pubkey:\S+`)
	assert.Equal(t, anyAID.ReplaceAllString(blocks(t, "README.md", "text")[0], "AID"),
		anyAID.ReplaceAllString(run(t, elsewhere, filepath.Join(elsewhere, "aitp-peer"), "demo"), "AID"))
}

func TestREADMEsLibraryExampleRuns(t *testing.T) {
	assert.Contains(t, strings.ReplaceAll(read(t, "examples/calendar/main.go"), "\n\t", "\n"), blocks(t, "README.md", "go")[0])

	dir := t.TempDir()
	run(t, testenv.Root(t), "go", "build", "-o", dir, "./examples/calendar")
	address := testenv.Address(t)
	t.Chdir(dir)
	planner := strings.TrimSpace(aitpPeer(t, "--dir", "planner", "init", "--url", "https://localhost:8444"))
	calendar := exec.CommandContext(t.Context(), filepath.Join(dir, "calendar"), "-listen", address, planner)
	printed, err := calendar.StdoutPipe()
	require.NoError(t, err)
	require.NoError(t, calendar.Start())
	t.Cleanup(func() { _ = calendar.Wait() }) // the test's context has killed it

	var last string
	for lines, i := bufio.NewScanner(printed), 0; i < 2 && lines.Scan(); i++ {
		require.Eventually(t, func() bool { return listens(address) }, time.Minute, 10*time.Millisecond)
		last = aitpPeer(t, strings.Fields(lines.Text())[1:]...)
	}
	assert.Equal(t, "lunch at noon, for planner\n", last)
}

func listens(address string) bool {
	conn, err := net.Dial("tcp", address)
	return err == nil && conn.Close() == nil
}

// The pages' other Go code names hosts that do not exist, so it is compiled.
func TestGoInThePagesCompiles(t *testing.T) {
	source := `package snippets

import (
	"context"
	"crypto"
	"crypto/x509"
	"encoding/pem"
	"errors"
	"fmt"
	"net/http"
	"os"

	"` + module + `/aid"
	"` + module + `/delegation"
	"` + module + `/peer"
	"` + module + `/store/boltstore"
)

var (
	ctx           context.Context
	key           *aid.Key
	planner, mail aid.AID
	p, worker     *peer.Peer
	mux           *http.ServeMux
	resp          *http.Response
)
`
	for i, code := range append(blocks(t, "docs/library.md", "go"), blocks(t, "docs/stores.md", "go")...) {
		source += fmt.Sprintf("\nfunc Block%d() (err error) {\n%s\nreturn err\n}\n", i, code)
	}
	run(t, outsideModule(t, source), "go", "build", ".")
}

func TestEveryErrorCodeIsExplained(t *testing.T) {
	codes, page := regexp.MustCompile(`Code = "(\w+)"`).FindAllStringSubmatch(read(t, "code.go"), -1), read(t, "docs/errors.md")
	require.NotEmpty(t, codes)
	for _, code := range codes {
		assert.Contains(t, page, "`"+code[1]+"`")
	}
}

func TestEveryLinkLeadsSomewhere(t *testing.T) {
	root := testenv.Root(t)
	pages, _ := filepath.Glob(filepath.Join(root, "docs", "*.md")) // the pattern is valid
	readme := read(t, "README.md")
	for _, page := range pages {
		assert.Contains(t, readme, "(docs/"+filepath.Base(page)+")", "the README lists every page")
	}
	for _, page := range append(pages, filepath.Join(root, "README.md"), filepath.Join(root, "CONTRIBUTING.md")) {
		for _, link := range regexp.MustCompile(`\]\(([^):#]+)[)#]`).FindAllStringSubmatch(read(t, page[len(root):]), -1) {
			_, err := os.Stat(filepath.Join(filepath.Dir(page), link[1]))
			assert.NoError(t, err, page)
		}
	}
}
