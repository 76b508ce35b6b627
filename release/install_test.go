package release

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/aitp-go/aitp/internal/testenv"
)

// outsideModule returns the folder of a user's module, with one source file.
// It has our own requirements, so it builds from what is downloaded already.
func outsideModule(t *testing.T, source string) string {
	dir := t.TempDir()
	for name, text := range map[string]string{
		"go.mod": strings.Replace(read(t, "go.mod"), module, "example.com/agent", 1) +
			fmt.Sprintf("\nrequire %s v0.0.0\nreplace %[1]s => %q\n", module, testenv.Root(t)),
		"go.sum":  read(t, "go.sum"),
		"main.go": source,
	} {
		require.NoError(t, os.WriteFile(filepath.Join(dir, name), []byte(text), 0o600))
	}
	return dir
}

func TestImportingPeerLinksNothingOfTheSidecar(t *testing.T) {
	dir := outsideModule(t, "package main\n\nimport \""+module+"/peer\"\n\nfunc main() { _, _ = peer.New(peer.Config{}) }\n")
	run(t, dir, "go", "build", "-o", "agent")
	linked := run(t, dir, "go", "list", "-deps")
	require.Contains(t, linked, module+"/handshake")
	for _, heavy := range []string{"redis", "bbolt", "prometheus", "cobra", "yaml", "grpc", "filippo.io/age", "websocket", "testify"} {
		assert.NotContains(t, linked, heavy)
	}
}
