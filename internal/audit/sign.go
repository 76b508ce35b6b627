package audit

import (
	"crypto"
	"encoding/json"
	"errors"
	"fmt"
	"path/filepath"
	"slices"
	"time"

	"github.com/aitp-go/aitp/aid"
	"github.com/aitp-go/aitp/internal/durable"
)

const (
	// The head is signed every tick. A checkpoint is added after this many
	// records, or this long.
	checkpointRecords  = 1000
	checkpointInterval = time.Minute

	signTimeout = 3 * time.Second
	signBackoff = 15 * time.Second // after a slow failure, since records waited for it
)

var errNoKey = errors.New("there is no key to sign with")

func (w *writer) setKey(signer crypto.Signer) error {
	key, err := aid.NewKey(signer)
	if err != nil {
		return err
	}
	switch index := slices.Index(w.keys, key.AID()); {
	case index < 0:
		w.keys = append(w.keys, key.AID())
	case index < len(w.keys)-1:
		return fmt.Errorf("%s is retired, and may not sign the audit log", key.AID())
	}
	w.key, w.signing, w.signAfter = key, make(chan struct{}, 1), time.Time{}
	return nil
}

// seal brings the head up to date, after a checkpoint if one is due.
func (w *writer) seal() error {
	if w.key == nil {
		return nil
	}
	if w.head == nil {
		// Before any checkpoint, so that one without a head means tampering.
		if err := w.writeHead(); err != nil {
			return err
		}
	}
	newKey := w.head.Signer != w.key.AID()
	if !newKey && w.head.Seq == w.last.seq && w.head.First == w.first {
		return nil
	}
	if newKey || w.sinceCheckpoint >= checkpointRecords || time.Since(w.checkpointed) >= checkpointInterval {
		if err := w.checkpoint(); err != nil {
			return err
		}
	}
	return w.writeHead()
}

func (w *writer) checkpoint() error {
	if w.head == nil {
		return errNoKey
	}
	seal, err := w.sign(asCheckpoint)
	if err == nil {
		err = w.append(Entry{Time: now(), Record: Record{Kind: Checkpoint, Outcome: OK}, Seal: seal})
	}
	if err == nil {
		w.sinceCheckpoint, w.checkpointed = 0, time.Now()
	}
	return err
}

func (w *writer) writeHead() error {
	head, err := w.sign(asHead)
	if err != nil {
		return err
	}
	text, err := json.Marshal(head)
	if err == nil {
		err = durable.Replace(filepath.Join(w.dir, headFile), append(text, '\n'))
	}
	if err == nil {
		w.head = head
	}
	return err
}

// sign seals the log as it stands. A key that hangs costs one goroutine, and
// delays records by at most signTimeout.
func (w *writer) sign(p purpose) (*Seal, error) {
	if w.key == nil {
		return nil, errNoKey
	}
	select {
	case w.signing <- struct{}{}:
	default:
		return nil, errors.New("the key has not answered an earlier request")
	}
	var seal *Seal
	done := make(chan error, 1)
	go func(key *aid.Key, first uint64, at link, signing chan struct{}) {
		var err error
		seal, err = newSeal(key, p, first, at)
		<-signing
		done <- err
	}(w.key, w.first, w.last, w.signing)

	started := time.Now()
	var err error
	select {
	case err = <-done:
		if err == nil {
			return seal, nil
		}
	case <-time.After(signTimeout):
		err = fmt.Errorf("the key gave no answer within %v", signTimeout)
	}
	if w.signAfter = time.Now().Add(tickInterval / 2); time.Since(started) >= tickInterval {
		w.signAfter = time.Now().Add(signBackoff)
	}
	return nil, err
}
