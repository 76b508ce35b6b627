package main

import (
	"context"
	"fmt"
	"io"
	"net/http"
	"time"
)

const (
	startTarget = 100 // ms
	idleTarget  = 30  // MiB
)

// measureStart starts a new peer in each round, just as init left it.
func measureStart(ctx context.Context, l *lab) (t table, err error) {
	var ready, idle series
	for range l.rounds {
		s, err := l.newSidecar(ctx)
		if err != nil {
			return t, err
		}
		running, took, resident, err := s.serveAndIdle(ctx)
		if err != nil {
			return t, err
		}
		running.stop()
		ready, idle = append(ready, took.Seconds()*1e3), append(idle, resident)
	}
	t.add("A new aitp-peer", "Measured", "Target")
	t.add("From exec until it has served its manifest", figure(ready.median())+" ms", verdict(fmt.Sprint("under ", startTarget, " ms"), ready.median() < startTarget))
	t.add("Resident memory when idle", figure(idle.median())+" MiB", verdict(fmt.Sprint("under ", idleTarget, " MiB"), idle.median() < idleTarget))
	return t, nil
}

// serveAndIdle starts the sidecar, and returns how long it took to answer and
// its resident MiB two rounds later.
func (s *sidecar) serveAndIdle(ctx context.Context) (running *server, took time.Duration, resident float64, err error) {
	client := &http.Client{Transport: &http.Transport{TLSClientConfig: s.clientTLS(), DisableKeepAlives: true}}
	start := time.Now()
	if running, err = s.serve(ctx); err != nil {
		return nil, 0, 0, err
	}
	if err := get(ctx, client, s.url()+"/.well-known/aitp-manifest"); err != nil {
		return nil, 0, 0, err
	}
	took = time.Since(start)
	time.Sleep(2 * s.round)
	resident, err = running.mebibytes("VmRSS")
	return running, took, resident, err
}

func get(ctx context.Context, client *http.Client, url string) error {
	request, err := http.NewRequestWithContext(ctx, http.MethodGet, url, nil)
	if err != nil {
		return err
	}
	response, err := client.Do(request)
	if err != nil {
		return err
	}
	defer response.Body.Close()
	if response.StatusCode != http.StatusOK {
		return fmt.Errorf("%s answered %s", url, response.Status)
	}
	_, err = io.Copy(io.Discard, response.Body)
	return err
}
