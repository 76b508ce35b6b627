package audit

import (
	"bytes"
	"crypto/sha256"
	"encoding/hex"
	"encoding/json"
	"errors"
	"fmt"
	"time"

	"github.com/aitp-go/aitp/aid"
)

const (
	version = 1 // of records and of the head
	maxLine = 64 << 10

	// Every line ends with its hash, which covers the bytes before hashStart.
	hashStart = `,"hash":"`
	hashEnd   = "\"}\n"
	hashSize  = len(hashStart) + 2*sha256.Size + len(hashEnd)
)

// ErrVersion means that the log was written in a later format.
var ErrVersion = errors.New("the audit log was written by a newer aitp-peer")

// An Entry is a record as the log holds it.
type Entry struct {
	Version int       `json:"v"`
	Seq     uint64    `json:"seq"` // counts from 1, across files
	Time    time.Time `json:"time"`
	Record
	// Count, in a summary, is the number of events that it stands for.
	Count uint64 `json:"count,omitempty"`
	// Seal, in a checkpoint, signs the record before it.
	Seal *Seal  `json:"seal,omitempty"`
	Prev string `json:"prev"`
	Hash string `json:"hash,omitempty"`
}

// A link is a place in the chain. The zero link comes before the first record.
type link struct {
	seq  uint64
	hash string
	time time.Time
}

func (e *Entry) link() link { return link{e.Seq, e.Hash, e.Time} }

// appendLine writes e to out as the record after prev, and returns its link.
func appendLine(out *bytes.Buffer, e Entry, prev link) (link, error) {
	e.Version, e.Seq, e.Prev, e.Hash = version, prev.seq+1, prev.hash, ""
	start := out.Len()
	encoder := json.NewEncoder(out)
	encoder.SetEscapeHTML(false)
	if err := encoder.Encode(&e); err != nil {
		return link{}, err
	}
	out.Truncate(out.Len() - len("}\n"))
	e.Hash = hashOf(out.Bytes()[start:])
	out.WriteString(hashStart + e.Hash + hashEnd)
	return e.link(), nil
}

func hashOf(body []byte) string {
	sum := sha256.Sum256(body)
	return hex.EncodeToString(sum[:])
}

// parseLine reads one line, and checks it against its own hash.
func parseLine(line []byte) (Entry, error) {
	var stored struct {
		Entry
		Actor string `json:"actor"` // a stranger's need not be a point on its curve
	}
	err := json.Unmarshal(line, &stored)
	if stored.Version > version {
		return Entry{}, fmt.Errorf("%w: a record has version %d", ErrVersion, stored.Version)
	}
	if err == nil && stored.Actor != "" {
		var name aid.Name
		name, err = aid.ParseName(stored.Actor)
		stored.Entry.Actor = name.AID
	}
	if err != nil || stored.Version != version || stored.Seq == 0 || len(line) < hashSize {
		return Entry{}, errors.New("it is not an audit record")
	}
	body, end := line[:len(line)-hashSize], line[len(line)-hashSize:]
	if hash := hashOf(body); string(end) != hashStart+hash+hashEnd || stored.Hash != hash {
		if bytes.HasSuffix(line, []byte("\r\n")) {
			return Entry{}, errors.New("its line end was changed to CRLF; copy the log as binary")
		}
		return Entry{}, errors.New("it was edited: it does not match its hash")
	}
	return stored.Entry, nil
}
