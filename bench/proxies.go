package main

import (
	"context"
	"crypto/tls"
	_ "embed"
	"os"
	"strings"

	"github.com/aitp-go/aitp/internal/testenv"
)

//go:embed nginx.conf
var nginxConfig string

// A proxyRig is every proxy in front of one upstream. All have the sidecar's
// key, and admit the one caller.
type proxyRig struct {
	ours, plain, pooled, nginx *server
	client                     *tls.Config
	token                      string

	callee, caller *sidecar
	upstream       string
}

func newProxyRig(ctx context.Context, l *lab, upstream string) (r *proxyRig, err error) {
	r = &proxyRig{upstream: upstream}
	if r.callee, err = l.newSidecar(ctx); err != nil {
		return nil, err
	}
	if r.caller, err = l.newSidecar(ctx); err != nil {
		return nil, err
	}
	if err = r.callee.configure("upstream: http://"+upstream+"\n"+routes, r.caller.id); err != nil {
		return nil, err
	}
	if r.ours, err = r.callee.serve(ctx); err != nil {
		return nil, err
	}
	if r.plain, err = r.startReverseProxy(ctx, "plain"); err != nil {
		return nil, err
	}
	if r.pooled, err = r.startReverseProxy(ctx, "pooled"); err != nil {
		return nil, err
	}
	if r.nginx, err = r.startNginx(ctx); err != nil {
		return nil, err
	}
	return r, r.obtainCredentials(ctx)
}

func (r *proxyRig) obtainCredentials(ctx context.Context) (err error) {
	if _, err = r.caller.run(ctx, "trust", "callee", r.callee.id.String(), "--url", r.callee.url()); err != nil {
		return err
	}
	if r.token, err = r.caller.run(ctx, "handshake", "callee"); err != nil {
		return err
	}
	r.client = r.callee.clientTLS()
	certificate, err := tls.LoadX509KeyPair(r.caller.certFile(), r.caller.keyFile())
	r.client.Certificates = []tls.Certificate{certificate}
	return err
}

func (r *proxyRig) startReverseProxy(ctx context.Context, kind string) (*server, error) {
	return r.callee.startBaseline(ctx, kind, r.upstream, r.caller.certFile())
}

func (r *proxyRig) startNginx(ctx context.Context) (*server, error) {
	nginx, err := testenv.FindProgram("nginx")
	if err != nil {
		return nil, err
	}
	address, err := freeAddress()
	if err != nil {
		return nil, err
	}
	l := r.callee.lab
	config := strings.NewReplacer(
		"LISTEN", address, "UPSTREAM", r.upstream,
		"SERVER_CERT", r.callee.certFile(), "SERVER_KEY", r.callee.keyFile(), "CLIENT_CERT", r.caller.certFile(),
	).Replace(nginxConfig)
	if err := os.WriteFile(l.path("nginx.conf"), []byte(config), 0o600); err != nil {
		return nil, err
	}
	return l.start(ctx, address, nginx, "-e", "stderr", "-p", l.dir, "-c", l.path("nginx.conf"))
}
