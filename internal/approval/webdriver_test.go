package approval_test

import (
	"bufio"
	"context"
	"fmt"
	"io"
	"net/http"
	"os"
	"os/exec"
	"regexp"
	"testing"

	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"
	"github.com/stretchr/testify/require"

	"github.com/aitp-go/aitp/internal/testenv"
)

// WebDriver's names for keys.
const (
	tab   = "\ue004"
	enter = "\ue007"
)

// A browser is Chromium, driven through the few WebDriver commands that we need.
type browser struct {
	t   *testing.T
	url string
}

func newBrowser(t *testing.T) *browser {
	chromium, profile := testenv.Program(t, "chromium"), t.TempDir()
	driver := exec.Command(testenv.Program(t, "chromedriver"), "--port=0")
	output, err := driver.StdoutPipe()
	require.NoError(t, err)
	require.NoError(t, driver.Start())
	t.Cleanup(func() {
		_ = driver.Process.Kill()
		_ = driver.Wait()
	})
	b := &browser{t: t}
	started := regexp.MustCompile(`successfully on port (\d+)`)
	for lines := bufio.NewScanner(output); b.url == ""; {
		require.True(t, lines.Scan(), "chromedriver did not start")
		if port := started.FindStringSubmatch(lines.Text()); port != nil {
			b.url = "http://127.0.0.1:" + port[1] + "/session"
		}
	}
	go func() { _, _ = io.Copy(io.Discard, output) }()

	args := []string{
		"--headless", "--disable-gpu", "--disable-quic", "--no-first-run", "--disable-background-networking",
		"--disable-component-update", "--disable-sync", "--user-data-dir=" + profile,
	}
	if os.Geteuid() == 0 {
		args = append(args, "--no-sandbox")
	}
	session := command[struct {
		ID string `json:"sessionId"`
	}](b, "", `{"capabilities":{"alwaysMatch":{"goog:chromeOptions":{"binary":%s,"args":%s}}}}`, quote(chromium), quote(args))
	b.url += "/" + session.ID
	t.Cleanup(func() { do(context.Background(), http.DefaultClient, http.MethodDelete, b.url, "") })
	return b
}

func quote[T string | []string](value T) []byte {
	encoded, _ := json.Marshal(value)
	return encoded
}

func command[T any](b *browser, path, format string, args ...any) T {
	b.t.Helper()
	got := do(b.t.Context(), http.DefaultClient, http.MethodPost, b.url+path, fmt.Sprintf(format, args...))
	require.Equal(b.t, http.StatusOK, got.status, got.body)
	var response struct {
		Value T `json:"value"`
	}
	require.NoError(b.t, json.Unmarshal([]byte(got.body), &response), got.body)
	return response.Value
}

func (b *browser) open(url string) {
	command[jsontext.Value](b, "/url", `{"url":%s}`, quote(url))
}

// eval runs a function body in the page, and returns its string.
func (b *browser) eval(script string) string {
	b.t.Helper()
	return command[string](b, "/execute/sync", `{"script":%s,"args":[]}`, quote(script))
}

func (b *browser) waitFor(condition string) {
	b.t.Helper()
	eventually(b.t, condition, func() bool { return b.eval("return String(Boolean("+condition+"))") == "true" })
}

func (b *browser) press(keys ...string) {
	for _, key := range keys {
		command[jsontext.Value](b, "/actions",
			`{"actions":[{"type":"key","id":"keyboard","actions":[{"type":"keyDown","value":%[1]s},{"type":"keyUp","value":%[1]s}]}]}`, quote(key))
	}
}

func (b *browser) click(selector string) {
	for _, id := range command[map[string]string](b, "/element", `{"using":"css selector","value":%s}`, quote(selector)) {
		command[jsontext.Value](b, "/element/"+id+"/click", `{}`)
	}
}

func (b *browser) emulate(scheme string, width int) {
	command[jsontext.Value](b, "/goog/cdp/execute",
		`{"cmd":"Emulation.setEmulatedMedia","params":{"features":[{"name":"prefers-color-scheme","value":%q}]}}`, scheme)
	command[jsontext.Value](b, "/goog/cdp/execute",
		`{"cmd":"Emulation.setDeviceMetricsOverride","params":{"width":%d,"height":680,"deviceScaleFactor":1,"mobile":false}}`, width)
}

func (b *browser) screenshot() []byte {
	return command[struct {
		PNG []byte `json:"data"`
	}](b, "/goog/cdp/execute", `{"cmd":"Page.captureScreenshot","params":{}}`).PNG
}
