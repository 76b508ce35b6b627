//go:build unix

package keys

import (
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
	"golang.org/x/crypto/ssh/agent"

	"github.com/aitp-go/aitp"
	"github.com/aitp-go/aitp/aid"
	"github.com/aitp-go/aitp/internal/testenv"
)

// socketPath is short, as the path of a socket must be.
func socketPath(t *testing.T) string {
	dir, err := os.MkdirTemp("", "agent")
	require.NoError(t, err)
	t.Cleanup(func() { _ = os.RemoveAll(dir) })
	return filepath.Join(dir, "s")
}

// startAgent runs ssh-agent with keys under their comments.
func startAgent(t *testing.T, socket string, keys map[string]*aid.Key) (stop func()) {
	cmd := exec.Command(testenv.Program(t, "ssh-agent"), "-D", "-a", socket)
	require.NoError(t, cmd.Start())
	stop = func() {
		_ = cmd.Process.Kill()
		_ = cmd.Wait()
		_ = os.Remove(socket)
	}
	t.Cleanup(stop)
	require.Eventually(t, func() bool { _, err := callAgent(socket, agent.Agent.List); return err == nil }, 10*time.Second, 5*time.Millisecond)
	for comment, key := range keys {
		_, err := callAgent(socket, func(a agent.Agent) (bool, error) {
			return true, a.Add(agent.AddedKey{PrivateKey: key.Signer(), Comment: comment})
		})
		require.NoError(t, err)
	}
	return stop
}

func TestAgentGoesAndComesBack(t *testing.T) {
	socket := socketPath(t)
	key, _ := newKey(t, aid.Ed25519)
	unusable, _ := newKey(t, aid.P256)
	keys := map[string]*aid.Key{"peer": key, "other": unusable}
	stop := startAgent(t, socket, keys)
	t.Setenv("SSH_AUTH_SOCK", socket)

	s := newSite(t)
	set := s.init(Spec{From: "ssh-agent:"})
	require.Equal(t, key.AID(), set.Current.AID())
	require.Regexp(t, `^ssh-agent:SHA256:[\w+/]{43}$`, s.config.Key)
	require.NoFileExists(t, s.path("key.pem"))
	requireUsable(t, set)

	stop()
	require.ErrorIs(t, sign(set.Current), aitp.ErrUnavailable)
	stop = startAgent(t, socket, nil)
	require.ErrorIs(t, sign(set.Current), aitp.ErrUnavailable)
	_, err := s.ring().Load()
	require.ErrorContains(t, err, "ssh-add")
	stop()
	startAgent(t, socket, keys)
	requireUsable(t, set)

	s.now = s.now.Add(100 * 24 * time.Hour)
	require.Len(t, s.load().Warnings, 1, "a key with no file has an age too")
}

func TestRotationInAnAgent(t *testing.T) {
	socket := socketPath(t)
	keys := map[string]*aid.Key{}
	for _, comment := range []string{"first", "second", "third\x1b[2J"} {
		keys[comment], _ = newKey(t, aid.Ed25519)
	}
	startAgent(t, socket, keys)
	t.Setenv("SSH_AUTH_SOCK", "")
	ref := func(name string) string { return agentScheme + name + socketOption + socket }

	s := newSite(t)
	_, err := s.open("ssh-agent:first")
	require.ErrorContains(t, err, "SSH_AUTH_SOCK")
	_, err = s.open(ref(""))
	require.ErrorContains(t, err, `3 Ed25519 keys match`)
	require.NotContains(t, err.Error(), "\x1b")

	s.init(Spec{From: ref("first")})
	_, err = s.ring().Prepare(Spec{})
	require.ErrorContains(t, err, "make the next key there")
	second := s.prepare(Spec{From: ref(keys["second"].String())})
	set := s.must(s.ring().Compromised(Spec{}))
	require.Equal(t, []aid.AID{keys["first"].AID(), second}, set.History)
	require.True(t, set.Previous[0].Compromised)
	requireUsable(t, set)
}

func TestAgentThatAnswersNonsense(t *testing.T) {
	socket := socketPath(t)
	listener, err := net.Listen("unix", socket)
	require.NoError(t, err)
	defer listener.Close()
	go func() {
		if conn, err := listener.Accept(); err == nil {
			defer conn.Close()
			_, _ = conn.Read(make([]byte, 5))
			_, _ = conn.Write([]byte{0, 0, 0, 1, 6}) // "success", where a list is due
		}
	}()
	_, _, err = openAgent(agentScheme + socketOption + socket)
	require.ErrorContains(t, err, "ssh-agent: ")
}
