package redisstore

import (
	"net"
	"net/url"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

func TestURLs(t *testing.T) {
	for text, want := range map[string]address{
		"redis://cache":                   {hosts: []string{"cache:6379"}},
		"REDIS://[::1]/":                  {hosts: []string{"[::1]:6379"}},
		"rediss://:p%40ss@cache:7000/2":   {hosts: []string{"cache:7000"}, tls: true, password: "p@ss", database: 2},
		"redis://u:p@cache?name=a/b:443":  {hosts: []string{"cache:6379"}, username: "u", password: "p", name: "a/b:443"},
		"redis://a?cluster=true&addr=b:1": {hosts: []string{"a:6379", "b:1"}, cluster: true},
		"redis://:p@a/1?master=m&addr=b&sentinel_username=su&sentinel_password=sp": {
			hosts: []string{"a:26379", "b:26379"}, password: "p", database: 1, master: "m", sentinelUsername: "su", sentinelPassword: "sp",
		},
	} {
		got, err := parseURL(" " + text + "\n")
		require.NoError(t, err, text)
		assert.Equal(t, want, got, text)
	}
}

var badURLs = map[string]string{
	"cache:6379":                         "must start with",
	"redis://":                           "need one host",
	"redis:cache":                        "need one host",
	"redis://a,b":                        "need one host",
	"redis://a:0":                        "port",
	"redis://a:70000":                    "port",
	"redis://a/x":                        "database number",
	"redis://a/-1":                       "database number",
	"redis://secret@a":                   "no password",
	"redis://u:secret/x@a":               "%2F",
	"redis://u:12/secret@a":              "%2F",
	"redis://u:12?name=secret@a":         "%3F",
	"redis://u:12#secret@a":              "%23",
	"redis://u:secret%@a":                "%25",
	"redis://a?name=%secret":             "malformed",
	"redis://a?skip_verify=true":         "parameters can be",
	"redis://a?name=a&name=b":            "one each",
	"redis://a?master=":                  "one each",
	"redis://a?cluster=no":               "only be true",
	"redis://a?addr=b":                   "needs master=NAME",
	"redis://a?cluster=true&addr=b/c":    "need one host",
	"redis://a?cluster=true&master=m":    "not both",
	"redis://a/1?cluster=true":           "only database 0",
	"redis://a?sentinel_password=secret": "needs master=NAME",
}

func TestBadURLs(t *testing.T) {
	for text, want := range badURLs {
		_, err := parseURL(text)
		require.ErrorContains(t, err, want, text)
		assert.NotContains(t, err.Error(), "secret")
	}
}

// An error is one of a fixed few, so it repeats nothing. A URL that passes names
// a host and port to dial, and keeps its password.
func FuzzParseURL(f *testing.F) {
	fixed := map[string]bool{}
	for text := range badURLs {
		_, err := parseURL(text)
		fixed[err.Error()] = true
		f.Add(text)
	}
	f.Add("rediss://u:p@[::1]:1/2?master=m&addr=b")
	f.Fuzz(func(t *testing.T, text string) {
		a, err := parseURL(text)
		if err != nil {
			require.True(t, fixed[err.Error()], err)
			return
		}
		require.NotEmpty(t, a.hosts)
		for _, host := range a.hosts {
			name, _, err := net.SplitHostPort(host)
			require.NoError(t, err)
			require.NotEmpty(t, name)
		}
		if a.password != "" {
			again, err := parseURL("redis://" + url.UserPassword(a.username, a.password).String() + "@host")
			require.NoError(t, err)
			require.Equal(t, a.password, again.password)
		}
	})
}
