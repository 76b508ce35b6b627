package main

import (
	"bufio"
	"context"
	"crypto/tls"
	"fmt"
	"io"
	"net"
	"net/http"
	"strings"
	"time"
)

const (
	reply    = "ok"
	postSize = 256
	routes   = "routes:\n  - {match: /private, require: read}\n  - {match: GET /public, public: true}\n"
	// requestTime bounds a round that a server has stopped answering.
	requestTime = 30 * time.Second
)

// A proxyRow is one way to reach the upstream.
type proxyRow struct {
	meter
	label   string
	request []byte
	ours    *proxyRow // what this row is set beside, if it is a baseline
	target  float64   // for that row's rate over this one's
}

func proxyRows(r *proxyRig) []*proxyRow {
	token := "X-Aitp-Tct: " + r.token + "\r\n"
	get := func(path, headers string) []byte {
		return fmt.Appendf(nil, "GET %s HTTP/1.1\r\nHost: localhost\r\n%s\r\n", path, headers)
	}
	post := fmt.Appendf(nil, "POST /private HTTP/1.1\r\nHost: localhost\r\n%sContent-Length: %d\r\n\r\n%s", token, postSize, strings.Repeat("x", postSize))
	gets := &proxyRow{meter{server: r.ours}, "aitp-peer, authenticated", get("/private", token), nil, 0}
	posts := &proxyRow{meter{server: r.ours}, "POST: aitp-peer, authenticated", post, nil, 0}
	return []*proxyRow{
		{meter{server: r.ours}, "aitp-peer, public route", get("/public", token), gets, 0.95},
		gets,
		{meter{server: r.plain}, "ReverseProxy", gets.request, gets, 1.3},
		{meter{server: r.plain}, "ReverseProxy, sent no token", get("/private", ""), gets, 0},
		{meter{server: r.pooled}, "ReverseProxy, pooled, GOGC=400", gets.request, gets, 0},
		{meter{server: r.nginx}, "nginx", gets.request, gets, 0},
		posts,
		{meter{server: r.plain}, "POST: ReverseProxy", post, posts, 0},
		{meter{server: r.nginx}, "POST: nginx", post, posts, 0},
	}
}

func measureProxy(ctx context.Context, l *lab) (table, error) {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		return table{}, err
	}
	upstream := &http.Server{ReadHeaderTimeout: requestTime, Handler: http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if n, err := io.Copy(io.Discard, r.Body); err != nil || r.Method == http.MethodPost && n != postSize {
			w.WriteHeader(http.StatusBadRequest)
		}
		w.Header().Set("Content-Type", "text/plain")
		_, _ = io.WriteString(w, reply) // the client checks it
	})}
	go upstream.Serve(listener) //nolint:errcheck // ends with Close
	defer upstream.Close()

	r, err := newProxyRig(ctx, l, listener.Addr().String())
	if err != nil {
		return table{}, err
	}
	rows := proxyRows(r)
	var turns []func(context.Context) error
	for _, row := range rows {
		turns = append(turns, func(ctx context.Context) error { return row.round(ctx, r.client, l.round) })
	}
	if err := alternate(ctx, l.rounds, turns...); err != nil {
		return table{}, err
	}
	return proxyTable(rows), nil
}

// round keeps one connection for each worker. It writes the request as bytes,
// so that the client takes as little of the machine as it can.
func (row *proxyRow) round(ctx context.Context, client *tls.Config, length time.Duration) error {
	var conns [workers]net.Conn
	var readers [workers]*bufio.Reader
	for i := range conns {
		conn, err := (&tls.Dialer{Config: client}).DialContext(ctx, "tcp", row.address)
		if err != nil {
			return fmt.Errorf("%s: %w", row.label, err)
		}
		defer conn.Close()
		if err := conn.SetDeadline(time.Now().Add(2*length + requestTime)); err != nil {
			return err
		}
		conns[i], readers[i] = conn, bufio.NewReader(conn)
	}
	return row.loadFor(ctx, length, func(worker int) error {
		_, err := conns[worker].Write(row.request)
		if err == nil {
			err = readReply(readers[worker])
		}
		if err != nil {
			return fmt.Errorf("%s: %w", row.label, err)
		}
		return nil
	})
}

func readReply(r *bufio.Reader) error {
	response, err := http.ReadResponse(r, nil)
	if err != nil {
		return err
	}
	defer response.Body.Close()
	body, err := io.ReadAll(response.Body)
	if err == nil && (response.StatusCode != http.StatusOK || string(body) != reply) {
		return fmt.Errorf("the reply was %s: %s", response.Status, body)
	}
	return err
}

func proxyTable(rows []*proxyRow) (t table) {
	t.add("Requests over mutual TLS", "A second", "Proxy's CPU, µs each", "Authenticated over this", "Target")
	rates := panel{title: "The sidecar: requests a second over mutual TLS"}
	for _, row := range rows {
		var ratio, target string
		if row.ours != nil {
			ratios := row.ours.rate.over(row.rate)
			ratio, target = ratios.ratio(), atLeast(ratios, row.target)
		}
		t.add(row.label, figure(row.rate.median()), figure(row.cpu.median()), ratio, target)
		rates.bars = append(rates.bars, bar{row.label, row.rate.median(), row.server == rows[0].server})
	}
	t.panels = []panel{rates}
	return t
}
