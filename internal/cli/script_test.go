//go:build unix

package cli_test

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"net/http"
	"net/http/httptest"
	"net/http/httputil"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"testing"
	"time"

	"github.com/rogpeppe/go-internal/testscript"

	"github.com/aitp-go/aitp/internal/admin"
	"github.com/aitp-go/aitp/internal/cli"
	"github.com/aitp-go/aitp/internal/testenv"
)

func TestMain(m *testing.M) {
	testscript.Main(m, map[string]func(){
		"aitp-peer": func() { os.Exit(cli.Run(os.Args[1:], os.Stdin, os.Stdout, os.Stderr)) },
	})
}

type testKey struct{}

// TestScripts runs the transcripts in testdata. Each has free addresses in $ADDR1
// to $ADDR4, an agent at $UPSTREAM that echoes requests, and the repository in $ROOT.
func TestScripts(t *testing.T) {
	testenv.Program(t, "sh") // with the POSIX tools that come with it
	upstream := httptest.NewServer(http.HandlerFunc(echo))
	t.Cleanup(upstream.Close)
	testscript.Run(t, testscript.Params{
		Dir: "testdata", RequireExplicitExec: true,
		Setup: func(env *testscript.Env) error {
			for i := range 4 {
				env.Setenv(fmt.Sprint("ADDR", i+1), testenv.Address(t))
			}
			env.Setenv("UPSTREAM", upstream.URL)
			env.Setenv("ROOT", testenv.Root(t))
			env.Setenv("GORACE", "atexit_sleep_ms=0")
			env.Values[testKey{}] = env.T()
			return nil
		},
		Cmds: map[string]func(*testscript.TestScript, bool, []string){
			"capture": capture, "ready": ready, "exits": exits, "manual": manual, "needs": needs,
		},
	})
}

func echo(w http.ResponseWriter, r *http.Request) {
	dump, _ := httputil.DumpRequest(r, true)
	w.Header().Set("Content-Type", "text/plain")
	_, _ = w.Write(bytes.ReplaceAll(dump, []byte("\r"), nil)) //nolint:gosec // plain text
}

// capture NAME [PATTERN] sets a variable to the last output, or the first match in it.
func capture(ts *testscript.TestScript, _ bool, args []string) {
	value := strings.TrimSpace(ts.ReadFile("stdout"))
	if len(args) > 1 {
		value = regexp.MustCompile(args[1]).FindString(value)
	}
	if value == "" {
		ts.Fatalf("there is nothing to capture")
	}
	ts.Setenv(args[0], value)
}

// ready DIR waits for the peer in a directory.
func ready(ts *testscript.TestScript, _ bool, args []string) {
	for deadline := time.Now().Add(time.Minute); !admin.Running(context.Background(), ts.MkAbs(args[0])); time.Sleep(5 * time.Millisecond) {
		if time.Now().After(deadline) {
			ts.Fatalf("no peer runs in %s", args[0])
		}
	}
}

// exits STATUS ARG... runs aitp-peer, which must end with that status.
func exits(ts *testscript.TestScript, _ bool, args []string) {
	exit, ok := errors.AsType[*exec.ExitError](ts.Exec("aitp-peer", args[1:]...))
	if !ok || fmt.Sprint(exit.ExitCode()) != args[0] {
		ts.Fatalf("got %v, want exit status %s", exit, args[0])
	}
}

// needs PROGRAM... skips a script without them, or fails it in CI.
func needs(ts *testscript.TestScript, _ bool, programs []string) {
	for _, program := range programs {
		testenv.Program(ts.Value(testKey{}).(testing.TB), program)
	}
}

var consoleBlock = regexp.MustCompile("(?s)```console\n(.*?)```")

// manual PAGE HEADING runs the console blocks of a section of the docs in one
// shell. Its output must be what they show, where "..." stands for any text.
func manual(ts *testscript.TestScript, _ bool, args []string) {
	_, section, _ := strings.Cut(ts.ReadFile(filepath.Join(ts.Getenv("ROOT"), "docs", args[0])), "\n## "+args[1]+"\n")
	section, _, _ = strings.Cut(section, "\n## ")
	section = strings.NewReplacer("localhost:8443", ts.Getenv("ADDR1"), "localhost:9443", ts.Getenv("ADDR2"),
		"http://127.0.0.1:8080", ts.Getenv("UPSTREAM")).Replace(section)
	var script, want string
	for _, block := range consoleBlock.FindAllStringSubmatch(section, -1) {
		for line := range strings.Lines(strings.TrimSpace(block[1])) {
			switch command, typed := strings.CutPrefix(strings.TrimSpace(line), "$ "); {
			case !typed:
				want += strings.ReplaceAll(regexp.QuoteMeta(command), `\.\.\.`, ".*") + "\n"
			case strings.HasSuffix(command, "&"): // a person takes a moment to type the next line
				script += command + "\ntrap 'kill $!; wait' EXIT\nuntil test -S */admin.sock; do kill -0 $!; sleep 0.02; done\n"
			default:
				script += command + "\n"
			}
		}
	}
	ts.Check(ts.Exec("sh", "-ec", script))
	if got := ts.ReadFile("stdout"); want == "" || !regexp.MustCompile("^"+want+"$").MatchString(got) {
		ts.Fatalf("the output is not\n%s", want)
	}
}
