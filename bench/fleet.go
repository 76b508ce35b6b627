package main

import (
	"context"
	"io/fs"
	"path/filepath"

	"github.com/aitp-go/aitp/aid"
)

// measureFleet has a whole fleet arrive at one sidecar, once. Each agent has its
// own key and rule.
func measureFleet(ctx context.Context, l *lab) (t table, err error) {
	each := (l.agents + workers - 1) / workers
	keys, ids, err := newKeys(each * workers)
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
	running, took, idle, err := s.serveAndIdle(ctx)
	if err != nil {
		return t, err
	}
	arrivals, arrived := meter{server: running}, [workers]int{}
	err = arrivals.load(ctx, func(worker int) (bool, error) {
		key := keys[worker*each+arrived[worker]]
		arrived[worker]++
		return arrived[worker] == each, s.arrive(ctx, key)
	})
	if err != nil {
		return t, err
	}
	peak, err := running.mebibytes("VmHWM")
	if err != nil {
		return t, err
	}
	busy, err := running.mebibytes("VmRSS")
	if err != nil {
		return t, err
	}
	running.stop()
	store, err := diskMebibytes(filepath.Join(s.home, "state.db"))
	if err != nil {
		return t, err
	}
	audit, err := diskMebibytes(filepath.Join(s.home, "audit"))
	t.add("One aitp-peer and "+figure(float64(len(keys)))+" agents", "Measured once")
	t.add("Start, with a rule for each", figure(took.Seconds())+" s")
	t.add("Arrivals a second", figure(arrivals.rate[0]))
	t.add("Its CPU for each arrival", figure(arrivals.cpu[0])+" µs")
	t.add("Resident memory: before; after; at its peak", figure(idle)+"; "+figure(busy)+"; "+figure(peak)+" MiB")
	t.add("On disk: the store; the audit log", figure(store)+"; "+figure(audit)+" MiB")
	return t, err
}

// arrive connects, fetches the manifest, shakes hands, makes one authenticated
// request and hangs up.
func (s *sidecar) arrive(ctx context.Context, key *aid.Key) error {
	agent, err := s.caller(key, s.url())
	if err != nil {
		return err
	}
	client := agent.Client()
	defer client.CloseIdleConnections()
	return get(ctx, client, s.url()+"/aitp/whoami")
}

func diskMebibytes(root string) (total float64, err error) {
	err = filepath.Walk(root, func(_ string, info fs.FileInfo, err error) error {
		if err == nil && !info.IsDir() {
			total += float64(info.Size()) / (1 << 20)
		}
		return err
	})
	return total, err
}
