package audit

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/aitp-go/aitp/aid"
	"github.com/aitp-go/aitp/internal/textfile"
)

// A Seal is a key's signature over the log up to one record.
type Seal struct {
	Version   int       `json:"v"`
	First     uint64    `json:"first"` // the oldest record that retention has kept
	Seq       uint64    `json:"seq"`
	Hash      string    `json:"hash"` // of record Seq
	Time      time.Time `json:"time"` // of record Seq
	Signer    aid.AID   `json:"signer"`
	Signature []byte    `json:"signature"`
}

// A purpose starts what a seal signs. The two differ, or anyone could cut the
// log at a checkpoint and present that as the head.
type purpose string

const (
	asCheckpoint purpose = "aitp-audit-checkpoint-v1"
	asHead       purpose = "aitp-audit-head-v1"
)

// message is signed whole, never as a digest. A peer can have our key sign the
// SHA-256 of any 16 bytes, but this is longer than both those and their digest,
// and no AITP or TLS signing input starts as it does.
func (s *Seal) message(p purpose) []byte {
	return fmt.Appendf(nil, "%s\x00%d\n%d\n%s\n%s\n%s\n", p, s.First, s.Seq, s.Hash, s.Time.UTC().Format(time.RFC3339Nano), s.Signer)
}

func newSeal(key *aid.Key, p purpose, first uint64, at link) (seal *Seal, err error) {
	seal = &Seal{Version: version, First: first, Seq: at.seq, Hash: at.hash, Time: at.time, Signer: key.AID()}
	seal.Signature, err = key.SignJWS(seal.message(p))
	return seal, err
}

// check verifies that one of keys made s, and returns which.
func (s *Seal) check(p purpose, keys []aid.AID) (int, error) {
	index := slices.Index(keys, s.Signer)
	if index < 0 {
		return 0, fmt.Errorf("is signed by %s, which is not one of this peer's keys", s.Signer)
	}
	public, err := s.Signer.PublicKey()
	if err != nil || s.Version != version || !public.VerifyJWS(s.message(p), s.Signature) {
		return 0, errors.New("has a bad signature")
	}
	return index, nil
}

// ReadHead reads audit.head, or a copy of it that was saved elsewhere.
func ReadHead(path string) (*Seal, error) {
	text, err := textfile.Read(path)
	if err != nil {
		return nil, err
	}
	head, err := parseHead(text)
	if err != nil {
		return nil, fmt.Errorf("%s: %w", path, err)
	}
	return head, nil
}

func parseHead(text []byte) (*Seal, error) {
	var head Seal
	err := json.Unmarshal(bytes.TrimSpace(text), &head)
	if head.Version > version {
		return nil, fmt.Errorf("%w: its head has version %d", ErrVersion, head.Version)
	}
	if err == nil && (head.Version != version || head.First == 0 || head.Signer.IsZero()) {
		err = errors.New("it lacks v, first or signer")
	}
	if err != nil {
		return nil, fmt.Errorf("this is not %s, or an unchanged copy of it: %w", headFile, err)
	}
	head.Time = head.Time.UTC()
	return &head, nil
}
