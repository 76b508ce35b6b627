package egress

import (
	"net/http"
	"net/url"
	"strings"
)

// confineRedirect keeps a Location at the agent that sent it. As it stands,
// "/bank/pay" would have the local agent call the peer named bank. One that
// leads elsewhere is kept only if it is https, which this listener never is.
func confineRedirect(h http.Header, origin *url.URL, segment, path string) {
	location := h.Get("Location")
	if h.Del("Location"); location == "" {
		return
	}
	base, err := origin.Parse("/./" + path)
	if err != nil {
		return
	}
	to, err := base.Parse(location)
	switch {
	case err != nil:
	case to.Scheme == origin.Scheme && strings.EqualFold(to.Host, origin.Host):
		if !strings.Contains(strings.ReplaceAll(to.Path, `\`, "/")+"/", "/../") { // an encoded one, which clients resolve
			fragment := url.URL{Fragment: to.Fragment, RawFragment: to.RawFragment}
			h.Set("Location", "/"+segment+to.RequestURI()+fragment.String())
		}
	case to.Scheme == "https" && to.Host != "":
		h.Set("Location", to.String())
	}
}

// confineCookies keeps a cookie under the path of the agent that set it. To the
// local agent all peers are one host, so it would send each the others' cookies.
func confineCookies(h http.Header, segment, path string) {
	for i, cookie := range h["Set-Cookie"] {
		directory := "/" + path[:max(0, strings.LastIndex(path, "/"))] // RFC 6265 §5.1.4
		scope, parts := directory, strings.Split(cookie, ";")
		kept := parts[:1]
		for _, attribute := range parts[1:] {
			name, value, _ := strings.Cut(attribute, "=")
			switch strings.ToLower(strings.TrimSpace(name)) {
			case "domain":
			case "path":
				if scope = strings.TrimSpace(value); !strings.HasPrefix(scope, "/") {
					scope = directory
				}
			default:
				kept = append(kept, attribute)
			}
		}
		// A semicolon in the request's path would end the attribute early.
		h["Set-Cookie"][i] = strings.Join(kept, ";") + "; Path=/" + strings.ReplaceAll(segment+scope, ";", "%3B")
	}
}
