package main

import (
	"context"

	"github.com/aitp-go/aitp/aid"
	"github.com/aitp-go/aitp/peer"
)

// measureHandshakes sets the sidecar, which puts each token in its file and its
// audit log before answering, beside the library with neither.
func measureHandshakes(ctx context.Context, l *lab) (t table, err error) {
	keys, ids, err := newKeys(workers)
	if err != nil {
		return t, err
	}
	s, err := l.newSidecar(ctx)
	if err != nil {
		return t, err
	}
	if err := s.configure(unlimited, ids...); err != nil {
		return t, err
	}
	var durable, memory meter
	if durable.server, err = s.serve(ctx); err != nil {
		return t, err
	}
	var trusted []string
	for _, id := range ids {
		trusted = append(trusted, id.String())
	}
	if memory.server, err = s.startBaseline(ctx, "memory", trusted...); err != nil {
		return t, err
	}
	turn := func(m *meter) func(context.Context) error {
		return func(ctx context.Context) error { return s.shakeRound(ctx, m, keys) }
	}
	if err := alternate(ctx, l.rounds, turn(&durable), turn(&memory)); err != nil {
		return t, err
	}
	ratios := durable.rate.over(memory.rate)
	t.add("Handshakes over TLS", "A second", "Responder's CPU, µs each", "First row over this", "Target")
	t.add("aitp-peer, with its file store and audit log", figure(durable.rate.median()), figure(durable.cpu.median()), "", "")
	t.add("The library, in memory, with no audit", figure(memory.rate.median()), figure(memory.cpu.median()), ratios.ratio(), atLeast(ratios, 0.5))
	return t, nil
}

// shakeRound has each agent shake hands again and again on one connection.
func (s *sidecar) shakeRound(ctx context.Context, m *meter, keys []*aid.Key) (err error) {
	url, callers := "https://"+m.address, make([]*peer.Peer, len(keys))
	for i, key := range keys {
		if callers[i], err = s.caller(key, url); err != nil {
			return err
		}
		defer callers[i].Client().CloseIdleConnections()
	}
	return m.loadFor(ctx, s.round, func(worker int) error {
		_, err := callers[worker].Handshake(ctx, url)
		return err
	})
}
