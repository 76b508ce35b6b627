package boltstore

import (
	"bufio"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"syscall"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/aitp-go/aitp"
	"github.com/aitp-go/aitp/internal/storetest"
	"github.com/aitp-go/aitp/internal/testkit"
)

var isChild = os.Getenv("BOLTSTORE_TEST_CHILD") != ""

// child runs the current test again in another process, in the folder of path.
func child(t *testing.T, path string) *exec.Cmd {
	cmd := exec.CommandContext(t.Context(), testkit.Must(os.Executable()), "-test.run=^"+t.Name()+"$")
	cmd.Dir, cmd.Env = filepath.Dir(path), append(os.Environ(), "BOLTSTORE_TEST_CHILD=yes")
	return cmd
}

// A limit on file size fails writes as a full disk does. It binds a whole
// process, so the test gets its own.
func TestFullDisk(t *testing.T) {
	const path = fileName
	if !isChild {
		output, err := child(t, newPath(t)).CombinedOutput()
		require.NoError(t, err, "%s", output)
		return
	}
	var usual syscall.Rlimit
	require.NoError(t, syscall.Getrlimit(syscall.RLIMIT_FSIZE, &usual))
	full := func(f func()) {
		require.NoError(t, syscall.Setrlimit(syscall.RLIMIT_FSIZE, &syscall.Rlimit{Cur: 8192, Max: usual.Max}))
		defer func() { require.NoError(t, syscall.Setrlimit(syscall.RLIMIT_FSIZE, &usual)) }()
		f()
	}
	full(func() {
		_, err := Open(path)
		require.ErrorIs(t, err, syscall.EFBIG)
		assert.NoFileExists(t, path)
	})
	db, revoked := mustOpen(t, path), storetest.Revoked(storetest.Record(0))
	s := db.Store()
	require.NoError(t, s.Issued.Put(t.Context(), storetest.Record(0)))
	full(func() {
		require.ErrorIs(t, s.Issued.Put(t.Context(), storetest.Records(1, 500)...), aitp.ErrUnavailable)
		require.ErrorIs(t, s.Issued.Put(t.Context(), revoked), aitp.ErrUnavailable)
		assert.Len(t, db.ledger.table.all(), 1)
		assert.Zero(t, storetest.Get(t, s, revoked.ID).Revoked, "so that revoking it again is not skipped")
	})
	require.NoError(t, s.Issued.Put(t.Context(), append(storetest.Records(1, 500), revoked)...))

	db = reopen(t, db)
	assert.Len(t, db.ledger.table.all(), 501)
	assert.Equal(t, &revoked, storetest.Get(t, db.Store(), revoked.ID))
}

// bbolt unmaps the file before it maps a larger one, and has no way back.
func TestFailedRemapIsNamedUntilReopening(t *testing.T) {
	db := mustOpen(t, newPath(t))
	s := db.Store()
	require.NoError(t, s.Issued.Put(t.Context(), storetest.Record(0)))
	db.file.MmapFlags = syscall.MAP_HUGETLB // which no ordinary file allows
	require.ErrorIs(t, s.Issued.Put(t.Context(), storetest.Records(1, 5000)...), aitp.ErrUnavailable)
	db.file.MmapFlags = 0

	err := s.Issued.Put(t.Context(), storetest.Record(1))
	require.ErrorContains(t, err, syscall.EINVAL.Error())
	require.ErrorContains(t, err, "restart")
	assert.NotNil(t, storetest.Get(t, s, storetest.Record(0).ID), "reads go on")
	require.NoError(t, reopen(t, db).Store().Issued.Put(t.Context(), storetest.Record(1)))
}

func TestTruncationWhileOpenIsAnError(t *testing.T) {
	for _, pagesLeft := range []int{0, metaPages} {
		path := newPath(t)
		db := testkit.Must(Open(path))
		require.NoError(t, db.Store().Issued.Put(t.Context(), storetest.Records(0, 50)...))
		require.NoError(t, os.Truncate(path, int64(pagesLeft*os.Getpagesize())))
		for range 2 {
			require.ErrorIs(t, db.Store().Issued.Put(t.Context(), storetest.Record(50)), aitp.ErrUnavailable)
		}
		require.ErrorIs(t, db.Close(), ErrCorrupt)
	}
}

func TestKillLosesNoAcknowledgedRevocation(t *testing.T) {
	if isChild {
		db := mustOpen(t, fileName)
		for n := len(db.ledger.table.all()); ; n++ {
			r := storetest.Record(n)
			require.NoError(t, db.Store().Issued.Put(t.Context(), r))
			require.NoError(t, db.Store().Issued.Put(t.Context(), storetest.Revoked(r)))
			fmt.Println(r.ID)
		}
	}
	path := newPath(t)
	for round := range 10 {
		cmd := child(t, path)
		lines := bufio.NewScanner(testkit.Must(cmd.StdoutPipe()))
		require.NoError(t, cmd.Start())
		var acknowledged []string
		for lines.Scan() {
			if acknowledged = append(acknowledged, lines.Text()); len(acknowledged) == 1+round {
				require.NoError(t, cmd.Process.Kill())
			}
		}
		require.ErrorContains(t, cmd.Wait(), "killed")
		db := mustOpen(t, path)
		for _, id := range acknowledged {
			assert.NotZero(t, storetest.Get(t, db.Store(), id).Revoked)
		}
		require.NoError(t, db.Close())
	}
}
