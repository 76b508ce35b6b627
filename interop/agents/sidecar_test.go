package agents_test

import (
	"fmt"
	"net"
	"net/http"
	"net/http/httptest"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
)

var binary string

func TestMain(m *testing.M) {
	dir, err := os.MkdirTemp("", "agents")
	if err != nil {
		panic(err)
	}
	defer os.RemoveAll(dir)
	binary = filepath.Join(dir, "aitp-peer.exe")
	if output, err := exec.Command("go", "build", "-C", "../..", "-o", binary, "./cmd/aitp-peer").CombinedOutput(); err != nil {
		panic(fmt.Sprintf("building aitp-peer: %v\n%s", err, output))
	}
	m.Run()
}

// A sidecar is a peer's directory.
type sidecar struct{ dir, url, aid string }

// addresses returns free ones on loopback, all different.
func addresses(t *testing.T, n int) (free []string) {
	for range n {
		listener, err := net.Listen("tcp", "127.0.0.1:0")
		require.NoError(t, err)
		defer listener.Close()
		free = append(free, listener.Addr().String())
	}
	return free
}

func newSidecar(t *testing.T, address string) sidecar {
	s := sidecar{dir: t.TempDir(), url: "https://" + address}
	printed, err := exec.Command(binary, "init", "--dir", s.dir, "--url", s.url).Output()
	require.NoError(t, err)
	s.aid = strings.TrimSpace(string(printed))
	return s
}

func (s sidecar) serve(t *testing.T, config string) {
	require.NoError(t, os.WriteFile(filepath.Join(s.dir, "aitp-peer.yaml"), []byte("version: 1\nurl: "+s.url+"\n"+config), 0o600))
	serve := exec.CommandContext(t.Context(), binary, "serve", "--dir", s.dir)
	serve.Stderr = t.Output()
	require.NoError(t, serve.Start())
	t.Cleanup(func() { _ = serve.Wait() })
}

// between puts two sidecars before an agent, and returns the agent's URL at the
// caller's egress. The caller holds the grant "use". With byCard it starts from
// the agent's A2A card.
func between(t *testing.T, agent http.Handler, config string, byCard bool) string {
	upstream := httptest.NewServer(agent)
	t.Cleanup(upstream.Close)
	free := addresses(t, 3)
	caller, server, egress := newSidecar(t, free[0]), newSidecar(t, free[1]), free[2]
	server.serve(t, fmt.Sprintf("upstream: %s\npeers: [{name: caller, aid: %q, grant: [use]}]\n%s", upstream.URL, caller.aid, config))
	calling := fmt.Sprintf("egress: %s\npeers:\n  - name: agent\n    aid: %s\n    url: %s\n", egress, server.aid, server.url)
	if byCard {
		calling += "    card: " + server.url + "/.well-known/agent-card.json\ndrafts: {a2a: true}\n"
	}
	caller.serve(t, calling)
	require.Eventually(t, func() bool { return listening(free[1]) && listening(egress) }, time.Minute, 10*time.Millisecond)
	return "http://" + egress + "/agent"
}

func listening(address string) bool {
	conn, err := net.Dial("tcp", address)
	return err == nil && conn.Close() == nil
}
