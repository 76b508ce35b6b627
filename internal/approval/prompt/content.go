package prompt

import (
	"net/http"
	"regexp"
	"slices"
	"strings"
)

// plainType matches a content type that servers agree on. They differ on other
// parameters: package mime lets charset* override charset, and Node.js does not.
var plainType = regexp.MustCompile(`^[\w.+/-]*[ \t]*(;[ \t]*(charset=(utf-8|"utf-8"))?)?$`)

// contentType returns the media type in lower case, and whether the upstream
// is sure to get that type, and to read the body as UTF-8.
func contentType(header http.Header) (mediaType string, sure bool) {
	declared, all := strings.ToLower(header.Get("Content-Type")), values(header, "Content-Type")
	mediaType, _, _ = strings.Cut(declared, ";")
	// A proxy drops the headers that Connection names.
	dropped := slices.ContainsFunc(header.Values("Connection"), func(names string) bool {
		return strings.Contains(strings.ToLower(names), "content-type")
	})
	single := len(all) == 0 || len(all) == 1 && declared != ""
	return strings.TrimSpace(mediaType), single && !dropped && plainType.MatchString(declared)
}

// values returns a header under every spelling, since CGI and WSGI servers read
// an underscore as a hyphen. A lone empty value counts as none.
func values(header http.Header, name string) (all []string) {
	for key, list := range header {
		if strings.EqualFold(strings.ReplaceAll(key, "_", "-"), name) {
			all = append(all, list...)
		}
	}
	if slices.Equal(all, []string{""}) {
		return nil
	}
	return all
}
