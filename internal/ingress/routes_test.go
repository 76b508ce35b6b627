package ingress

import (
	"net/url"
	"path"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/aitp-go/aitp/internal/config"
	"github.com/aitp-go/aitp/internal/relay"
	"github.com/aitp-go/aitp/internal/testkit"
)

// A stricter route beneath a laxer one is where the reading of a path matters.
var nested = testkit.Must(NewRoutes(&config.Config{Routes: []config.Route{
	{Match: "GET /", Public: true},
	{Match: "GET /admin/", Require: "admin"},
	{Match: "GET /files/{name}", Require: "read"},
	{Match: "GET /files/secret/", Require: "admin"},
}}))

func TestFindingARoute(t *testing.T) {
	for request, want := range map[string]string{ //nolint:gosec // "secret" is a path
		"GET /":                      "GET /",
		"HEAD /a":                    "GET /",
		"POST /a":                    "none",
		"GET /%61dmin/x":             "GET /admin/",
		"GET /admin//x%2Fy":          "GET /admin/",
		"GET /admin":                 "none",
		"GET /files/a%2Fb":           "GET /files/{name}",
		"GET /files/a;b":             "GET /files/{name}",
		"GET /files/secret":          "GET /files/{name}",
		"GET /files/secret/":         "GET /files/secret/",
		"GET //a//b":                 "GET /",
		"GET /.a/b../...":            "GET /",
		"GET /admin%2Fx":             errAmbiguous.Error(),
		"GET //admin/x":              errAmbiguous.Error(),
		`GET /admin\x`:               errAmbiguous.Error(),
		"GET /admin;v/x":             errAmbiguous.Error(),
		"GET /admin;v":               errAmbiguous.Error(),
		"GET /;v/admin/":             errAmbiguous.Error(),
		"GET /files/secret%2Fx":      errAmbiguous.Error(),
		"GET //host/admin/x":         errAmbiguous.Error(),
		"GET ///host/admin/x":        errAmbiguous.Error(),
		"GET //a%2Fb@host/%61dmin/x": errAmbiguous.Error(),
		`GET /\host\admin/x`:         errAmbiguous.Error(),
		`GET //a\b/admin/x`:          errAmbiguous.Error(),
		"GET //a/b/admin/x":          "GET /",
		"GET /a?b#":                  errNotPath.Error(),
		"GET /a?b%23":                "GET /",
		"GET /a/../admin/":           errDotSegment.Error(),
		"GET /a/.%2e":                errDotSegment.Error(),
		"GET /a%5C.%5Cb":             errDotSegment.Error(),
		"GET /admin%00/x":            errNotPath.Error(),
		"GET /admin#/x":              errNotPath.Error(),
		"OPTIONS *":                  errNotPath.Error(),
		"CONNECT /":                  errNotPath.Error(),
	} {
		method, target, _ := strings.Cut(request, " ")
		got := "none"
		if route, err := nested.find(method, testkit.Must(url.ParseRequestURI(target))); err != nil {
			got = err.Error()
		} else if route != noRoute {
			got = nested.list[route].Match
		}
		assert.Equal(t, want, got, request)
	}
}

// Whatever gets through without the grant, a server that decodes and cleans what
// is forwarded finds nothing under /admin/.
func FuzzFind(f *testing.F) {
	for _, seed := range []string{"/a", "/admin%2fx", "//a|b%2F", "/x/%2e%2e/admin/", `/;a\admin\x`, "/files/secret%2f", "/admin\xa0"} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, target string) {
		u, err := url.ParseRequestURI(target)
		if err != nil {
			return
		}
		route, err := nested.find("GET", u)
		if err != nil || route == noRoute || nested.list[route].Require == "admin" {
			return
		}
		var out url.URL
		relay.SetPath(&out, relay.RawPath(u))
		require.Regexp(t, "^[!-~]+$", out.RequestURI(), "nothing in it can divide a request line")
		forwarded := testkit.Must(url.PathUnescape(out.RequestURI()))
		require.Equal(t, u.Path, forwarded)
		for _, read := range []string{forwarded, strings.ReplaceAll(forwarded, `\`, "/")} {
			cleaned := path.Clean(read)
			if strings.HasSuffix(read, "/") { // which matters: /files/secret is a file that the wildcard names
				cleaned += "/"
			}
			require.NotRegexp(t, "^/(admin$|admin/|files/secret/)", cleaned)
		}
	})
}
