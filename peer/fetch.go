package peer

import (
	"bytes"
	"context"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"time"

	"github.com/aitp-go/aitp"
	"github.com/aitp-go/aitp/denylist"
	"github.com/aitp-go/aitp/manifest"
)

const (
	exchangeTimeout = 15 * time.Second // for one of the protocol's requests, with its body
	maxKeySet       = 1 << 20
	maxReply        = 2 * manifest.MaxSize
)

// A reply is a whole response to one of the protocol's requests.
type reply struct {
	status int
	header http.Header
	body   []byte
}

// exchange sends a GET, or a POST if there is a message. It follows no
// redirect, and bounds the reply's size and time.
func exchange(ctx context.Context, t http.RoundTripper, target string, message []byte, header http.Header, limit int) (reply, error) {
	ctx, cancel := context.WithTimeout(ctx, exchangeTimeout)
	defer cancel()
	method := http.MethodGet
	if message != nil {
		method = http.MethodPost
	}
	request, err := http.NewRequestWithContext(ctx, method, target, bytes.NewReader(message)) //nolint:gosec // the transport guards another party's URL
	if err != nil {
		return reply{}, err
	}
	if header != nil {
		request.Header = header
	}
	// Some issuers answer 406 unless the type of a key set is named.
	if request.Header.Set("Accept", "application/json, application/jwk-set+json"); message != nil {
		request.Header.Set("Content-Type", "application/json")
	}
	response, err := roundTrip(t, request)
	if err != nil {
		return reply{}, fmt.Errorf("%s %.200q: %w", method, target, err)
	}
	defer response.Body.Close()
	body, err := io.ReadAll(io.LimitReader(response.Body, int64(limit)+1))
	if err == nil && len(body) > limit {
		err = fmt.Errorf("the reply is larger than %d bytes", limit)
	}
	if err != nil {
		return reply{}, fmt.Errorf("%s %.200q: %w", method, target, err)
	}
	return reply{response.StatusCode, response.Header, body}, nil
}

func get(ctx context.Context, t http.RoundTripper, target string, limit int) ([]byte, error) {
	r, err := exchange(ctx, t, target, nil, nil, limit)
	if err == nil && r.status != http.StatusOK {
		err = fmt.Errorf("GET %.200q: HTTP status %d", target, r.status)
	}
	return r.body, err
}

// fetch gets a URL that another party supplied. Unless it is a rule's, it must
// be HTTPS, and on a public address or a host that the operator named.
func (n *node) fetch(ctx context.Context, target string, limit int) ([]byte, error) {
	u, err := parseURL(target)
	if err != nil {
		return nil, err
	}
	if n.policy.byOrigin[originOf(u)] != nil {
		l, err := n.link(u)
		if err != nil {
			return nil, err
		}
		return get(ctx, l.transport, target, limit)
	}
	if u.Scheme != "https" {
		return nil, fmt.Errorf("%.200q is not an https URL", target)
	}
	return get(ctx, n.guarded, target, limit)
}

// currentManifest returns the origin's manifest, from the cache unless refetch.
func (l *link) currentManifest(ctx context.Context, refetch bool) (*manifest.Manifest, error) {
	l.mu.Lock()
	m := l.manifest
	l.mu.Unlock()
	if m != nil && !refetch && m.Fresh(l.Now()) == nil {
		return m, nil
	}
	document, err := get(ctx, l.transport, l.origin+manifest.Path, manifest.MaxSize)
	if err != nil && aitp.CodeOf(err) == "" {
		err = &aitp.Error{Code: aitp.ErrManifestNotFound, Cause: err}
	}
	if err != nil {
		return nil, err
	}
	if m, err = manifest.Verify(document, l.Now(), l.Revisions...); err != nil {
		return nil, fmt.Errorf("%s: %w", l.origin, err)
	}
	// Otherwise anyone could serve another agent's manifest, and be sent the
	// tokens that it issues. A rule's URL is the operator's word instead.
	if endpoint, err := url.Parse(m.Claims().Endpoint); l.rule == nil && (err != nil || originOf(endpoint) != l.origin) {
		return nil, aitp.Errorf(aitp.ErrPeerMismatch, "%s serves the manifest of an agent that lives elsewhere; if that is right, put this URL in the rule for %s", l.origin, m.AID())
	}
	l.remember(m)
	return m, nil
}

func (l *link) remember(m *manifest.Manifest) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.manifest = m
}

// own moves a URL under the agent's advertised origin to the origin that we
// call it at, which may be a tunnel or an internal name. It reports whether
// target was such a URL.
func (l *link) own(m *manifest.Manifest, target string) (string, bool) {
	u, err := url.Parse(target)
	endpoint, endpointErr := url.Parse(m.Claims().Endpoint)
	if err != nil || endpointErr != nil || originOf(u) != originOf(endpoint) {
		return target, false
	}
	return l.origin + u.RequestURI(), true
}

// currentList fetches the agent's revocation list, and returns the newest one
// that is genuine and fresh, or nil.
func (l *link) currentList(ctx context.Context, m *manifest.Manifest) *denylist.List {
	fetched, err := l.fetchList(ctx, m)
	if err != nil {
		l.Logger.WarnContext(ctx, "a revocation list could not be had", "aid", m.AID().String(), "cause", err.Error())
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	if !l.Revocation.Usable(l.list, m.AID(), l.Now()) {
		l.list = nil
	}
	l.list = denylist.Newer(l.list, fetched)
	return l.list
}

func (l *link) fetchList(ctx context.Context, m *manifest.Manifest) (*denylist.List, error) {
	target := m.Link(manifest.RevocationListKey)
	if target == "" {
		return nil, fmt.Errorf("the manifest has no %s", manifest.RevocationListKey)
	}
	limit := denylist.MaxListSize
	if l.stranger {
		limit = referenceListLimit
	}
	var document []byte
	var err error
	if target, own := l.own(m, target); own {
		document, err = get(ctx, l.transport, target, limit)
	} else {
		document, err = l.fetch(ctx, target, limit)
	}
	if err != nil {
		return nil, err
	}
	list, err := denylist.Verify(document, m.PublicKey(), m.Claims().Revision)
	if err == nil && !l.Revocation.Usable(list, m.AID(), l.Now()) {
		c := list.Claims()
		return nil, fmt.Errorf("the list is not fresh by this peer's clock: it was published at %s, and expires at %s",
			c.Published.UTC().Format(time.RFC3339), c.Expires.UTC().Format(time.RFC3339))
	}
	return list, err
}
