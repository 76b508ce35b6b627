package keys

import (
	"cmp"
	"crypto/rand"
	"errors"
	"fmt"
	"strings"
	"time"

	"github.com/aitp-go/aitp/aid"
	"github.com/aitp-go/aitp/internal/durable"
)

const lockWait = 10 * time.Second

// ErrNotPrepared means that there is no next key to rotate to.
var ErrNotPrepared = errors.New("no next key is prepared; run rotate --prepare, and give its AID to your partners first")

// Prepare adds the next key, and returns its AID for partners to list. Called
// again with the zero Spec, it returns the same AID.
func (r *Ring) Prepare(spec Spec) (next aid.AID, err error) {
	r.mu.Lock()
	defer r.mu.Unlock()
	err = r.change(func(s *state) error {
		if s.Next != nil && spec != (Spec{}) {
			return fmt.Errorf("%s is already prepared, and partners may have listed it; rotate to it first", s.Next.AID)
		}
		if s.Next == nil {
			// This also proves the passphrase that the next key will share.
			if _, err := r.openEntry(s.Current); err != nil {
				return err
			}
			successor, err := r.successor(s, spec)
			if err != nil {
				return err
			}
			s.Next = &successor
		}
		next = s.Next.AID
		return nil
	})
	return next, err
}

// Rotate makes the prepared key current, and keeps the old one for [Overlap].
func (r *Ring) Rotate() (*Set, error) {
	return r.switchKey(func(s *state) error {
		if s.Next == nil {
			return ErrNotPrepared
		}
		if _, err := r.openEntry(*s.Next); err != nil {
			return err
		}
		r.retire(s, s.Current)
		s.Current, s.Next = *s.Next, nil
		return nil
	})
}

// Compromised switches to a new key at once, and flags every earlier key that
// the ring still holds. A prepared key file is flagged too, since it lay beside
// the one that leaked; a prepared key in an agent or HSM becomes current.
func (r *Ring) Compromised(spec Spec) (*Set, error) {
	return r.switchKey(func(s *state) error {
		successor, err := r.replacement(s, spec)
		if err != nil {
			return err
		}
		r.retire(s, s.Current)
		if s.Next != nil && s.Next.AID != successor.AID {
			r.retire(s, *s.Next)
		}
		for i, e := range s.Previous {
			s.Previous[i].Compromised = e.Compromised || e.Ref != ""
		}
		s.Current, s.Next = successor, nil
		return nil
	})
}

// switchKey commits an edit that changes the current key, and loads the result.
func (r *Ring) switchKey(edit func(*state) error) (*Set, error) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if err := r.change(edit); err != nil {
		return nil, err
	}
	set, err := r.load()
	if err != nil {
		return nil, fmt.Errorf("the key was switched, but cannot be used yet: %w", err)
	}
	return set, nil
}

func (r *Ring) replacement(s *state, spec Spec) (entry, error) {
	if s.Next != nil && isExternal(s.Next.Ref) && spec == (Spec{}) {
		_, err := r.openEntry(*s.Next)
		return *s.Next, err
	}
	// The old key may be gone, but a mistyped passphrase must not lock the new one.
	_, err := r.openEntry(s.Current)
	if errors.Is(err, errWrongPassphrase) && r.opener.passphrase.source() == "" && spec == (Spec{}) {
		return entry{}, err
	}
	return r.successor(s, spec)
}

// successor stores the key that is to follow s.Current, held no less safely.
func (r *Ring) successor(s *state, spec Spec) (entry, error) {
	if spec.From == "" {
		if ref := s.Current.Ref; !spec.Encrypt && (isExternal(ref) || strings.HasPrefix(ref, credentialScheme)) {
			return entry{}, errors.New("the current key is in an agent, an HSM or a credential; make the next key there, and name it")
		}
		spec.Algorithm = cmp.Or(spec.Algorithm, s.Current.AID.Algorithm())
	}
	key, err := r.obtain(spec)
	if err != nil {
		return entry{}, err
	}
	if known := s.find(key.AID()); known != nil {
		if known == s.Next {
			return *known, nil
		}
		return entry{}, fmt.Errorf("this peer has already used %s; name a new key", key.AID())
	}
	current, _ := r.openEntry(s.Current) // if it is lost, its name tells
	key.encrypted = key.encrypted || current.encrypted || strings.HasSuffix(s.Current.Ref, encryptedSuffix)
	// The state file comes first, so that later keys without one mean it was lost.
	if err := r.write(s); err != nil {
		return entry{}, err
	}
	var name [8]byte
	rand.Read(name[:])
	ref, err := r.store(key, fmt.Sprintf("%s/key-%x", keyFolder, name))
	return entry{AID: key.AID(), Ref: ref, Created: r.now()}, err
}

func (r *Ring) retire(s *state, e entry) {
	e.Until = r.now().Add(Overlap)
	s.Previous = append(s.Previous, e)
}

func (r *Ring) expired(e entry) bool { return !r.now().Before(e.Until) }

// dropExpired deletes each file before forgetting it, so that a crash between
// the two leaves no key behind.
func (r *Ring) dropExpired(s *state) (err error) {
	for i, e := range s.Previous {
		if r.expired(e) {
			err = errors.Join(err, r.deleteFile(e))
			s.Previous[i].Ref = ""
		}
	}
	return err
}

// deleteFile spares any file that may hold a key other than that of e.
func (r *Ring) deleteFile(e entry) error {
	if !ownFile(e.Ref) {
		return nil
	}
	switch key, err := r.opener.open(e.Ref); {
	case err != nil && exists(r.path(e.Ref)):
		return fmt.Errorf("%w; delete %s yourself if it still holds %s", err, e.Ref, e.AID)
	case err == nil && key.AID() != e.AID:
		return nil
	}
	return r.disk.remove(r.path(e.Ref))
}

// change edits the state under the directory's lock, and commits it.
func (r *Ring) change(edit func(*state) error) error {
	unlock, err := durable.Lock(r.path(lockFile), lockWait)
	if err != nil {
		return fmt.Errorf("locking the key ring: %w", err)
	}
	defer unlock() //nolint:errcheck // the change stands or falls without it
	s, err := r.read()
	if err == nil {
		err = edit(s)
	}
	if err != nil {
		return err
	}
	return r.write(s)
}

func (r *Ring) now() time.Time { return r.config.Now().UTC().Truncate(time.Second) }
