package keys

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"slices"
	"time"

	"github.com/aitp-go/aitp/aid"
	"github.com/aitp-go/aitp/internal/selfcert"
	"github.com/aitp-go/aitp/internal/textfile"
)

const stateVersion = 1

// state is keyring.json. Key files are written before it names them and are
// never moved, so replacing it is the one step that commits a change.
type state struct {
	Version  int     `json:"version"`
	Origin   string  `json:"origin"`             // the config's key reference
	Previous []entry `json:"previous,omitempty"` // oldest first; kept for the audit log
	Current  entry   `json:"current"`
	Next     *entry  `json:"next,omitempty"`
}

type entry struct {
	AID         aid.AID   `json:"aid"`
	Ref         string    `json:"ref,omitempty"` // empty once the key is dropped
	Created     time.Time `json:"created,omitzero"`
	Until       time.Time `json:"until,omitzero"` // the end of a previous key's overlap
	Compromised bool      `json:"compromised,omitempty"`
}

func (s *state) entries() []*entry {
	var all []*entry
	for i := range s.Previous {
		all = append(all, &s.Previous[i])
	}
	if all = append(all, &s.Current); s.Next != nil {
		all = append(all, s.Next)
	}
	return all
}

func (s *state) find(id aid.AID) *entry {
	all := s.entries()
	if i := slices.IndexFunc(all, func(e *entry) bool { return e.AID == id }); i >= 0 {
		return all[i]
	}
	return nil
}

func parseState(text []byte) (*state, error) {
	var header struct{ Version int }
	if err := json.Unmarshal(text, &header); err != nil {
		return nil, fmt.Errorf("it is damaged: %w", err)
	}
	if header.Version != stateVersion {
		return nil, fmt.Errorf("it has version %d, and this aitp-peer reads only version %d", header.Version, stateVersion)
	}
	var s state
	decoder := json.NewDecoder(bytes.NewReader(text))
	decoder.DisallowUnknownFields()
	if err := decoder.Decode(&s); err != nil {
		return nil, fmt.Errorf("it is damaged: %w", err)
	}
	for _, e := range s.entries() {
		if e.AID.IsZero() || s.find(e.AID) != e {
			return nil, errors.New("it is damaged: an AID is missing or repeated")
		}
	}
	return &s, nil
}

// read returns the ring's state. A directory that never rotated has no file,
// and its state is the config's key alone.
func (r *Ring) read() (*state, error) {
	path := r.path(stateFile)
	text, err := textfile.Read(path)
	if errors.Is(err, fs.ErrNotExist) {
		return r.firstState()
	}
	if err != nil {
		return nil, err
	}
	s, err := parseState(text)
	if err != nil {
		return nil, fmt.Errorf("%s: %w", path, err)
	}
	if s.Origin != r.config.Key {
		err = r.follow(s)
	}
	return s, err
}

func (r *Ring) firstState() (*state, error) {
	if later, _ := os.ReadDir(r.path(keyFolder)); slices.ContainsFunc(later, func(f fs.DirEntry) bool { return laterKeyFile.MatchString(f.Name()) }) {
		return nil, fmt.Errorf("%s is missing, but %s holds rotated keys; restore it, or a retired key would be used again", r.path(stateFile), r.path(keyFolder))
	}
	key, err := r.opener.open(r.config.Key)
	if err != nil {
		return nil, err
	}
	created := key.modified
	if cert := readCertificate(r.path(certificateFile)); cert != nil {
		// Copying a key file renews its date, and a key in an HSM has none.
		if id, _ := aid.FromPublic(cert.PublicKey); id == key.AID() && (key.external || cert.NotBefore.Add(selfcert.Backdated).Before(created)) {
			created = cert.NotBefore.Add(selfcert.Backdated)
		}
	}
	return &state{Version: stateVersion, Origin: r.config.Key, Current: entry{AID: key.AID(), Ref: key.ref, Created: created.UTC()}}, nil
}

// follow applies an edit of the config's key reference. It may say where the
// current key has moved to; only rotation changes which key that is.
func (r *Ring) follow(s *state) error {
	key, err := r.opener.open(r.config.Key)
	if err != nil {
		return err
	}
	if key.AID() != s.Current.AID {
		return fmt.Errorf("the config's key is %s, but the current key in %s is %s; set key: back to %q, and change keys with rotate",
			key.AID(), r.path(stateFile), s.Current.AID, s.Origin)
	}
	s.Origin, s.Current.Ref = r.config.Key, key.ref
	return nil
}

func (r *Ring) write(s *state) error {
	text, err := json.MarshalIndent(s, "", "  ")
	if err != nil {
		return err
	}
	return r.disk.replace(r.path(stateFile), append(text, '\n'))
}
