package trials

import (
	"bytes"
	"fmt"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"runtime"
	"strconv"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/aitp-go/aitp/aid"
	"github.com/aitp-go/aitp/internal/admin"
	"github.com/aitp-go/aitp/internal/config"
	"github.com/aitp-go/aitp/internal/testenv"
	"github.com/aitp-go/aitp/internal/testkit"
)

// unlimited lifts the rate limits, for trials that are not about them.
const unlimited = "limits: {per_ip: 1000000, per_aid: 1000000}\n"

// A sidecar is a peer's directory, and the child process that serves it.
type sidecar struct {
	t                     *testing.T
	dir, address, metrics string
	id                    aid.AID
	quiet                 bool // its log goes to the null device
	log                   output
	process               *exec.Cmd
	exited                chan struct{}
}

// newSidecar trusts the agents numbered below trusted. The settings are lines of
// its config, and may begin with further rules.
func newSidecar(t *testing.T, trusted int, settings string) *sidecar {
	t.Helper()
	if runtime.GOOS != "linux" {
		t.Skip("needs Linux, for /proc and the whole of 127.0.0.0/8")
	}
	s := &sidecar{t: t, dir: t.TempDir(), address: testenv.Address(t), metrics: testenv.Address(t)}
	s.id = testkit.Must(aid.Parse(strings.TrimSpace(s.mustRun("init", "--url", s.url()))))
	text := fmt.Appendf(nil, "version: 1\nurl: %s\nmetrics: %s\npeers:\n", s.url(), s.metrics)
	for n := range trusted {
		text = fmt.Appendf(text, "  - {name: %s, aid: %q, grant: [read]}\n", agentName(n), agentKey(n).AID())
	}
	require.NoError(t, os.WriteFile(s.path(config.FileName), append(text, settings...), 0o600))
	t.Cleanup(s.kill)
	return s
}

func (s *sidecar) url() string { return "https://" + s.address }

func (s *sidecar) path(name string) string { return filepath.Join(s.dir, name) }

// run runs a command to its end, and returns its results and its complaints.
func (s *sidecar) run(args ...string) (stdout, stderr string, err error) {
	var results, complaints bytes.Buffer
	command := exec.CommandContext(s.t.Context(), binary, append(args, "--dir", s.dir)...)
	command.Stdout, command.Stderr = &results, &complaints
	err = command.Run()
	return results.String(), complaints.String(), err
}

func (s *sidecar) mustRun(args ...string) string {
	s.t.Helper()
	stdout, stderr, err := s.run(args...)
	require.NoError(s.t, err, stderr)
	return stdout
}

// start returns once the peer is ready, or fails the test if it ends first.
func (s *sidecar) start() *sidecar {
	s.t.Helper()
	require.True(s.t, s.tryStart(), "the peer did not start: %s", &s.log)
	return s
}

func (s *sidecar) tryStart() (ready bool) {
	s.t.Helper()
	process, exited := exec.Command(binary, "serve", "--dir", s.dir), make(chan struct{})
	if process.SysProcAttr = noOrphan; !s.quiet {
		process.Stderr = &s.log
	}
	require.NoError(s.t, process.Start())
	s.process, s.exited = process, exited
	go func() {
		_ = process.Wait() // it is killed, or its log says why it ended
		close(exited)
	}()
	await(s.t, "the peer to start", func() bool {
		select {
		case <-exited:
			return true
		default:
			ready = s.ready()
			return ready
		}
	})
	return ready
}

// kill is kill -9.
func (s *sidecar) kill() {
	if s.process != nil {
		_ = s.process.Process.Kill() // it may have ended
		<-s.exited
	}
}

func (s *sidecar) revoke(id string) (admin.Revoked, error) {
	return admin.Revoke.Send(s.t.Context(), admin.Remote(s.dir), admin.RevokeRequest{IDs: []string{id}})
}

// plain leaves no connection open, so that it does not change what it measures.
var plain = &http.Client{Timeout: patience, Transport: &http.Transport{DisableKeepAlives: true, DisableCompression: true}}

func (s *sidecar) ready() bool {
	a, err := read(plain.Get("http://" + s.metrics + "/readyz"))
	return err == nil && a.status == http.StatusOK
}

// metric returns the value of one series.
func (s *sidecar) metric(series string) float64 {
	s.t.Helper()
	a, err := read(plain.Get("http://" + s.metrics + "/metrics"))
	require.NoError(s.t, err)
	return s.number(a.body, `(?m)^`+regexp.QuoteMeta(series)+` (\S+)$`)
}

// memory returns resident MiB: now for VmRSS, and at the most for VmHWM.
func (s *sidecar) memory(field string) float64 {
	s.t.Helper()
	status, err := os.ReadFile(fmt.Sprintf("/proc/%d/status", s.process.Process.Pid))
	require.NoError(s.t, err)
	return s.number(status, field+`:\s*(\d+) kB`) / 1024
}

// cpu returns the processor time that the peer has used.
func (s *sidecar) cpu() time.Duration {
	return time.Duration(s.metric("process_cpu_seconds_total") * float64(time.Second)).Round(time.Millisecond)
}

func (s *sidecar) number(text []byte, pattern string) float64 {
	s.t.Helper()
	match := regexp.MustCompile(pattern).FindSubmatch(text)
	require.NotNil(s.t, match, pattern)
	return testkit.Must(strconv.ParseFloat(string(match[1]), 64))
}

// goroutines returns a check that the peer is back to as many as it has now.
// A scrape's own come and go, so it starts from the fewest of several.
func (s *sidecar) goroutines() (noneLeaked func()) {
	before := s.metric("go_goroutines")
	for range 10 {
		before = min(before, s.metric("go_goroutines"))
	}
	return func() {
		s.t.Helper()
		await(s.t, fmt.Sprintf("the peer to be back to %v goroutines", before), func() bool { return s.metric("go_goroutines") <= before })
	}
}

func (s *sidecar) awaitLog(text string) {
	s.t.Helper()
	await(s.t, "the log to say "+text, func() bool { return strings.Contains(s.log.String(), text) })
}

// output keeps the first mebibyte of a log.
type output struct {
	mu   sync.Mutex
	text []byte
}

func (o *output) Write(p []byte) (int, error) {
	o.mu.Lock()
	defer o.mu.Unlock()
	o.text = append(o.text, p[:min(len(p), mebibyte-len(o.text))]...)
	return len(p), nil
}

func (o *output) String() string {
	o.mu.Lock()
	defer o.mu.Unlock()
	return string(o.text)
}
