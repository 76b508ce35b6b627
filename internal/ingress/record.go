package ingress

import (
	"crypto/sha256"
	"encoding/hex"
	"errors"
	"hash"
	"io"
	"net/http"
	"strconv"
	"strings"
	"sync"

	"github.com/aitp-go/aitp"
	"github.com/aitp-go/aitp/internal/audit"
	"github.com/aitp-go/aitp/internal/config"
	"github.com/aitp-go/aitp/internal/relay"
)

// record audits each request before the upstream has the whole of it. The query
// is left out, since it may hold a secret.
func (in *Ingress) record(route config.Route, next http.Handler) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		caller, _ := callerOf(r)
		entry := audit.Record{
			Kind: audit.Request, Actor: caller.AID, Peer: caller.Peer, Source: in.Peer.Source(r).String(),
			TokenID: caller.TokenID, Grants: passageOf(r).grants(route),
			Details: map[string]string{"method": r.Method, "path": relay.RawPath(r.URL)},
		}
		if !caller.DelegatedBy.IsZero() {
			entry.Details["delegated_by"] = caller.DelegatedBy.String()
		}
		if call := passageOf(r).mcp; call != nil && len(call.Tools) > 0 {
			entry.Details["tools"] = strings.Join(call.Tools, ",")
		}
		body := &recordedBody{ReadCloser: r.Body, length: r.ContentLength, hash: sha256.New(), entry: entry, write: in.Record}
		if r.ContentLength == 0 {
			if body.finish(true) != nil {
				in.refuse(w, r, http.StatusServiceUnavailable, aitp.ErrUnavailable, "the request could not be recorded; try again")
				return
			}
			next.ServeHTTP(w, r)
			return
		}
		defer func() {
			if err := body.finish(false); err != nil {
				in.Logger.ErrorContext(r.Context(), "a request was not recorded", "peer", caller.Peer, "cause", err.Error())
			}
		}()
		next.ServeHTTP(w, withBody(r, body))
	})
}

// A recordedBody hashes a body as it streams, and holds back its end until the
// record is on disk.
type recordedBody struct {
	io.ReadCloser
	length int64 // or -1
	write  func(audit.Record) error

	mu       sync.Mutex
	hash     hash.Hash
	read     int64
	entry    audit.Record
	finished bool
	err      error
}

func (b *recordedBody) Read(p []byte) (int, error) {
	n, err := b.ReadCloser.Read(p)
	b.mu.Lock()
	late := b.finished && n > 0
	b.hash.Write(p[:n])
	b.read += int64(n)
	whole := b.read == b.length || errors.Is(err, io.EOF)
	b.mu.Unlock()
	if late {
		return 0, http.ErrBodyReadAfterClose // the record does not cover these bytes
	}
	if whole {
		if err := b.finish(true); err != nil {
			return 0, err
		}
	}
	return n, err
}

// finish writes the record, once.
func (b *recordedBody) finish(whole bool) error {
	b.mu.Lock()
	defer b.mu.Unlock()
	if b.finished {
		return b.err
	}
	if b.ReadCloser != nil { // forward auth never sees the body
		b.entry.BodyHash, b.entry.Details["body_bytes"] = hex.EncodeToString(b.hash.Sum(nil)), strconv.FormatInt(b.read, 10)
	}
	if !whole {
		b.entry.Details["body"] = "not read to its end"
	}
	b.finished, b.err = true, b.write(b.entry)
	return b.err
}
