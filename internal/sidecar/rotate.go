package sidecar

import (
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/aitp-go/aitp"
	"github.com/aitp-go/aitp/aid"
	"github.com/aitp-go/aitp/internal/admin"
	"github.com/aitp-go/aitp/internal/audit"
	"github.com/aitp-go/aitp/internal/config"
	"github.com/aitp-go/aitp/internal/keys"
)

var errNeedsEd25519 = fmt.Errorf("%s needs an Ed25519 key; use one, or speak only %s", aitp.V01, aitp.V03)

func needsEd25519(c *config.Config) bool {
	return slices.Contains(c.Revisions, config.Revision(aitp.V01))
}

// Fit narrows a new key's description to one that the config can run with, so
// that no other is ever stored.
func Fit(spec keys.Spec, c *config.Config) (keys.Spec, error) {
	switch {
	case !needsEd25519(c):
	case spec.Algorithm == aid.P256:
		return spec, errNeedsEd25519
	case spec.From != "":
		spec.Algorithm = aid.Ed25519
	}
	return spec, nil
}

// rotate takes one step of a rotation, and sees it through even if the command
// gives up.
func (s *sidecar) rotate(ctx context.Context, r admin.RotateRequest) (result admin.Rotated, err error) {
	s.changing.Lock()
	defer s.changing.Unlock()
	spec, err := Fit(keys.Spec{From: r.From, Algorithm: r.Algorithm, Encrypt: r.Encrypt}, s.current.Load().config)
	if err != nil {
		return result, err
	}
	err = s.state.hold(ctx, func() (err error) {
		// Opened under the old key, the log hands over to the new one. If it will
		// not open, the step's own record says so.
		_ = s.state.withLog(func(*audit.Log) error { return nil })
		switch {
		case r.Prepare:
			result, err = s.prepare(spec)
		case r.Compromised:
			result, err = s.abandonKeys(context.WithoutCancel(ctx), spec)
		default:
			result, err = s.switchToPrepared()
		}
		return err
	})
	return result, err
}

func (s *sidecar) prepare(spec keys.Spec) (admin.Rotated, error) {
	next, err := s.ring.Prepare(spec)
	if err != nil {
		return admin.Rotated{}, err
	}
	record := audit.Record{Kind: audit.KeyChange, Source: operator, Details: map[string]string{"reason": "rotate --prepare", "next": next.String()}}
	return admin.Rotated{Next: next, Warnings: s.recordDone(record)}, nil
}

func (s *sidecar) switchToPrepared() (admin.Rotated, error) {
	if set, err := s.ring.Load(); err == nil && set.Next.Algorithm() == aid.P256 && needsEd25519(s.current.Load().config) {
		return admin.Rotated{}, errNeedsEd25519
	}
	set, err := s.ring.Rotate()
	if err != nil {
		return admin.Rotated{}, err
	}
	return s.switchTo(set, "rotate")
}

// abandonKeys switches first, so that nothing more is issued under a stolen key,
// and then revokes all that earlier keys issued, whatever became of the switch.
func (s *sidecar) abandonKeys(ctx context.Context, spec keys.Spec) (admin.Rotated, error) {
	set, err := s.ring.Compromised(spec)
	if err != nil {
		return admin.Rotated{}, err
	}
	result, switchErr := s.switchTo(set, "rotate --compromised")
	var request admin.RevokeRequest
	records, err := s.peer.Tokens(ctx)
	for _, record := range records {
		if record.Issuer != set.Current.AID() {
			request.IDs = append(request.IDs, record.ID)
		}
	}
	var revoked admin.Revoked
	if err == nil {
		revoked, err = s.revoke(ctx, request)
	}
	if err != nil {
		err = fmt.Errorf("the key is now %s, and this peer refuses the old keys' tokens, but the store does not have them as revoked: %w", set.Current.AID(), err)
	}
	result.Revoked, result.Warnings = len(revoked.Tokens), append(result.Warnings, revoked.Warnings...)
	return result, errors.Join(switchErr, err)
}

// switchTo runs with keys that are already current on disk.
func (s *sidecar) switchTo(set *keys.Set, reason string) (admin.Rotated, error) {
	old := s.current.Load()
	if err := s.apply(old.config, set); err != nil {
		return admin.Rotated{}, fmt.Errorf("the directory's key is now %s, but the running peer still uses the old one; fix this and send it SIGHUP: %w", set.Current.AID(), err)
	}
	result := admin.Rotated{Current: set.Current.AID(), Warnings: s.recordDone(keyChanges(old.keys, set, reason)...)}
	if old.keys != nil {
		result.Previous = old.keys.Current.AID()
	}
	if s.standIn == nil {
		s.announce("the key changed")
	}
	return result, nil
}
