package trials

import (
	"flag"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"testing"
	"time"
)

var full = flag.Bool("full", false, "run the trials at full size, which takes minutes")

const (
	// patience is how long a trial waits for what must happen, on a busy machine.
	patience = time.Minute
	poll     = 5 * time.Millisecond
	mebibyte = 1 << 20
)

// binary is the aitp-peer under trial.
var binary string

func TestMain(m *testing.M) {
	dir, err := os.MkdirTemp("", "aitp-trials")
	if err != nil {
		fmt.Fprintln(os.Stderr, err)
		os.Exit(1)
	}
	binary = filepath.Join(dir, "aitp-peer")
	status := 1
	if output, err := exec.Command("go", "build", "-o", binary, "../cmd/aitp-peer").CombinedOutput(); err != nil {
		fmt.Fprintf(os.Stderr, "building aitp-peer: %v\n%s", err, output)
	} else {
		status = m.Run()
	}
	os.RemoveAll(dir)
	os.Exit(status)
}

// size chooses between the short form and the full one.
func size[T any](short, long T) T {
	if *full {
		return long
	}
	return short
}

// await polls until something is so.
func await(t *testing.T, what string, so func() bool) {
	t.Helper()
	for deadline := time.Now().Add(patience); !so(); time.Sleep(poll) {
		if time.Now().After(deadline) {
			t.Fatalf("waited %v for %s", patience, what)
		}
	}
}

// alongside overlaps the short trials that mostly wait. The full ones measure,
// so they run alone.
func alongside(t *testing.T) {
	if !*full {
		t.Parallel()
	}
}
