package peer

import (
	"cmp"
	"context"
	"crypto/tls"
	"log"
	"log/slog"
	"net/http"
	"net/netip"
	"regexp"
	"slices"
	"strings"
	"time"

	"github.com/aitp-go/aitp"
	"github.com/aitp-go/aitp/aid"
)

const (
	readTimeout    = 10 * time.Second // for a TLS handshake, headers, or a message's body
	idleTimeout    = 90 * time.Second
	maxHeaderBytes = 64 << 10
)

// Server returns a server for handler, with TLS 1.3, the peer's certificate,
// and limits on slow and idle clients, but none on a body that is flowing. It
// asks for a client certificate, which saves callers the challenge. Set its
// Addr and call ListenAndServeTLS("", "").
func (p *Peer) Server(handler http.Handler) *http.Server {
	return &http.Server{
		Handler:           handler,
		ReadHeaderTimeout: readTimeout,
		IdleTimeout:       idleTimeout,
		MaxHeaderBytes:    maxHeaderBytes,
		ErrorLog:          log.New(serverLog{p}, "", 0),
		TLSConfig: &tls.Config{
			MinVersion: tls.VersionTLS13,
			// TLS proves that the client holds the certificate's key, which is
			// all that counts: a token must name that key.
			ClientAuth: tls.RequestClientCert,
			// A client that resumed would prove nothing, and be challenged.
			SessionTicketsDisabled: true,
			GetCertificate: func(*tls.ClientHelloInfo) (*tls.Certificate, error) {
				n := p.current.Load()
				return cmp.Or(n.Certificate, n.certificate), nil
			},
		},
	}
}

// ownFault matches the lines of net/http that an operator must see. Any stranger
// can cause the others, such as a failed TLS handshake.
var ownFault = regexp.MustCompile(`^http2?: (panic serving|Accept error)`)

// A serverLog passes a server's lines to the peer's current logger.
type serverLog struct{ peer *Peer }

func (l serverLog) Write(line []byte) (int, error) {
	level := slog.LevelDebug
	if ownFault.Match(line) {
		level = slog.LevelError
	}
	l.peer.current.Load().Logger.Log(context.Background(), level, strings.TrimSuffix(string(line), "\n"))
	return len(line), nil
}

// limitBody bounds the wait for a body that no handler of the application will
// read. net/http reads it before it answers, and would wait for ever.
func limitBody(w http.ResponseWriter, r *http.Request) {
	// In HTTP/2, a stream that states a length of 0 can still stay open.
	if r.ContentLength != 0 || r.ProtoMajor == 2 && r.Header["Content-Length"] != nil {
		_ = http.NewResponseController(w).SetReadDeadline(time.Now().Add(readTimeout)) // not every writer has deadlines
	}
}

var errPlainHTTP = aitp.Errorf(aitp.ErrPolicyViolation, "the request came over plain HTTP, and not from a configured proxy")

func (n *node) checkTransport(r *http.Request) error {
	if r.TLS != nil || strings.HasPrefix(n.URL, "http://") || n.isProxy(socketAddr(r)) {
		return nil
	}
	return errPlainHTTP
}

// channel returns the key that the TLS client proved it holds, if any. A
// resumed session shows an earlier connection's certificate, with no signature.
func channel(r *http.Request) aid.AID {
	if r.TLS == nil || r.TLS.DidResume || len(r.TLS.PeerCertificates) == 0 {
		return aid.AID{}
	}
	id, _ := aid.FromPublic(r.TLS.PeerCertificates[0].PublicKey) // another kind of key proves no AID
	return id
}

// Source returns the address that a request came from: the socket's, or the
// nearest one in X-Forwarded-For that is not among [Config].Proxies.
func (p *Peer) Source(r *http.Request) netip.Addr { return p.current.Load().source(r) }

func (n *node) source(r *http.Request) netip.Addr {
	addr := socketAddr(r)
	if !n.isProxy(addr) {
		return addr
	}
	// Only the right of the list is our proxies' word; the client wrote the rest.
	for _, hop := range slices.Backward(strings.Split(strings.Join(r.Header.Values("X-Forwarded-For"), ","), ",")) {
		forwarded := parseAddr(strings.TrimSpace(hop))
		if !forwarded.IsValid() {
			break
		}
		if addr = forwarded; !n.isProxy(addr) {
			break
		}
	}
	return addr
}

func (n *node) isProxy(addr netip.Addr) bool {
	return slices.ContainsFunc(n.Proxies, func(p netip.Prefix) bool { return p.Contains(addr) })
}

// socketAddr counts a Unix socket as loopback.
func socketAddr(r *http.Request) netip.Addr {
	if r.RemoteAddr == "@" || r.RemoteAddr == "" {
		return netip.AddrFrom4([4]byte{127, 0, 0, 1})
	}
	return parseAddr(r.RemoteAddr)
}

// parseAddr reads an address with or without a port, or returns the zero Addr.
func parseAddr(text string) netip.Addr {
	withPort, err := netip.ParseAddrPort(text)
	addr := withPort.Addr()
	if err != nil {
		addr, _ = netip.ParseAddr(text)
	}
	return addr.Unmap().WithZone("")
}
