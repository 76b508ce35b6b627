package config

import (
	"bytes"
	"fmt"
	"regexp"
	"strconv"
	"text/template"
)

// A Draft holds what init asks for. Only URL is required.
type Draft struct {
	URL, Listen, Upstream, Egress, Key, PassphraseFile string
	Revisions                                          []string
}

var draftTemplate = template.Must(template.New("").Funcs(template.FuncMap{"yaml": quote}).Parse(`# Every key is described in docs/config.md. After an edit, run "aitp-peer check",
# and send SIGHUP to a running peer.
version: 1

# How others reach this peer, and where it listens.
url: {{yaml .URL}}
{{with .Listen}}listen: {{yaml .}}
{{end}}revisions: [{{range $i, $r := .Revisions}}{{if $i}}, {{end}}{{yaml $r}}{{end}}]
{{with .Key}}key: {{yaml .}}
{{end}}{{with .PassphraseFile}}passphrase_file: {{yaml .}}
{{end}}
# The local agent. Only requests that match a route reach it.
{{with .Upstream}}upstream: {{yaml .}}{{else}}# upstream: http://127.0.0.1:8080{{end}}
# routes:
#   - {match: "GET /events/", require: calendar.read}
#   - {match: "GET /status", public: true}

# The agent calls others at http://<egress>/<peer name>/<path>.
{{with .Egress}}egress: {{yaml .}}{{else}}# egress: 127.0.0.1:8444{{end}}

# /metrics, /healthz and /readyz.
# metrics: 127.0.0.1:9090

# Nobody is trusted without a rule under "peers". Add one with "aitp-peer trust".
`))

var plainValue = regexp.MustCompile(`^[a-z0-9][\w./:-]*[\w/]$`)

// quote writes a value as YAML, in quotes if it may need them.
func quote(value string) string {
	if value = Trim(value); plainValue.MatchString(value) {
		return value
	}
	return strconv.Quote(value)
}

// Text returns the draft as a commented config. [Parse] checks it.
func (d Draft) Text() ([]byte, error) {
	if len(d.Revisions) == 0 {
		d.Revisions = []string{string(DefaultRevision)}
	}
	var text bytes.Buffer
	if err := draftTemplate.Execute(&text, d); err != nil {
		return nil, fmt.Errorf("writing the config: %w", err)
	}
	return text.Bytes(), nil
}
