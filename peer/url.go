package peer

import (
	"errors"
	"fmt"
	"net/url"
	"strings"

	"github.com/aitp-go/aitp/internal/wire"
)

// parseURL reads an absolute HTTP URL. Its errors never quote one that holds a
// password.
func parseURL(text string) (*url.URL, error) {
	u, err := url.Parse(text)
	switch {
	case err != nil || u.Hostname() == "" || u.Scheme != "https" && u.Scheme != "http":
		return nil, errors.New("a URL must look like https://agent.example.com")
	case u.User != nil:
		return nil, errors.New("a URL must not hold a user name or password")
	}
	return u, nil
}

// parseOrigin reads an agent's URL as the operator wrote it.
func parseOrigin(text string) (*url.URL, error) {
	u, err := parseURL(text)
	switch {
	case err != nil:
		return nil, err
	case u.Path != "" && u.Path != "/" || u.RawQuery != "" || u.Fragment != "":
		return nil, fmt.Errorf("an agent's URL has no path: use %q", originOf(u))
	case !wire.IsURI(text):
		return nil, fmt.Errorf("%q must be ASCII without spaces; write an international name in its xn-- form", text)
	case u.Scheme == "http" && !wire.IsLoopback(u.Hostname()):
		return nil, fmt.Errorf("%q must be https: plain http works only on loopback", text)
	}
	return u, nil
}

// originOf spells a URL's scheme, host and port in one way.
func originOf(u *url.URL) string {
	host, defaultPort := strings.Map(lowerASCII, u.Host), ":443"
	if u.Scheme == "http" {
		defaultPort = ":80"
	}
	return u.Scheme + "://" + strings.TrimSuffix(host, defaultPort)
}

// lowerASCII leaves other letters alone: U+0130 would become an i, although a
// name with it is another host.
func lowerASCII(c rune) rune {
	if 'A' <= c && c <= 'Z' {
		return c + 'a' - 'A'
	}
	return c
}
