package relay

import (
	"net/http"
	"regexp"
	"strings"
)

// Values returns a header under every spelling, since CGI and WSGI servers read
// an underscore as a hyphen.
func Values(header http.Header, name string) (all []string) {
	for key, list := range header {
		if strings.EqualFold(strings.ReplaceAll(key, "_", "-"), name) {
			all = append(all, list...)
		}
	}
	return all
}

var plainType = regexp.MustCompile(`^[\w.+/-]*[ \t]*(;[ \t]*(charset=(utf-8|"utf-8"))?)?$`)

// MediaType returns a content type's media type in lower case, and whether it
// has no parameter but charset=utf-8. Servers differ on any other: package mime
// lets charset* override charset, and Node.js does not.
func MediaType(contentType string) (mediaType string, plain bool) {
	contentType = strings.ToLower(contentType)
	mediaType, _, _ = strings.Cut(contentType, ";")
	return strings.TrimSpace(mediaType), plainType.MatchString(contentType)
}
