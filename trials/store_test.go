package trials

import (
	"bytes"
	"os"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/aitp-go/aitp"
	"github.com/aitp-go/aitp/internal/redistest"
	"github.com/aitp-go/aitp/internal/testkit"
	"github.com/aitp-go/aitp/store/boltstore"
	"github.com/aitp-go/aitp/tct"
)

func TestCorruptStore(t *testing.T) {
	alongside(t)
	s := newSidecar(t, 1, "").start()
	token := testkit.Must(s.agent(0).shake())
	testkit.Must(s.revoke(token.ID()))
	s.kill()
	path := s.path("state.db")
	sound := testkit.Must(os.ReadFile(path))
	for name, damaged := range map[string][]byte{
		"empty":       {},
		"cut short":   sound[:3*4096],
		"overwritten": bytes.Repeat([]byte("x"), len(sound)),
		"one record":  bytes.ReplaceAll(sound, []byte(agentName(0)), []byte(agentName(1))),
	} {
		require.NoError(t, os.WriteFile(path, damaged, 0o600))
		s.log = output{}
		require.False(t, s.tryStart(), name)
		assert.Equal(t, 1, s.process.ProcessState.ExitCode(), name)
		assert.Contains(t, s.log.String(), boltstore.ErrCorrupt.Error(), name)
		assert.True(t, bytes.Equal(damaged, testkit.Must(os.ReadFile(path))), "%s: the file was changed", name)
	}
	require.NoError(t, os.Remove(path))
	testkit.Code(t, aitp.ErrTCTRevoked, s.start().agent(0).use(token))
	s.served()
}

// Redis comes back from a snapshot that predates a revocation, and then empty.
func TestRedisRestart(t *testing.T) {
	alongside(t)
	redis := redistest.Start(t)
	s := newSidecar(t, 1, unlimited+"store: "+redis.URL()+"\n").start()
	noneLeaked := s.goroutines()
	a := s.agent(0)
	recovered := func() (token *tct.Token) {
		await(t, "a handshake", func() bool { token, _ = a.shake(); return token != nil })
		return token
	}
	for _, lose := range []func(){func() {}, redis.DeleteSnapshot} {
		token := recovered()
		redis.Do("SAVE")
		captured := hello(a.Agent, a.peer)
		testkit.Must(a.post(captured))
		testkit.Must(s.revoke(token.ID()))

		redis.Kill()
		_, err := a.shake()
		testkit.Code(t, aitp.ErrUnavailable, err)
		assert.Error(t, a.use(token))
		await(t, "the peer to say that it is not ready", func() bool { return !s.ready() })

		lose()
		redis.Restart()
		assert.NoError(t, a.use(recovered()))
		testkit.Code(t, aitp.ErrTCTRevoked, a.use(token))
		_, err = a.post(captured)
		testkit.Code(t, aitp.ErrReplayDetected, err)
	}
	a.hangUp()
	noneLeaked()
}
