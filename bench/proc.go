package main

import (
	"fmt"
	"os"
	"path/filepath"
	"runtime"
	"strconv"
	"strings"
	"time"
)

// machine describes the hardware, and how busy it is.
func machine() string {
	model, _ := procField("/proc/cpuinfo", "model name") // not every architecture names it
	loads, _ := os.ReadFile("/proc/loadavg")
	load, _, _ := strings.Cut(string(loads), " ")
	return fmt.Sprintf("%d cores of %s, load %s, %s %s/%s", runtime.NumCPU(), model, load, runtime.Version(), runtime.GOOS, runtime.GOARCH)
}

func procField(path, name string) (string, error) {
	text, err := os.ReadFile(path)
	if err != nil {
		return "", err
	}
	for line := range strings.Lines(string(text)) {
		if key, value, _ := strings.Cut(line, ":"); strings.TrimSpace(key) == name {
			return strings.TrimSpace(value), nil
		}
	}
	return "", fmt.Errorf("%s has no %s", path, name)
}

// mebibytes returns one of the server's memory figures: VmRSS for what is
// resident now, or VmHWM for its peak.
func (s *server) mebibytes(name string) (float64, error) {
	value, err := procField(fmt.Sprintf("/proc/%d/status", s.pid), name)
	if err != nil {
		return 0, err
	}
	kibibytes, err := strconv.ParseFloat(strings.TrimSuffix(value, " kB"), 64)
	return kibibytes / 1024, err
}

// cpuTime returns the user and system time of a process and its children.
func cpuTime(pid string) (total time.Duration, err error) {
	threads, _ := filepath.Glob("/proc/" + pid + "/task/*") // the pattern is well formed
	if len(threads) == 0 {
		return 0, fmt.Errorf("process %s has ended", pid)
	}
	for _, thread := range threads {
		stat, err := os.ReadFile(thread + "/schedstat")
		if err != nil {
			return 0, err
		}
		var own time.Duration
		if _, err := fmt.Sscan(string(stat), &own); err != nil {
			return 0, err
		}
		children, err := os.ReadFile(thread + "/children")
		if err != nil {
			return 0, err
		}
		total += own
		for child := range strings.FieldsSeq(string(children)) {
			theirs, err := cpuTime(child)
			if err != nil {
				return 0, err
			}
			total += theirs
		}
	}
	return total, nil
}
