// Package page is the approval page: an AAEP subscriber in one HTML file, one
// style sheet and one script, served as they are written.
package page

import (
	_ "embed"
	"io"
	"net/http"
)

// policy allows our own script, style and requests, and nothing else. Trusted
// Types makes the browser refuse to parse any string as markup.
const policy = "default-src 'none'; script-src 'self'; style-src 'self'; connect-src 'self'; " +
	"base-uri 'none'; form-action 'none'; frame-ancestors 'none'; " +
	"require-trusted-types-for 'script'; trusted-types 'none'"

var (
	//go:embed static/index.html
	html string
	//go:embed static/page.css
	style string
	//go:embed static/page.js
	script string
)

var files = map[string]struct{ contentType, body string }{
	"/":         {"text/html", html},
	"/page.css": {"text/css", style},
	"/page.js":  {"text/javascript", script},
}

// Serve writes the file at path, and reports whether the page has one.
func Serve(w http.ResponseWriter, path string) bool {
	file, ok := files[path]
	if ok {
		w.Header().Set("Content-Type", file.contentType+"; charset=utf-8")
		w.Header().Set("Content-Security-Policy", policy)
		_, _ = io.WriteString(w, file.body) // the browser may have gone
	}
	return ok
}
