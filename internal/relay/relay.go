// Package relay is the part of a proxy that ingress and egress share. It passes
// a request on as it was sent, streams both ways, and lets no X-Aitp header
// cross in either direction.
package relay

import (
	"log/slog"
	"net/http"
	"net/http/httputil"
	"net/url"
	"strings"
	"sync"
	"time"
)

// Config describes where a [Proxy] sends requests.
type Config struct {
	Transport http.RoundTripper
	// Direct aims out at its target. The hop-by-hop headers and the sender's
	// X-Aitp headers are gone by then, so nothing removes what it adds.
	Direct func(out, in *http.Request)
	// Inspect may change a response before it is passed back.
	Inspect func(*http.Response)
	// Failed answers a request that got no response.
	Failed func(http.ResponseWriter, *http.Request, error)
	Logger *slog.Logger
}

// A Proxy relays requests.
type Proxy struct{ reverse httputil.ReverseProxy }

// New returns a proxy.
func New(c Config) *Proxy {
	return &Proxy{httputil.ReverseProxy{
		Transport:  c.Transport,
		BufferPool: Buffers,
		ErrorLog:   slog.NewLogLogger(c.Logger.Handler(), slog.LevelDebug),
		Rewrite: func(r *httputil.ProxyRequest) {
			Strip(r.Out.Header)
			Strip(r.Out.Trailer)
			// After any other upgrade, such as h2c, requests would pass unseen.
			if upgrade, ok := r.Out.Header["Upgrade"]; ok && !strings.EqualFold(upgrade[0], "websocket") {
				r.Out.Header.Del("Upgrade")
				r.Out.Header.Del("Connection")
			}
			r.Out.Host, r.Out.URL.User, r.Out.URL.RawQuery = "", nil, r.In.URL.RawQuery
			c.Direct(r.Out, r.In)
		},
		ModifyResponse: func(r *http.Response) error {
			Strip(r.Header)
			Strip(r.Trailer)
			if c.Inspect != nil {
				c.Inspect(r)
			}
			return nil
		},
		ErrorHandler: func(w http.ResponseWriter, r *http.Request, err error) {
			out := w.(*response)
			out.closeIfUnread()
			c.Failed(out.ResponseWriter, r, err)
		},
	}}
}

func (p *Proxy) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	out := &response{ResponseWriter: w}
	r, out.upload = duplex(w, r)
	p.reverse.ServeHTTP(out, r)
	if out.started {
		Strip(w.Header()) // the trailers
	}
	if out.upload.open() { // net/http reads on before it closes the connection
		_ = http.NewResponseController(w).SetReadDeadline(time.Now().Add(leftoverTime)) // the client may have gone
	}
}

// RawPath returns a request's path exactly as it was sent.
func RawPath(u *url.URL) string {
	if u.RawPath != "" {
		return u.RawPath
	}
	return u.EscapedPath()
}

// SetPath makes a request go out with exactly this path, which must decode.
// Only spaces and non-ASCII bytes, which no request line may hold, are encoded.
func SetPath(u *url.URL, raw string) {
	u.Path, _ = url.PathUnescape(raw) // what a check on the way out sees
	if !strings.HasPrefix(raw, "//") {
		u.Opaque, u.RawPath = Escape(raw, func(c byte) bool { return c <= ' ' || c > '~' }), ""
		return
	}
	// As an opaque URL it would name a host. Spelled this way it is kept only if
	// no byte needs escaping.
	u.RawPath = Escape(raw, func(c byte) bool { return c <= ' ' || c > '~' || strings.IndexByte("\"#<>\\^`{|}", c) >= 0 })
}

const bufferSize = 32 << 10

// Buffers lends the buffers through which bodies are copied.
var Buffers httputil.BufferPool = &bufferPool{sync.Pool{New: func() any { return new([bufferSize]byte) }}}

type bufferPool struct{ pool sync.Pool }

func (p *bufferPool) Get() []byte  { return p.pool.Get().(*[bufferSize]byte)[:] }
func (p *bufferPool) Put(b []byte) { p.pool.Put((*[bufferSize]byte)(b)) }
