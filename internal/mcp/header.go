package mcp

import (
	"encoding/base64"
	"errors"
	"fmt"
	"net/http"
	"slices"
	"strings"

	"github.com/aitp-go/aitp/internal/relay"
)

// checkContent refuses a body that the server would decode before reading it.
func checkContent(header http.Header) error {
	types := relay.Values(header, "Content-Type")
	if len(types) != 1 || !isJSON(types[0]) {
		return errors.New("the content type must be application/json, with no parameter but charset=utf-8")
	}
	if slices.ContainsFunc(relay.Values(header, "Content-Encoding"), func(v string) bool { return !strings.EqualFold(v, "identity") }) {
		return errors.New("the body must not have a Content-Encoding")
	}
	return nil
}

func isJSON(contentType string) bool {
	mediaType, plain := relay.MediaType(contentType)
	return plain && mediaType == "application/json"
}

// checkAgreement compares a message with the headers that repeat it, on which a
// gateway behind us may route. Older clients send neither.
func checkAgreement(header http.Header, m message) error {
	methods, names := relay.Values(header, "Mcp-Method"), relay.Values(header, "Mcp-Name")
	if len(methods) > 1 || len(names) > 1 {
		return errors.New("the header Mcp-Method or Mcp-Name is repeated")
	}
	if len(methods) == 1 && methods[0] != m.method {
		return errDisagrees("Mcp-Method")
	}
	if _, named := nameMembers[m.method]; named && len(names) == 1 {
		if name, ok := decodeName(names[0]); !ok || name != m.name {
			return errDisagrees("Mcp-Name")
		}
	}
	return nil
}

func errDisagrees(name string) error {
	return fmt.Errorf("the header %s disagrees with the body", name)
}

// decodeName undoes the wrapping that MCP gives a value unfit for a header.
func decodeName(value string) (string, bool) {
	inner, opens := strings.CutPrefix(value, "=?base64?")
	inner, closes := strings.CutSuffix(inner, "?=")
	if !opens || !closes {
		return value, true
	}
	decoded, err := base64.StdEncoding.Strict().DecodeString(inner)
	return string(decoded), err == nil
}
