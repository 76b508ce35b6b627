package sidecar

import (
	"context"
	"errors"

	"github.com/aitp-go/aitp/aid"
	"github.com/aitp-go/aitp/internal/admin"
)

// A Need says how much a command depends on the peer's key.
type Need bool

// What a command can need.
const (
	// Signer is for a command that speaks as the peer.
	Signer Need = true
	// NoSigner is for one that must work without the key. If the key opens, it
	// still signs the command's audit records.
	NoSigner Need = false
)

// Connect returns a client of the peer that runs in the directory, or else of a
// sidecar in this process, with no listeners. Call done afterwards.
func Connect(ctx context.Context, o Options, need Need) (client *admin.Client, done func() error, err error) {
	s, c, err := open(ctx, o)
	if errors.Is(err, errRunning) {
		return admin.Remote(o.Dir), func() error { return nil }, nil
	}
	if err != nil {
		return nil, nil, err
	}
	set, err := s.ring.Load()
	switch {
	case need == NoSigner:
		if err != nil {
			s.state.history, _ = newRing(Options{Dir: o.Dir}, c).History() // known without a key, after a rotation
		}
		s.standIn, err = aid.Generate(aid.Ed25519)
	case err != nil:
		err = c.Fault("key", err)
	}
	if s.store = s.state.onDemand(); err == nil {
		err = s.apply(c, set)
	}
	if err != nil {
		return nil, nil, errors.Join(err, s.close())
	}
	s.state.shareWhenIdle()
	return admin.Local(s.admin()), s.close, nil
}
