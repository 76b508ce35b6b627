package keys

import (
	"crypto/tls"
	"fmt"
	"net/netip"
	"path/filepath"
	"strings"
	"sync"
	"time"

	"github.com/aitp-go/aitp/aid"
	"github.com/aitp-go/aitp/internal/durable"
)

const (
	// Overlap is how long a key is kept after it is rotated out.
	Overlap = 24 * time.Hour
	maxAge  = 90 * 24 * time.Hour

	stateFile       = "keyring.json"
	lockFile        = "keyring.lock"
	certificateFile = "tls.crt"
	keyFolder       = "keys"
)

// Config says where a peer's keys are.
type Config struct {
	// Dir is the peer's directory. Relative paths in the other fields start there.
	Dir string
	// Key is the config's key reference. [Ring.Init] sets it.
	Key string
	// URL is the peer's own. Its host goes in the certificate.
	URL string
	// PassphraseFile is a path or credential:NAME. If empty, the systemd
	// credential aitp-passphrase is used, or failing that Prompt.
	PassphraseFile string
	// Prompt asks the operator, as [Terminal] does. If nil, nobody is asked.
	Prompt func(question string) (string, error)
	// Now is the clock. If nil, it is [time.Now].
	Now func() time.Time
}

// A Ring is the keys of one directory. It is safe for concurrent use, also by
// several processes.
type Ring struct {
	mu         sync.Mutex
	config     Config
	opener     opener
	disk       disk
	workFactor int
}

// disk is every way in which a Ring changes its directory. Each is atomic.
type disk struct {
	create, replace func(path string, data []byte) error
	remove          func(path string) error
}

// A Set is what a peer runs with.
type Set struct {
	Current     *aid.Key
	Created     time.Time       // of Current
	Certificate tls.Certificate // self-signed over Current, as in tls.crt
	Previous    []Previous      // those still in their overlap, oldest first
	Next        aid.AID         // zero unless a rotation is prepared
	History     []aid.AID       // as [Ring.History] returns
	Warnings    []string        // for the operator
}

// A Previous key verifies and revokes what it issued, and issues nothing more.
type Previous struct {
	Key   *aid.Key
	Until time.Time // load the ring again then, to drop it
	// Compromised means that others hold the key. Nothing that it signed may be
	// accepted.
	Compromised bool
}

// NewRing returns the ring in config.Dir. It reads nothing yet.
func NewRing(config Config) *Ring {
	if config.Now == nil {
		config.Now = time.Now
	}
	return &Ring{
		config:     config,
		opener:     newOpener(config),
		disk:       disk{durable.Create, durable.Replace, durable.Remove},
		workFactor: defaultWorkFactor,
	}
}

// Load opens the keys as they now are on disk. It drops those whose overlap is
// over, and brings tls.crt in line with the current key.
func (r *Ring) Load() (*Set, error) {
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.load()
}

// Reload is [Ring.Load] for a running peer: from this call on, the ring uses
// the passphrase that it was given, and never prompts.
func (r *Ring) Reload() (*Set, error) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.opener.passphrase.prompt, r.opener.pin.prompt = nil, nil
	return r.load()
}

// History returns every AID that the peer has had, ending with the current one.
// Once the directory has rotated, that needs no private key.
func (r *Ring) History() ([]aid.AID, error) {
	r.mu.Lock()
	defer r.mu.Unlock()
	s, err := r.read()
	if err != nil {
		return nil, err
	}
	return s.history(), nil
}

func (s *state) history() (ids []aid.AID) {
	for _, e := range s.Previous {
		ids = append(ids, e.AID)
	}
	return append(ids, s.Current.AID)
}

func (r *Ring) load() (*Set, error) {
	s, err := r.read()
	if err != nil {
		return nil, err
	}
	current, err := r.openEntry(s.Current)
	if err != nil {
		return nil, err
	}
	set := &Set{Current: current.Key, Created: s.Current.Created, History: s.history()}
	if err := r.certify(set); err != nil {
		return nil, err
	}
	r.advise(set, current, s.Current.Created)
	r.addPrevious(set, s.Previous)
	if s.Next != nil {
		set.Next = s.Next.AID
		if _, err := r.openEntry(*s.Next); err != nil {
			set.warn("the prepared key %s cannot be opened, so rotating would fail: %v", set.Next, err)
		}
	}
	return set, nil
}

// addPrevious only warns of its failures: an old key must not stop the peer.
func (r *Ring) addPrevious(set *Set, previous []entry) {
	var due bool
	for _, e := range previous {
		if e.Ref == "" {
			continue
		}
		if r.expired(e) {
			due = true
		} else if key, err := r.openEntry(e); err != nil {
			set.warn("the previous key %s cannot be opened, so its tokens are refused: %v", e.AID, err)
		} else {
			set.Previous = append(set.Previous, Previous{key.Key, e.Until, e.Compromised})
		}
	}
	if due {
		if err := r.change(r.dropExpired); err != nil {
			set.warn("a key whose overlap is over could not be deleted: %v", err)
		}
	}
}

func (r *Ring) openEntry(e entry) (heldKey, error) {
	key, err := r.opener.open(e.Ref)
	if err == nil && key.AID() != e.AID {
		return heldKey{}, fmt.Errorf("%q holds %s, but %s says %s; restore the key", e.Ref, key.AID(), stateFile, e.AID)
	}
	return key, err
}

func (r *Ring) advise(set *Set, key heldKey, created time.Time) {
	onDisk := !key.external && !strings.HasPrefix(key.ref, credentialScheme)
	if host, _ := hostOf(r.config.URL); onDisk && !key.encrypted && !isLoopback(host) {
		set.warn("%s is a plaintext key, and %s is a public URL; encrypt the key, or keep it in ssh-agent or an HSM", key.ref, r.config.URL)
	}
	if age := r.config.Now().Sub(created); !created.IsZero() && age > maxAge {
		set.warn("the key is %d days old, and should be rotated every 90 days; run: aitp-peer rotate --prepare", age/(24*time.Hour))
	}
}

func isLoopback(host string) bool {
	ip, _ := netip.ParseAddr(host)
	return ip.IsLoopback() || host == "localhost" || strings.HasSuffix(host, ".localhost")
}

func (s *Set) warn(format string, args ...any) {
	s.Warnings = append(s.Warnings, fmt.Sprintf(format, args...))
}

func (r *Ring) path(name string) string { return filepath.Join(r.config.Dir, name) }
