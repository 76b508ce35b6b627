// Package testenv finds what tests need from outside the module: the public
// test data, and other programs. What is missing skips the test, or fails it
// when CI=true.
package testenv

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"testing"
)

// Missing skips the test because it lacks something, or fails it in CI.
func Missing(tb testing.TB, format string, args ...any) {
	tb.Helper()
	if os.Getenv("CI") == "true" {
		tb.Fatalf(format, args...)
	}
	tb.Skipf(format, args...)
}

// Root returns the top folder of the repository.
func Root(tb testing.TB) string {
	tb.Helper()
	dir, err := os.Getwd()
	for ; err == nil && dir != filepath.Dir(dir); dir = filepath.Dir(dir) {
		if exists(filepath.Join(dir, "revision.go")) && exists(filepath.Join(dir, "go.mod")) {
			return dir
		}
	}
	tb.Fatal("the test is not running inside the repository")
	return ""
}

// Conformance returns a path in the public test data, ../shared/conformance.
func Conformance(tb testing.TB, elem ...string) string {
	tb.Helper()
	path := filepath.Join(Root(tb), "..", "shared", "conformance", filepath.Join(elem...))
	if !exists(path) {
		Missing(tb, "the public test data is not at %s", path)
	}
	return path
}

// Program returns the path of a system program, such as redis-server.
func Program(tb testing.TB, name string) string {
	tb.Helper()
	path, err := FindProgram(name)
	if err != nil {
		Missing(tb, "%v", err)
	}
	return path
}

// FindProgram is [Program] outside a test.
func FindProgram(name string) (string, error) {
	for _, candidate := range []string{name, "/usr/sbin/" + name} {
		if path, err := exec.LookPath(candidate); err == nil {
			return path, nil
		}
	}
	return "", notInstalled(name)
}

// Tool returns the path of a test peer that .ci/install puts under $AITP_TOOLS
// (by default aitp-tools in the user's cache), such as "sdk-0.3/bin/python".
func Tool(tb testing.TB, name string) string {
	tb.Helper()
	path, err := FindTool(name)
	if err != nil {
		Missing(tb, "%v", err)
	}
	return path
}

// FindTool is [Tool] outside a test.
func FindTool(name string) (string, error) {
	dir := os.Getenv("AITP_TOOLS")
	if dir == "" {
		cache, _ := os.UserCacheDir() // without one, the tool is missing
		dir = filepath.Join(cache, "aitp-tools")
	}
	path := filepath.Join(dir, name)
	if !exists(path) {
		return "", notInstalled(path)
	}
	return path, nil
}

func notInstalled(what string) error {
	return fmt.Errorf("%s is not installed; .ci/install installs it", what)
}

func exists(path string) bool {
	_, err := os.Stat(path) //nolint:gosec // the developer names the folder
	return err == nil
}
