package interop

import (
	"bufio"
	"bytes"
	"io"
	"os/exec"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/aitp-go/aitp/internal/testenv"
)

// command prepares a test peer, which ends with the test. It inherits no
// environment, so no proxy or setting of the user's can lead it off loopback.
func command(t *testing.T, tool string, args ...string) *exec.Cmd {
	t.Helper()
	cmd := exec.CommandContext(t.Context(), testenv.Tool(t, tool), args...)
	cmd.Env = []string{"HOME=" + t.TempDir(), "PYTHONDONTWRITEBYTECODE=1"}
	return cmd
}

// A process is a running test peer that is spoken to in lines.
type process struct {
	t   *testing.T
	in  io.Writer
	out *bufio.Reader
}

// start runs cmd. If the test fails, its log shows what cmd complained of.
func start(t *testing.T, cmd *exec.Cmd) process {
	t.Helper()
	var complaints bytes.Buffer
	cmd.Stderr = &complaints
	in, err := cmd.StdinPipe()
	require.NoError(t, err)
	out, err := cmd.StdoutPipe()
	require.NoError(t, err)
	require.NoError(t, cmd.Start())
	t.Cleanup(func() {
		_ = cmd.Wait() // the test's context has killed it
		if t.Failed() {
			t.Logf("%s:\n%s", cmd, &complaints)
		}
	})
	return process{t, in, bufio.NewReader(out)}
}

// exchange writes one line and reads one.
func (p process) exchange(line []byte) string {
	p.t.Helper()
	_, err := p.in.Write(append(line, '\n'))
	require.NoError(p.t, err)
	reply, err := p.out.ReadString('\n')
	require.NoError(p.t, err)
	return strings.TrimSpace(reply)
}
