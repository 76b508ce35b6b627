// Package sidecar assembles a peer from its directory.
//
// [Serve] runs it, with its listeners. [Connect] gives a command the running
// peer, or else one of its own. [Check] validates the directory and starts
// nothing. Every change of config or key passes through apply, in apply.go.
package sidecar

import (
	"context"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"sync"
	"sync/atomic"
	"time"

	"github.com/aitp-go/aitp/aid"
	"github.com/aitp-go/aitp/internal/config"
	"github.com/aitp-go/aitp/internal/egress"
	"github.com/aitp-go/aitp/internal/ingress"
	"github.com/aitp-go/aitp/internal/keys"
	"github.com/aitp-go/aitp/internal/metrics"
	"github.com/aitp-go/aitp/peer"
)

// Options say where a sidecar is, and how it reaches its operator.
type Options struct {
	Dir string
	// Log gets the log of a running peer.
	Log io.Writer
	// Prompt asks for a passphrase. If nil, nobody is asked.
	Prompt func(question string) (string, error)
}

// A sidecar is a peer with its keys, its state and its proxies.
type sidecar struct {
	dir     string
	logger  *slog.Logger
	level   slog.LevelVar
	metrics *metrics.Metrics
	ring    *keys.Ring
	state   *state
	store   peer.Store
	peer    *peer.Peer
	// standIn, if set, replaces the peer's key for a command that signs no
	// message, so that the command works when the signer is gone.
	standIn *aid.Key

	changing sync.Mutex // held from reading a change until it is applied
	current  atomic.Pointer[applied]
	public   atomic.Int64
	buffered ingress.Budget

	approvals *approvals // nil in a command
	workload  workload
}

// applied is what a reload replaces.
type applied struct {
	config  *config.Config
	keys    *keys.Set // nil if there is a stand-in, and the keys could not be opened
	peer    peer.Config
	ingress *ingress.Ingress
	egress  *egress.Egress
	at      time.Time
}

func newRing(o Options, c *config.Config) *keys.Ring {
	return keys.NewRing(keys.Config{Dir: o.Dir, Key: c.Key, URL: c.URL, PassphraseFile: c.PassphraseFile, Prompt: o.Prompt})
}

// open takes the directory and reads its config. It fails with errRunning if a
// peer has it.
func open(ctx context.Context, o Options) (*sidecar, *config.Config, error) {
	if err := config.Exists(o.Dir); err != nil {
		return nil, nil, err
	}
	unlock, err := lockDirectory(ctx, o.Dir)
	if err != nil {
		return nil, nil, err
	}
	c, err := config.Load(o.Dir)
	if err != nil {
		_ = unlock() // as it would be on exit
		return nil, nil, err
	}
	s := &sidecar{dir: o.Dir, metrics: metrics.New(), ring: newRing(o, c), logger: slog.New(slog.DiscardHandler)}
	s.state = &state{dir: o.Dir, config: c, unlock: unlock, logger: s.logger}
	return s, c, nil
}

func (s *sidecar) close() error { return errors.Join(s.workload.close(), s.state.close()) }

// A Report describes a directory that would start.
type Report struct {
	Config   *config.Config
	AID      aid.AID
	Warnings []string
}

// Check does all that [Serve] would to validate a directory, short of opening
// the store, the audit log and the listeners.
func Check(o Options) (*Report, error) {
	c, err := config.Load(o.Dir)
	if err != nil {
		return nil, err
	}
	if err := Validate(c); err != nil {
		return nil, err
	}
	if err := checkStore(c); err != nil {
		return nil, err
	}
	set, err := newRing(o, c).Load()
	if err != nil {
		return nil, c.Fault("key", err)
	}
	p, err := peerConfig(c, set)
	if err != nil {
		return nil, err
	}
	if _, err := peer.New(p); err != nil {
		return nil, c.Locate(err)
	}
	return &Report{Config: c, AID: set.Current.AID(), Warnings: warnings(c, set, p)}, nil
}

// Validate checks a config's rules and routes. It needs no key or other file.
func Validate(c *config.Config) (err error) {
	p := c.Peer()
	if p.Key, err = aid.Generate(aid.Ed25519); err != nil {
		return err
	}
	if _, err := peer.New(p); err != nil {
		return c.Locate(err)
	}
	_, err = ingress.NewRoutes(c)
	return err
}

// renewCertificate is how long before a certificate expires that a warning starts.
const renewCertificate = 7 * 24 * time.Hour

func warnings(c *config.Config, set *keys.Set, p peer.Config) []string {
	all := append(c.Warnings(), set.Warnings...)
	if p.Certificate != nil && time.Until(p.Certificate.Leaf.NotAfter) < renewCertificate {
		all = append(all, fmt.Sprintf("%s is valid only until %s; renew it and reload", c.TLS.Cert, p.Certificate.Leaf.NotAfter.Format(time.RFC3339)))
	}
	return all
}

// Keys returns every AID that the peer in a directory has had, oldest first.
func Keys(o Options) ([]aid.AID, error) {
	c, err := config.Load(o.Dir)
	if err != nil {
		return nil, err
	}
	return newRing(o, c).History()
}
