package audit

import (
	"bufio"
	"crypto/ed25519"
	"flag"
	"fmt"
	"math/rand/v2"
	"os"
	"os/exec"
	"path/filepath"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/aitp-go/aitp/aid"
)

const childDir = "AITP_TEST_AUDIT_CHILD"

var kills = flag.Int("kills", 10, "how many writers TestKill kills")

func fixedKey() *aid.Key {
	key, _ := aid.NewKey(ed25519.NewKeyFromSeed(make([]byte, ed25519.SeedSize)))
	return key
}

func TestMain(m *testing.M) {
	if dir := os.Getenv(childDir); dir != "" {
		fmt.Fprintln(os.Stderr, writeUntilKilled(dir))
		os.Exit(1)
	}
	m.Run()
}

// writeUntilKilled appends and signs, and prints each ID that was acknowledged.
func writeUntilKilled(dir string) error {
	l, err := Open(Config{Dir: dir, Key: fixedKey()})
	if err != nil {
		return err
	}
	failed := make(chan error)
	for writer := range 4 {
		go func() {
			for i := 0; ; i++ {
				id := fmt.Sprint(os.Getpid(), "-", writer, "-", i)
				err := l.Append(Record{Kind: Revocation, TokenID: id})
				if err == nil {
					_, err = fmt.Println(id)
				}
				if err == nil && writer == 0 && i%3 == 0 {
					err = l.Sync()
				}
				if err != nil {
					failed <- err
				}
			}
		}()
	}
	return <-failed
}

func TestKill(t *testing.T) {
	s := &site{tb: t, dir: t.TempDir(), key: fixedKey(), keys: []aid.AID{fixedKey().AID()}}
	random := rand.New(rand.NewPCG(1, 2)) //nolint:gosec // seeded on purpose
	missing := map[string]bool{}
	for round := range *kills {
		child := exec.Command(os.Args[0]) //nolint:gosec // this test's own program
		child.Env, child.Stderr = append(os.Environ(), childDir+"="+s.dir), os.Stderr
		out, err := child.StdoutPipe()
		require.NoError(t, err)
		require.NoError(t, child.Start())
		t.Cleanup(func() { _ = child.Process.Kill() })
		acknowledged := bufio.NewScanner(out)
		require.True(t, acknowledged.Scan(), "the writer did not start in round %d", round)
		if round == 0 {
			s.verified() // beside a running writer
		}
		time.Sleep(time.Duration(random.IntN(5000)) * time.Microsecond)
		require.NoError(t, child.Process.Kill())
		for more := true; more; more = acknowledged.Scan() {
			missing[acknowledged.Text()] = true
		}
		require.Error(t, child.Wait())
		s.verified()
	}
	s.record(0)
	report := s.verified()
	require.Zero(t, report.Unsigned)
	t.Logf("%d kills, %d acknowledged records, %d recoveries", *kills, len(missing), report.Recoveries)
	for _, e := range s.show(Filter{}) {
		delete(missing, e.TokenID)
	}
	require.Empty(t, missing)
	leftovers, _ := filepath.Glob(filepath.Join(s.dir, ".*"))
	require.Empty(t, leftovers)
}
