package sidecar_test

import (
	"bufio"
	"bytes"
	"crypto/tls"
	"io"
	"net"
	"net/http"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"golang.org/x/net/http2"
	"golang.org/x/net/http2/hpack"
)

// HTTP/2 lets a method or target hold what would divide an HTTP/1.1 request line.
func TestTheRequestLineCannotBeSplit(t *testing.T) {
	t.Parallel()
	agent, err := net.Listen("tcp", "127.0.0.1:0")
	require.NoError(t, err)
	defer agent.Close()
	go func() {
		for conn, err := agent.Accept(); err == nil; conn, err = agent.Accept() {
			line, _ := bufio.NewReader(conn).ReadString('\n')
			t.Errorf("the upstream got %q", line)
			conn.Close()
		}
	}()
	s := newSite(t, "server", "--upstream", "http://"+agent.Addr().String())
	s.configure(`routes: [{match: /, public: true}, {match: "DELETE /admin", require: admin}]`)
	s.serve()
	for _, c := range [][2]string{{"DELETE", "/admin "}, {"DELETE ", "/admin"}, {"DELETE\t", "/admin"}, {"delete", "/admin"}, {"DELETE /admin", "/"}, {"GET", "/?a b"}, {"GET", "/aitp/../admin"}} {
		conn, err := tls.Dial("tcp", s.listen, &tls.Config{InsecureSkipVerify: true, NextProtos: []string{"h2"}}) //nolint:gosec // not under test
		require.NoError(t, err)
		defer conn.Close()
		var block bytes.Buffer
		encoder, framer := hpack.NewEncoder(&block), http2.NewFramer(conn, conn)
		for _, f := range [][2]string{{":method", c[0]}, {":path", c[1]}, {":scheme", "https"}, {":authority", s.listen}} {
			require.NoError(t, encoder.WriteField(hpack.HeaderField{Name: f[0], Value: f[1]}))
		}
		framer.ReadMetaHeaders = hpack.NewDecoder(4096, nil)
		_, _ = io.WriteString(conn, http2.ClientPreface)
		require.NoError(t, framer.WriteSettings())
		require.NoError(t, framer.WriteHeaders(http2.HeadersFrameParam{StreamID: 1, BlockFragment: block.Bytes(), EndStream: true, EndHeaders: true}))
		for {
			frame, err := framer.ReadFrame()
			require.NoError(t, err)
			if head, ok := frame.(*http2.MetaHeadersFrame); ok {
				assert.Equal(t, "400", head.PseudoValue("status"), "%q", c)
				break
			}
		}
	}
}

func TestARawNoBreakSpaceIsNotForwarded(t *testing.T) {
	t.Parallel()
	_, server := newPair(t, mirror, `routes: [{match: /, public: true}, {match: /admin, require: admin}]`)
	for _, target := range []string{"/admin\xa0", "/admin\x85"} {
		c := newClient(t, server.url)
		r := c.request(http.MethodGet, "/", nil)
		r.URL.Opaque = target
		assert.Equal(t, http.StatusBadRequest, c.send(r).StatusCode, "%q", target)
	}
}
