package ingress

import (
	"errors"
	"fmt"
	"net/http"
	"net/url"
	"reflect"
	"regexp"
	"slices"
	"strings"

	"golang.org/x/net/http/httpguts"

	"github.com/aitp-go/aitp/internal/config"
	"github.com/aitp-go/aitp/internal/relay"
)

// Routes finds the route for a request.
type Routes struct {
	list []config.Route
	mux  http.ServeMux // matches, and never serves: it would clean paths and redirect
}

// A routeIndex is a place in the config's list.
type routeIndex int

const noRoute routeIndex = -1

func (routeIndex) ServeHTTP(http.ResponseWriter, *http.Request) {}

// NewRoutes checks the config's patterns.
func NewRoutes(c *config.Config) (*Routes, error) {
	routes := &Routes{list: c.Routes}
	for i, route := range c.Routes {
		if err := routes.add(route.Match, routeIndex(i)); err != nil {
			return nil, c.Fault(fmt.Sprint("routes.", i), err)
		}
	}
	return routes, nil
}

var registeredAt = regexp.MustCompile(` \(registered at [^)]*\)`)

func (t *Routes) add(pattern string, index routeIndex) (err error) {
	method, path := "", pattern
	if space := strings.IndexAny(pattern, " \t"); space >= 0 {
		method, path = pattern[:space], strings.TrimSpace(pattern[space:])
	}
	switch {
	case !strings.HasPrefix(path, "/") || method != strings.ToUpper(method):
		return fmt.Errorf(`%q must be a path, after a method in capitals if any, such as "GET /events/"`, pattern)
	case strings.ContainsAny(path, "*?"):
		return fmt.Errorf("%q has a * or ?, which would match only itself; end the path with / to match all below it", pattern)
	case isProtocol(path):
		return fmt.Errorf("%q is among the protocol's own paths, which never reach the upstream", pattern)
	}
	defer func() { // a ServeMux has no other way to report a bad pattern
		if fault := recover(); fault != nil {
			err = errors.New(strings.Join(strings.Fields(registeredAt.ReplaceAllString(fmt.Sprint(fault), "")), " "))
		}
	}()
	t.mux.Handle(pattern, index)
	return nil
}

var (
	errNoRoute    = errors.New("no route allows this method and path")
	errNotPath    = errors.New("the request's target must be a path, with no fragment or control character")
	errMethod     = errors.New("the method must be one word in capitals")
	errUnescaped  = errors.New("the request's target has a space or a non-ASCII byte that is not percent-encoded")
	errDotSegment = errors.New("the path has a dot segment")
	errAmbiguous  = errors.New("the path could be read as that of another route")
)

// find matches the path as it was sent. Servers differ on what divides a path,
// so it must not be one that a laxer server would take for a stricter route's.
func (t *Routes) find(method string, u *url.URL) (routeIndex, error) {
	if err := checkRequestLine(method, u); err != nil {
		return noRoute, err
	}
	if u.RawPath == "" && !strings.ContainsAny(u.Path, `;\`) && !strings.Contains(u.Path, "//") && !strings.Contains(u.Path, "/.") {
		return t.match(method, &url.URL{Path: u.Path}), nil // there is one way to read it
	}
	route := t.match(method, join(strictSegments(u)))
	for _, segments := range laxReadings(append(pastHost(relay.RawPath(u)), u.Path)) {
		if slices.Contains(segments, ".") || slices.Contains(segments, "..") {
			return noRoute, errDotSegment
		}
		if route != noRoute && !t.covers(route, t.matchLax(method, segments)) {
			return noRoute, errAmbiguous
		}
	}
	return route, nil
}

// checkRequestLine refuses what a server could read as another method or target.
// HTTP/2 lets spaces into both. Python divides a request line at 0x85 and 0xa0
// too, and its frameworks put a method in capitals. Express changes its parser for
// a target with a # anywhere.
func checkRequestLine(method string, u *url.URL) error {
	switch {
	case !httpguts.ValidHeaderFieldName(method) || method != strings.ToUpper(method):
		return errMethod
	case method == http.MethodConnect || !strings.HasPrefix(u.Path, "/") || strings.ContainsFunc(u.Path, isControl),
		strings.Contains(u.RawPath, "#") || strings.Contains(u.RawQuery, "#"):
		return errNotPath
	case strings.ContainsFunc(u.RawPath, needsEscape) || strings.Contains(u.RawQuery, " "):
		return errUnescaped
	}
	return nil
}

func needsEscape(c rune) bool { return c == ' ' || c > '~' }

func isControl(c rune) bool { return c < ' ' || c == 0x7f }

func (t *Routes) match(method string, u *url.URL) routeIndex {
	handler, _ := t.mux.Handler(&http.Request{Method: method, URL: u})
	if route, ok := handler.(routeIndex); ok {
		return route
	}
	return noRoute
}

// matchLax also takes /a for /a/, as many servers do.
func (t *Routes) matchLax(method string, segments []string) routeIndex {
	if route := t.match(method, join(segments)); route != noRoute {
		return route
	}
	return t.match(method, join(append(segments, "")))
}

// covers reports whether passing one route's checks is enough for another.
func (t *Routes) covers(route, other routeIndex) bool {
	if other == noRoute || t.list[other].Public {
		return true
	}
	a, b := t.list[route], t.list[other]
	a.Match = b.Match
	return reflect.DeepEqual(a, b)
}

// strictSegments divides a path at the slashes that were sent as slashes.
func strictSegments(u *url.URL) []string {
	segments := strings.Split(relay.RawPath(u)[1:], "/")
	for i, segment := range segments {
		segments[i], _ = url.PathUnescape(segment) // the server has parsed it once
		if segment == "" && i < len(segments)-1 {
			segments[i] = "\x00" // matches only a wildcard, where the mux would drop it
		}
	}
	return segments
}

// pastHost returns the decoded paths that are left if a server parses a path as a
// URL, and so takes what follows two leading slashes for a host.
func pastHost(raw string) (paths []string) {
	for _, slashes := range []string{"/", `/\`} {
		if host := strings.TrimLeft(raw, slashes); len(raw)-len(host) >= 2 {
			path := "/"
			if end := strings.IndexAny(host, slashes); end >= 0 {
				path, _ = url.PathUnescape(host[end:]) // the server has parsed it once
			}
			paths = append(paths, path)
		}
	}
	return paths
}

// laxReadings divides decoded paths in the ways that servers do: with empty
// segments dropped, with or without a backslash for a slash, and with or
// without what follows a semicolon.
func laxReadings(paths []string) (readings [][]string) {
	for _, path := range paths {
		for _, path := range []string{path, strings.ReplaceAll(path, `\`, "/")} {
			for _, path := range []string{path, parameters.ReplaceAllString(path, "")} {
				segments := strings.FieldsFunc(path, func(c rune) bool { return c == '/' })
				if strings.HasSuffix(path, "/") {
					segments = append(segments, "")
				}
				readings = append(readings, segments)
			}
		}
	}
	return readings
}

var parameters = regexp.MustCompile(`;[^/]*`)

func join(segments []string) *url.URL {
	escaped := make([]string, len(segments))
	for i, segment := range segments {
		escaped[i] = url.PathEscape(segment)
	}
	return &url.URL{Path: "/" + strings.Join(segments, "/"), RawPath: "/" + strings.Join(escaped, "/")}
}
