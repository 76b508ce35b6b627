package prompt

import (
	"net/http"
	"slices"
	"strings"

	"github.com/aitp-go/aitp/internal/relay"
)

// contentType returns the media type in lower case, and whether the upstream
// is sure to get that type, and to read the body as UTF-8.
func contentType(header http.Header) (mediaType string, sure bool) {
	declared, all := header.Get("Content-Type"), values(header, "Content-Type")
	mediaType, plain := relay.MediaType(declared)
	// A proxy drops the headers that Connection names.
	dropped := slices.ContainsFunc(header.Values("Connection"), func(names string) bool {
		return strings.Contains(strings.ToLower(names), "content-type")
	})
	single := len(all) == 0 || len(all) == 1 && declared != ""
	return mediaType, single && !dropped && plain
}

// values counts a lone empty value as none.
func values(header http.Header, name string) []string {
	if all := relay.Values(header, name); !slices.Equal(all, []string{""}) {
		return all
	}
	return nil
}
