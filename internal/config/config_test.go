package config_test

import (
	"net/netip"
	"os"
	"path/filepath"
	"reflect"
	"regexp"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"go.yaml.in/yaml/v3"
	"golang.org/x/text/encoding/unicode"

	"github.com/aitp-go/aitp"
	"github.com/aitp-go/aitp/aid"
	"github.com/aitp-go/aitp/denylist"
	"github.com/aitp-go/aitp/handshake"
	"github.com/aitp-go/aitp/internal/config"
	"github.com/aitp-go/aitp/internal/sidecar"
	"github.com/aitp-go/aitp/internal/testkit"
	"github.com/aitp-go/aitp/peer"
)

const (
	head   = "version: 1\nurl: https://localhost:8443\n"
	first  = "aid:pubkey:1g5x5y7McOkqYj5hxux-y5dBJZhO0-AZKQ5DWcVx4AM"
	second = "aid:pubkey:awLSV3rqMNCcylthBd-cGdklbxQyIRoMSJW0njawJbU"
)

func validate(text string) (*config.Config, error) {
	c, err := config.Parse("", []byte(text))
	if err != nil {
		return nil, err
	}
	return c, sidecar.Validate(c)
}

func TestAFaultNamesItsLineAndTheFix(t *testing.T) {
	route := head + "upstream: http://127.0.0.1:1\nroutes:\n  - {match: /a, public: true}\n  - "
	rule := head + "peers:\n  - {name: a, aid: " + first + "}\n  - "
	for text, want := range map[string]string{
		"":                                  `: it is empty`,
		"url: https://localhost":            `: version: it is missing`,
		"version: 1":                        `: url: it must say`,
		"novelty: 1\nversion: 2":            `:2: version: .* needs a newer aitp-peer`,
		"- a":                               `:1: it takes keys`,
		"version: 1\nurl: http://a.example": `:2: url: .*must be https`,
		"version: 1\nurl: http://localhost:1\nlisten: 0.0.0.0:1": `:3: listen: .* must be on loopback`,

		head + "upstrem: x":                                 `:3: unknown key "upstrem"; did you mean "upstream"\?`,
		head + "Upstream: x":                                `:3: .*did you mean "upstream"`,
		head + "zzzzzz: x":                                  `:3: .*choose from version, url, `,
		head + "limits:\n  per-ip: 5":                       `:4: limits: unknown key "per-ip"; did you mean "per_ip"`,
		head + "url: https://localhost":                     `:3: url is set twice, first on line 2`,
		head + "---\negress: x":                             `:3: a second document`,
		head + "limits:\n\tbody: 1":                         `:4: not valid YAML.*indent with spaces`,
		head + "upstream:":                                  `:3: upstream: it has no value`,
		head + "key: [a]":                                   `:3: key: it takes a single value`,
		head + "key: !secret a":                             `:3: key: .* must be in quotes`,
		head + "key: “a”":                                   `:3: key: it has curly quotes`,
		head + "limits: {body: 64k}":                        `:3: limits.body: "64k" is not a whole number`,
		head + "limits: {per_ip: 0}":                        `:3: limits.per_ip: "0" is not`,
		head + "limits: {sessions: 1,000}":                  `:3: limits: unknown key "000"`,
		head + "token_lifetime: 60":                         `:3: token_lifetime: "60" is not a length of time`,
		head + "token_lifetime: 2d":                         `:3: token_lifetime: .* must be from 10s`,
		head + "revisions: []":                              `:3: revisions: it is empty`,
		head + "revisions: [aitp/0.3,aitp/0.3]":             `:3: revisions: .*listed twice`,
		head + "log: {level: wran}":                         `:3: log.level: .*did you mean "warn"`,
		head + "revocation: {mode: soft_fail}":              `:3: revocation: .*go together`,
		head + "issuers: {safe: [a]}":                       `:3: issuers: .*go together`,
		head + "listen: 8443":                               `:3: listen: "8443" is not an address`,
		head + "egress: :8444":                              `:3: egress: .* must be on loopback`,
		head + "upstream: http://localhost/a":               `:3: upstream: .*with no path`,
		head + "store: postgres://db":                       `:3: store: write a file's path`,
		head + "store_staleness: 5s":                        `:3: store_staleness: it applies only`,
		head + "tls: {cert: a}":                             `:3: tls: cert and key go together`,
		head + "behind_proxy: [nginx]":                      `:3: behind_proxy: "nginx" is neither`,
		head + "forward_auth: 127.0.0.1:1":                  `:3: forward_auth: it needs behind_proxy`,
		head + "approval: {timeout: 2d}":                    `:3: approval: the timeout must be`,
		head + "approval: {listen: ':8445'}":                `:3: approval: listen must be a loopback`,
		head + "approval: {approver: peer.ping}":            `:3: approval: every trusted agent`,
		head + "drafts: {max_hops: 4}":                      `:3: drafts: max_hops needs chains`,
		head + "drafts: {spiffe: {id: 'spiffe://a.org/b'}}": `:3: drafts.spiffe: id needs`,
		head + "identity: {oidc: {subject: a}}":             `:3: identity.oidc: it needs`,
		head + "peers: {name: a}":                           `:3: peers: it takes a list`,

		head + "routes: [{match: /, public: true}]":          `:3: routes: they lead nowhere`,
		head + "behind_proxy: '::1'\ntls: {cert: a, key: b}": `:4: tls.cert: it would never be served`,

		route + "{match: /b}":                                 `:6: routes: .*either require`,
		route + "{match: /b, public: true, require: a}":       `:6: routes: .*either require`,
		route + "{match: /b, public: yes}":                    `:6: routes.public: "yes" is neither true nor false`,
		route + "{match: /b, public: true, audit: true}":      `:6: routes: a public route cannot be audited`,
		route + "{match: /b, public: true, approve: true}":    `:6: routes: approve and tools need a caller`,
		route + "{match: /b, public: true, tools: []}":        `:6: routes: approve and tools need a caller`,
		route + "{match: /b, require: a, tools: [{name: t}]}": `:6: routes.tools: a tool needs`,
		route + "{match: /b, admit: true}":                    `:4: routes: admit needs drafts`,
		route + "{match: /b, require: a b}":                   `:6: routes.require: "a b" is not one grant`,
		route + "{match: /a, require: a}":                     `:6: routes: pattern "/a" conflicts with pattern "/a": /a matches`,
		route + "{match: get /b, require: a}":                 `:6: routes: .*method in capitals`,
		route + "{match: a.example/b, require: a}":            `:6: routes: .*must be a path`,
		route + "{match: /b/*, require: a}":                   `:6: routes: .*end the path with /`,
		route + "{match: '/{a', require: a}":                  `:6: routes: .*bad wildcard`,
		route + "{match: /aitp/whoami, public: true}":         `:6: routes: .*protocol's own`,
		rule + "{name: b, aid: short}":                        `:5: peers.aid: `,
		rule + "{name: b}":                                    `:5: peers: rule 2 \("b"\): it needs an AID`,
		rule + "{aid: " + second + "}":                        `:5: peers: a rule needs a name`,
		rule + "{name: a, aid: " + second + "}":               `:5: peers: .*another rule has that name`,
		rule + "{name: b, aid: " + first + "}":                `:5: peers: .*already trusts`,
		rule + "{name: b, grants: [a]}":                       `:5: peers: .*did you mean "grant"`,
		rule + "{name: b, oidc: {issuer: x, subject: y}}":     `:5: peers: .*https URL`,
	} {
		_, err := validate(text)
		if assert.Error(t, err, text) {
			assert.Regexp(t, "^aitp-peer.yaml"+want, err.Error())
		}
	}
}

func TestAConfigReadsTheSameHoweverItWasSaved(t *testing.T) {
	clean := head + "peers:\n  - name: é\n    aid: " + first + "\n    grant: [read]\n    delegate: true\n"
	id := testkit.Must(aid.Parse(first))
	for name, saved := range map[string]string{
		"clean":     clean,
		"BOM":       "\ufeff" + clean,
		"web page":  strings.ReplaceAll(clean, " ", "\u00a0"),
		"CRLF":      strings.ReplaceAll(clean, "\n", "\r\n"),
		"UTF-16LE":  testkit.Must(unicode.UTF16(unicode.LittleEndian, unicode.UseBOM).NewEncoder().String(clean)),
		"UTF-16BE":  testkit.Must(unicode.UTF16(unicode.BigEndian, unicode.UseBOM).NewEncoder().String(clean)),
		"pasted":    strings.Replace(clean, first, "\" \u200b"+first+"\u00a0 \"", 1),
		"did:key":   strings.Replace(clean, first, id.DID(), 1),
		"no list":   strings.Replace(clean, "[read]", "read", 1),
		"anchors":   strings.Replace(clean, "[read]", "&g [read]", 1) + "issuers: {safe: *g}\n",
		"marked up": "--- # top\n" + strings.Replace(clean, "true", "True", 1) + "...\n",
		"JSON":      `{"version": 1, "url": "https://localhost:8443", "peers": [{"name": "é", "aid": ["` + first + `"], "grant": ["read"], "delegate": true}]}`,
	} {
		dir := t.TempDir()
		require.NoError(t, os.WriteFile(filepath.Join(dir, config.FileName), []byte(saved), 0o600))
		c, err := config.Load(dir)
		require.NoError(t, err, name)
		assert.Equal(t, []config.Rule{{Name: "é", AID: []aid.AID{id}, Grant: []config.Grant{"read"}, Delegate: true}}, c.Peers, name)
	}
}

func TestEverySettingReachesTheLibrary(t *testing.T) {
	c, err := validate(head + `
revisions: [aitp/0.1]
behind_proxy: [10.0.0.0/24, "::ffff:127.0.0.1"]
token_lifetime: 5m
limits: {per_ip: 1, per_aid: 2, sessions: 3, body: 40000, replays: 5}
revocation: {max_age: 7s, mode: soft_fail, safe: [r]}
issuers: {offline: true, cache_ttl: 1d, mode: fail_open}
peers:
  - {name: a, aid: [` + first + `, ` + second + `], url: "https://a.example", grant: [g], delegate: true, request: []}
  - {name: b, oidc: {issuer: "https://idp.example", subject: 007}}`)
	require.NoError(t, err)
	assert.Equal(t, peer.Config{
		URL: "https://localhost:8443", Revisions: []aitp.Revision{aitp.V01}, TokenLifetime: 5 * time.Minute,
		Proxies:    []netip.Prefix{netip.MustParsePrefix("10.0.0.0/24"), netip.MustParsePrefix("127.0.0.1/32")},
		Limits:     handshake.Limits{PerSource: 1, PerAID: 2, Sessions: 3, Body: 40000, Replays: 5},
		Revocation: denylist.Policy{MaxAge: 7 * time.Second, Mode: denylist.SoftFail, Safe: []string{"r"}},
		Issuers:    peer.KeyResolution{Offline: true, CacheTTL: 24 * time.Hour, Mode: denylist.FailOpen},
		Trust: []peer.Rule{
			{
				Name: "a", AID: testkit.Must(aid.Parse(first)), Also: []aid.AID{testkit.Must(aid.Parse(second))},
				URL: "https://a.example", Grant: []string{"g"}, Delegate: true, Request: []string{},
			},
			{Name: "b", OIDC: peer.OIDC{Issuer: "https://idp.example", Subject: "007"}},
		},
	}, c.Peer())
}

func TestTheDefaultLimitsAreTheLibrarys(t *testing.T) {
	want := testkit.Must(handshake.NewGate(handshake.GateConfig{Revisions: []aitp.Revision{aitp.V03}})).Limits()
	want.Window = 0
	assert.Equal(t, want, testkit.Must(validate(head)).Peer().Limits)
}

func TestAStoresPasswordIsNeverPrinted(t *testing.T) {
	for store, want := range map[string]string{ //nolint:gosec // made up
		"redis://user:hun@ter2@db/1":                          "redis://REDACTED@db/1",
		"rediss://db?sentinel_password=hunter2&master=m":      "rediss://db?sentinel_password=REDACTED&master=m",
		"redis://db?master=m&sentinel_password=hunter2@ter2x": "redis://REDACTED",
	} {
		assert.Contains(t, string(testkit.Must(testkit.Must(validate(head+"store: "+store)).Text())), "store: "+want+"\n")
	}
}

func TestOnlyARestartChangesAListener(t *testing.T) {
	running := testkit.Must(validate(head))
	assert.NoError(t, testkit.Must(validate(head+"log: {level: debug}\nlimits: {per_ip: 1}\nupstream: unix://a")).Replaces(running))
	for _, line := range []string{"listen: :1", "store: other.db", "limits: {connections: 1}", "log: {format: json}", "behind_proxy: 127.0.0.1"} {
		assert.ErrorContains(t, testkit.Must(validate(head+line)).Replaces(running), ":3: "+strings.Split(line, ":")[0])
	}
}

// samples returns each whole config in the manual and the examples.
func samples(tb testing.TB) (texts []string) {
	for _, page := range append(testkit.Must(filepath.Glob("../../docs/*.md")), testkit.Must(filepath.Glob("../../*.md"))...) {
		for _, block := range regexp.MustCompile("(?s)```yaml\n(version: .*?)```").FindAllStringSubmatch(string(testkit.Must(os.ReadFile(page))), -1) {
			texts = append(texts, block[1])
		}
	}
	var configMap struct{ Data map[string]string }
	require.NoError(tb, yaml.Unmarshal(testkit.Must(os.ReadFile("../../examples/deploy/kubernetes.yaml")), &configMap))
	return append(texts, configMap.Data[config.FileName])
}

func TestTheManualsSamplesLoad(t *testing.T) {
	require.GreaterOrEqual(t, len(samples(t)), 5)
	for _, sample := range samples(t) {
		_, err := validate(sample)
		assert.NoError(t, err, sample)
	}
}

func TestTheManualListsEveryKey(t *testing.T) {
	manual := string(testkit.Must(os.ReadFile("../../docs/config.md")))
	var walk func(prefix string, section reflect.Type, fixed bool)
	walk = func(prefix string, section reflect.Type, fixed bool) {
		for field := range section.Fields() {
			name, _, _ := strings.Cut(field.Tag.Get("yaml"), ",")
			_, restart := field.Tag.Lookup("restart")
			inner := field.Type
			if inner.Kind() == reflect.Slice {
				inner = inner.Elem()
			}
			if inner.Kind() == reflect.Struct && inner.NumField() > 0 && inner.Field(0).Tag != "" {
				walk(prefix+name+".", inner, restart)
			} else if name != "" {
				assert.True(t, strings.Contains(manual, "`"+prefix+name+"`"), prefix+name)
				assert.Equal(t, fixed || restart, strings.Contains(manual, "`"+prefix+name+"` †"), prefix+name)
			}
		}
	}
	walk("", reflect.TypeFor[config.Config](), false)
}

// What check prints means the same as what it read, and every error has a place.
func FuzzParse(f *testing.F) {
	for _, sample := range samples(f) {
		f.Add(sample)
	}
	f.Add(head + "peers: &a [*a]")
	f.Fuzz(func(t *testing.T, text string) {
		c, err := config.Parse("", []byte(text))
		if err != nil {
			require.ErrorAs(t, err, new(*config.Error))
			return
		}
		printed := testkit.Must(c.Text())
		again, err := config.Parse("", printed)
		require.NoError(t, err, "%s", printed)
		require.Equal(t, string(printed), string(testkit.Must(again.Text())))
		require.Equal(t, c.Peer().Limits, again.Peer().Limits)
		require.True(t, slices.EqualFunc(c.Peers, again.Peers, config.Rule.Equal))
		require.True(t, slices.EqualFunc(c.Routes, again.Routes, func(a, b config.Route) bool { return reflect.DeepEqual(a, b) }))
	})
}
