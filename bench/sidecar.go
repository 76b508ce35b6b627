package main

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"log/slog"
	"os"
	"path/filepath"
	"strings"

	"github.com/aitp-go/aitp/aid"
	"github.com/aitp-go/aitp/peer"
)

// unlimited lifts the limits that a load from one address would run into. Every
// message is still counted against them.
const unlimited = "limits: {per_ip: 10000000, per_aid: 10000000, replays: 10000000}\n"

// A sidecar is a directory that aitp-peer init made.
type sidecar struct {
	*lab
	home, address string
	id            aid.AID
}

func (l *lab) newSidecar(ctx context.Context) (*sidecar, error) {
	home, err := os.MkdirTemp(l.dir, "peer")
	if err != nil {
		return nil, err
	}
	s := &sidecar{lab: l, home: home}
	if s.address, err = freeAddress(); err != nil {
		return nil, err
	}
	printed, err := s.run(ctx, "init", "--url", s.url())
	if err != nil {
		return nil, err
	}
	s.id, err = aid.Parse(printed)
	return s, err
}

func (s *sidecar) url() string      { return "https://" + s.address }
func (s *sidecar) certFile() string { return filepath.Join(s.home, "tls.crt") }
func (s *sidecar) keyFile() string  { return filepath.Join(s.home, "key.pem") }

func (s *sidecar) run(ctx context.Context, args ...string) (string, error) {
	return output(ctx, s.path("aitp-peer"), append(args, "--dir", s.home)...)
}

// configure replaces the config with these settings, and a rule for each agent
// that grants it "read".
func (s *sidecar) configure(settings string, trusted ...aid.AID) error {
	var config strings.Builder
	fmt.Fprintf(&config, "version: 1\nurl: %s\n%speers:\n", s.url(), settings)
	for i, id := range trusted {
		fmt.Fprintf(&config, "  - {name: agent-%d, aid: %q, grant: [read]}\n", i, id)
	}
	return os.WriteFile(filepath.Join(s.home, "aitp-peer.yaml"), []byte(config.String()), 0o600)
}

func (s *sidecar) serve(ctx context.Context) (*server, error) {
	return s.start(ctx, s.address, s.path("aitp-peer"), "serve", "--dir", s.home)
}

// clientTLS accepts only a server that holds the sidecar's key.
func (s *sidecar) clientTLS() *tls.Config {
	return &tls.Config{
		MinVersion:         tls.VersionTLS13,
		InsecureSkipVerify: true, //nolint:gosec // the key is pinned instead
		VerifyConnection: func(state tls.ConnectionState) error {
			if id, err := aid.FromPublic(state.PeerCertificates[0].PublicKey); err != nil || id != s.id {
				return errors.New("the server is not one that the bench started")
			}
			return nil
		},
	}
}

// caller returns an agent that calls the sidecar, or one with its key, at url.
func (s *sidecar) caller(key *aid.Key, url string) (*peer.Peer, error) {
	return peer.New(peer.Config{Key: key, Trust: []peer.Rule{{AID: s.id, URL: url}}, Logger: slog.New(slog.DiscardHandler)})
}

func newKeys(n int) (keys []*aid.Key, ids []aid.AID, err error) {
	for range n {
		key, err := aid.Generate(aid.Ed25519)
		if err != nil {
			return nil, nil, err
		}
		keys, ids = append(keys, key), append(ids, key.AID())
	}
	return keys, ids, nil
}

// startBaseline runs one of bench/baseline's servers with the sidecar's key.
func (s *sidecar) startBaseline(ctx context.Context, kind string, args ...string) (*server, error) {
	address, err := freeAddress()
	if err != nil {
		return nil, err
	}
	return s.start(ctx, address, s.path("baseline"), append([]string{kind, address, s.certFile(), s.keyFile()}, args...)...)
}
