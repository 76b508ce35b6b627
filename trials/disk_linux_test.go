package trials

import (
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"golang.org/x/sys/unix"

	"github.com/aitp-go/aitp"
	"github.com/aitp-go/aitp/internal/testkit"
)

// A limit on file size stands in for the disk: with none allowed, every write
// to the store and the audit log fails.
func TestFullDisk(t *testing.T) {
	alongside(t)
	s := newSidecar(t, 1, unlimited).start()
	noneLeaked := s.goroutines()
	a := s.agent(0)
	live, revoked := testkit.Must(a.shake()), testkit.Must(a.shake())
	testkit.Must(s.revoke(revoked.ID()))

	var room unix.Rlimit
	require.NoError(t, unix.Prlimit(s.process.Process.Pid, unix.RLIMIT_FSIZE, nil, &room))
	require.NoError(t, unix.Prlimit(s.process.Process.Pid, unix.RLIMIT_FSIZE, &unix.Rlimit{Max: room.Max}, nil))
	_, err := a.shake()
	testkit.Code(t, aitp.ErrUnavailable, err)
	_, err = s.revoke(live.ID())
	assert.ErrorContains(t, err, unix.EFBIG.Error())
	s.awaitLog(unix.EFBIG.Error())
	await(t, "the peer to say that it is not ready", func() bool { return a.use(revoked) != nil && !s.ready() })
	assert.NoError(t, a.use(live))
	testkit.Code(t, aitp.ErrTCTRevoked, a.use(revoked))

	require.NoError(t, unix.Prlimit(s.process.Process.Pid, unix.RLIMIT_FSIZE, &room, nil))
	await(t, "the peer to be ready", s.ready)
	s.served()
	testkit.Must(s.revoke(live.ID()))
	a.hangUp()
	noneLeaked()

	s.kill()
	s.mustRun("audit", "verify")
	testkit.Code(t, aitp.ErrTCTRevoked, s.start().agent(0).use(live))
}
