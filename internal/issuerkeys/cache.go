// Package issuerkeys finds and caches the keys of OIDC issuers
// (RFC-AITP-0007 §2).
package issuerkeys

import (
	"context"
	"crypto"
	"errors"
	"sync"
	"time"
)

const (
	// A JWT with an unknown key ID causes a fetch at most this often, so an
	// issuer's rotation works and a flood fetches nothing more.
	unknownKeyPause = 30 * time.Second
	failurePause    = 5 * time.Second
	fetchTimeout    = 10 * time.Second
)

// Options say how to resolve.
type Options struct {
	Get     func(ctx context.Context, url string) ([]byte, error)
	Now     func() time.Time
	TTL     time.Duration
	Offline bool // never fetch, and use expired keys
	// Lenient answers a failed refresh with every key that is still valid,
	// whatever its ID, and reports that as degraded.
	Lenient bool
}

// A Cache holds the keys of trusted issuers; callers ask about no others. The
// zero value is empty.
type Cache struct {
	mu      sync.Mutex
	issuers map[string]*issuer
}

type issuer struct {
	keys             []key
	fetched, stated  time.Time     // stated is the issuer's own expiry, or zero
	fetching         chan struct{} // closed when the fetch in flight ends
	err              error         // of the last fetch
	failed, searched time.Time     // the last failure, and the last fetch for an unknown ID
}

type key struct {
	id     string
	public crypto.PublicKey
}

// Keys returns the issuer's keys that have this ID, or all if it is "". A
// valid cached key is returned at once, whatever a refresh is doing.
func (c *Cache) Keys(ctx context.Context, url, id string, o Options) (keys []crypto.PublicKey, degraded bool, err error) {
	keys, fetching := c.cached(url, id, o)
	if len(keys) > 0 {
		return keys, false, nil
	}
	if o.Offline {
		return nil, false, errors.New("none is pinned or cached, and offline mode forbids fetching")
	}
	if fetching != nil {
		select {
		case <-fetching:
		case <-ctx.Done():
			return nil, false, ctx.Err()
		}
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	i := c.issuers[url]
	if keys = i.valid(id, o); len(keys) > 0 || i.err == nil {
		return keys, false, nil
	}
	if keys = i.valid("", o); len(keys) > 0 && o.Lenient {
		return keys, true, nil
	}
	return nil, false, i.err
}

// cached looks in the cache, and starts a fetch if one is due.
func (c *Cache) cached(url, id string, o Options) ([]crypto.PublicKey, chan struct{}) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.issuers == nil {
		c.issuers = map[string]*issuer{}
	}
	i := c.issuers[url]
	if i == nil {
		i = &issuer{}
		c.issuers[url] = i
	}
	keys, now, expires := i.valid(id, o), o.Now(), i.expires(o)
	aging := now.After(expires.Add(-expires.Sub(i.fetched)/4)) || now.Before(i.fetched)
	unknown := len(keys) == 0 && now.Sub(i.searched).Abs() >= unknownKeyPause
	if !o.Offline && i.fetching == nil && now.Sub(i.failed).Abs() >= failurePause && (aging || unknown) {
		if !aging {
			i.searched = now
		}
		i.fetching = make(chan struct{})
		go c.refresh(i, url, o)
	}
	return keys, i.fetching
}

func (c *Cache) refresh(i *issuer, url string, o Options) {
	ctx, cancel := context.WithTimeout(context.Background(), fetchTimeout)
	defer cancel()
	keys, stated, err := fetch(ctx, url, o)
	c.mu.Lock()
	defer c.mu.Unlock()
	if i.err = err; err == nil {
		i.keys, i.fetched, i.stated = keys, o.Now(), stated
	} else {
		i.failed = o.Now()
	}
	close(i.fetching)
	i.fetching = nil
}

// expires goes by the TTL as it is now, so that shortening it ends cached keys.
func (i *issuer) expires(o Options) time.Time {
	expires := i.fetched.Add(o.TTL)
	if !i.stated.IsZero() && i.stated.Before(expires) {
		return i.stated
	}
	return expires
}

func (i *issuer) valid(id string, o Options) (keys []crypto.PublicKey) {
	if !o.Offline && !i.expires(o).After(o.Now()) {
		return nil
	}
	for _, k := range i.keys {
		if id == "" || k.id == id {
			keys = append(keys, k.public)
		}
	}
	return keys
}

// Oldest returns when the keys that were fetched longest ago were, or the zero
// time if none were.
func (c *Cache) Oldest() (oldest time.Time) {
	c.mu.Lock()
	defer c.mu.Unlock()
	for _, i := range c.issuers {
		if !i.fetched.IsZero() && (oldest.IsZero() || i.fetched.Before(oldest)) {
			oldest = i.fetched
		}
	}
	return oldest
}
