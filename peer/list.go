package peer

import (
	"cmp"
	"context"
	"net/http"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/aitp-go/aitp"
	"github.com/aitp-go/aitp/aid"
	"github.com/aitp-go/aitp/denylist"
	"github.com/aitp-go/aitp/internal/wire"
)

const (
	listLifetime = 10 * time.Minute
	listResign   = time.Minute            // even with no change, so that holders find it fresh
	listRescan   = 500 * time.Millisecond // for what other replicas revoked
	// recordsPerRescan slows the rescans of a large ledger, so that strangers who
	// poll the list cannot keep a core busy.
	recordsPerRescan = 20_000
	// referenceListLimit is the most that the reference implementation fetches.
	referenceListLimit = 1 << 20
)

// listCache holds the signed lists, so that anyone may ask as often as they like.
type listCache struct {
	changed atomic.Bool // a revocation was made here
	signing sync.Mutex  // taken before mu

	mu      sync.Mutex
	scanned time.Time
	pause   time.Duration // until the next scan
	entries map[aid.AID][]denylist.Entry
	signed  map[listKey]signedList
}

type listKey struct {
	issuer   aid.AID
	revision aitp.Revision
}

type signedList struct {
	entries   []denylist.Entry
	published time.Time
	document  []byte
}

// serveList is RFC-AITP-0008 §1.5. The query may choose another of the peer's
// revisions, or one of its previous keys.
func (n *node) serveList(w http.ResponseWriter, r *http.Request) {
	query, key := r.URL.Query(), n.key
	if query.Has("issuer") {
		name, _ := aid.ParseName(query.Get("issuer")) // a bad name matches no key
		key = n.keyOf(name.AID)
	}
	rev := cmp.Or(aitp.Revision(query.Get("revision")), n.Revisions[0])
	if key == nil || !slices.Contains(n.Revisions, rev) || !wire.Allows(rev, aid.Name{AID: key.AID()}) {
		http.NotFound(w, r)
		return
	}
	document, err := n.list(r.Context(), key, rev)
	if err != nil {
		writeError(w, http.StatusServiceUnavailable, err)
		return
	}
	w.Header().Set("Cache-Control", "no-cache")
	writeJSON(w, http.StatusOK, document)
}

// list returns a signed list with every revocation. If the signer is slow or
// failing, the old one serves until it lacks an entry or expires.
func (n *node) list(ctx context.Context, key *aid.Key, rev aitp.Revision) ([]byte, error) {
	c, name := &n.lists, listKey{key.AID(), rev}
	entries, old, err := n.lookUpList(ctx, name)
	if err != nil || old.serves(entries, n.Now(), listResign) {
		return old.document, err
	}
	if !takeTurn(&c.signing, old.serves(entries, n.Now(), listLifetime)) {
		return old.document, nil
	}
	defer c.signing.Unlock()
	now := n.Now()
	if entries, old, err = n.lookUpList(ctx, name); err != nil || old.serves(entries, now, listResign) {
		return old.document, err
	}
	document, err := denylist.Sign(key, denylist.Claims{Revision: rev, Published: now, Expires: now.Add(listLifetime), Entries: entries})
	if err != nil {
		if old.serves(entries, now, listLifetime) {
			return old.document, nil
		}
		return nil, err
	}
	if len(document) > referenceListLimit {
		n.Logger.WarnContext(ctx, "the revocation list is over 1 MiB, which the reference implementation will not fetch; shorter tokens keep it small",
			"entries", len(entries), "bytes", len(document))
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.signed == nil {
		c.signed = map[listKey]signedList{}
	}
	c.signed[name] = signedList{entries, now, document}
	return document, nil
}

// lookUpList returns what a list must hold now, and the one that was signed last.
func (n *node) lookUpList(ctx context.Context, name listKey) ([]denylist.Entry, signedList, error) {
	c := &n.lists
	c.mu.Lock()
	defer c.mu.Unlock()
	if now := n.Now(); c.changed.Swap(false) || now.Sub(c.scanned).Abs() >= c.pause {
		records, err := n.store.Issued.All(ctx)
		if err != nil {
			c.changed.Store(true)
			return nil, signedList{}, unavailable(err)
		}
		c.entries, c.scanned = revokedEntries(records, now), now
		c.pause = listRescan * time.Duration(max(1, len(records)/recordsPerRescan))
	}
	return c.entries[name.issuer], c.signed[name], nil
}

// serves reports whether the list has just these entries, and is young enough.
func (l signedList) serves(entries []denylist.Entry, now time.Time, maxAge time.Duration) bool {
	sameID := func(a, b denylist.Entry) bool { return a.ID == b.ID }
	return now.Sub(l.published).Abs() < maxAge && slices.EqualFunc(entries, l.entries, sameID)
}

// revokedEntries lists, by issuer, the unexpired tokens that are revoked or
// whose source is.
func revokedEntries(records []*denylist.Record, now time.Time) map[aid.AID][]denylist.Entry {
	revokedAt := map[string]time.Time{}
	for _, r := range records {
		if !r.Revoked.IsZero() {
			revokedAt[r.ID] = r.Revoked
		}
	}
	entries := map[aid.AID][]denylist.Entry{}
	for _, r := range records {
		if at := cmp.Or(revokedAt[r.ID], revokedAt[r.Source]); !at.IsZero() && r.Expires.After(now) {
			entries[r.Issuer] = append(entries[r.Issuer], denylist.Entry{ID: r.ID, Revoked: at})
		}
	}
	for _, list := range entries {
		slices.SortFunc(list, func(a, b denylist.Entry) int { return cmp.Compare(a.ID, b.ID) })
	}
	return entries
}
