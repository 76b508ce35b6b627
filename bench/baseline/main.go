// Baseline is the Go servers that the bench sets aitp-peer beside.
//
//	baseline plain|pooled ADDRESS CERT KEY UPSTREAM CLIENT_CERT
//	baseline memory ADDRESS CERT KEY AID...
//
// The first two are httputil.ReverseProxy behind mutual TLS. The last answers
// handshakes with the library, its memory store and no audit log.
package main

import (
	"context"
	"crypto"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"log"
	"math"
	"net/http"
	"net/http/httputil"
	"net/url"
	"os"
	"runtime/debug"

	"github.com/aitp-go/aitp/aid"
	"github.com/aitp-go/aitp/handshake"
	"github.com/aitp-go/aitp/internal/relay"
	"github.com/aitp-go/aitp/internal/sidecar"
	"github.com/aitp-go/aitp/peer"
)

var errUsage = errors.New("the bench starts this program; run go run ./bench")

func main() { log.Fatal(run(os.Args[1:])) }

func run(args []string) error {
	if len(args) < 5 {
		return errUsage
	}
	kind, address, rest := args[0], args[1], args[4:]
	certificate, err := tls.LoadX509KeyPair(args[2], args[3])
	if err != nil {
		return err
	}
	var server *http.Server
	switch {
	case kind == "memory":
		server, err = memoryPeer(certificate, address, rest)
	case (kind == "plain" || kind == "pooled") && len(rest) == 2:
		server, err = reverseProxy(certificate, rest[0], rest[1], kind == "pooled")
	default:
		err = errUsage
	}
	if err != nil {
		return err
	}
	server.Addr = address
	return server.ListenAndServeTLS("", "")
}

func reverseProxy(certificate tls.Certificate, upstream, clientFile string, pooled bool) (*http.Server, error) {
	client, err := os.ReadFile(clientFile) //nolint:gosec // the bench's own file
	if err != nil {
		return nil, err
	}
	clients := x509.NewCertPool()
	clients.AppendCertsFromPEM(client)
	proxy := httputil.NewSingleHostReverseProxy(&url.URL{Scheme: "http", Host: upstream})
	// With the default of two idle connections it would mostly be dialling.
	proxy.Transport = &http.Transport{MaxIdleConnsPerHost: 256, DisableCompression: true}
	if pooled {
		proxy.BufferPool = relay.Buffers
		debug.SetGCPercent(400)
	}
	return &http.Server{ //nolint:gosec // no timeouts, which could only slow it
		Handler: proxy,
		TLSConfig: &tls.Config{
			MinVersion: tls.VersionTLS13, Certificates: []tls.Certificate{certificate},
			ClientAuth: tls.RequireAndVerifyClientCert, ClientCAs: clients,
		},
	}, nil
}

func memoryPeer(certificate tls.Certificate, address string, trusted []string) (*http.Server, error) {
	c := peer.Config{
		Key: certificate.PrivateKey.(crypto.Signer), URL: "https://" + address,
		Limits: handshake.Limits{PerSource: math.MaxInt32, PerAID: math.MaxInt32, Replays: math.MaxInt32},
	}
	for _, text := range trusted {
		id, err := aid.Parse(text)
		if err != nil {
			return nil, err
		}
		c.Trust = append(c.Trust, peer.Rule{AID: id, Grant: []string{"read"}})
	}
	p, err := peer.New(c)
	if err != nil {
		return nil, err
	}
	go sidecar.TuneGC(context.Background()) // as aitp-peer does
	return p.Server(p.Handler()), nil
}
