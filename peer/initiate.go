package peer

import (
	"bytes"
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"net/http"
	"net/netip"
	"net/url"
	"strings"
	"time"

	"github.com/aitp-go/aitp"
	"github.com/aitp-go/aitp/handshake"
	"github.com/aitp-go/aitp/identity"
	"github.com/aitp-go/aitp/manifest"
)

// obtain gets a new token by handshake, or by redeeming a delegation. If that
// fails and the manifest has changed meanwhile, as after a rotation, it tries
// once more.
func (l *link) obtain(ctx context.Context, delegation string, refetch bool) (*held, error) {
	attempt := l.shakeFromAnywhere
	if delegation != "" {
		attempt = func(ctx context.Context, m *manifest.Manifest) (*held, error) { return l.present(ctx, m, delegation) }
	}
	m, err := l.currentManifest(ctx, refetch)
	if err != nil {
		return nil, err
	}
	h, err := attempt(ctx, m)
	if _, busy := errors.AsType[busyError](err); err == nil || busy {
		return h, err
	}
	if newer, fetchErr := l.currentManifest(ctx, true); fetchErr == nil && !bytes.Equal(m.Inline(), newer.Inline()) {
		return attempt(ctx, newer)
	}
	return nil, err
}

// shakeFromAnywhere serves a peer whose own URL is on loopback, as on a
// developer's machine. The reference implementation refuses a manifest with
// URLs that it cannot reach, and accepts one with none.
func (l *link) shakeFromAnywhere(ctx context.Context, m *manifest.Manifest) (*held, error) {
	a, err := l.initiator(m)
	if err != nil {
		return nil, err
	}
	h, err := l.shake(ctx, a, m)
	if code := aitp.CodeOf(err); !l.onLoopback || code != aitp.ErrManifestInvalid && code != aitp.ErrTCTRevoked {
		return h, err
	}
	claims := a.Manifest.Claims()
	claims.Endpoint, claims.Extensions = noListener+helloPath, nil
	if a.Manifest, err = manifest.Sign(l.key, claims, rand.Reader); err != nil {
		return nil, err
	}
	return l.shake(ctx, a, m)
}

// shake runs a handshake as its initiator.
func (l *link) shake(ctx context.Context, a *handshake.Agent, m *manifest.Manifest) (*held, error) {
	start := time.Now()
	initiator, hello, err := a.Start(ctx, m)
	if err != nil {
		return nil, err
	}
	endpoint := l.endpoint(m)
	ack, err := l.post(ctx, m, endpoint, hello, nil)
	if err != nil {
		return nil, err
	}
	commit, result, err := initiator.Commit(ctx, ack.body)
	if err != nil {
		return nil, err
	}
	l.slot("").charge()
	if err := l.record(ctx, l.recordOf(result.Issued, result.Peer), netip.Addr{}); err != nil {
		return nil, err
	}
	target, header := commitTarget(endpoint, ack.header)
	if ack, err = l.post(ctx, m, target, commit, header); err != nil {
		return nil, err
	}
	if result, err = initiator.Finish(ack.body); err != nil {
		return nil, err
	}
	l.remember(initiator.Peer())
	l.note(ctx, Event{Kind: Shook, AID: m.AID(), Peer: l.ruleName(result.Peer), Duration: time.Since(start)})
	return &held{token: result.Received, manifest: initiator.Peer(), issuer: result.Peer, checked: l.Now()}, nil
}

// initiator returns our side of a handshake with the agent of m, if a rule
// could trust it here. Nothing is sent to one that could not be.
func (l *link) initiator(m *manifest.Manifest) (*handshake.Agent, error) {
	switch rule := l.policy.expect(m); {
	case l.rule != nil && rule != l.rule:
		return nil, l.mismatch(claimed(m))
	case rule == nil:
		return nil, aitp.Errorf(aitp.ErrIdentityFailed, "no rule trusts %s, which answers at %s", m.AID(), l.origin)
	}
	shared, err := l.agent(m.Claims().Revision)
	if err != nil {
		return nil, err
	}
	a := *shared
	a.Policy = func(id identity.Identity) handshake.Allowance {
		if !l.trusts(id) {
			return handshake.Allowance{}
		}
		return l.allowance(id)
	}
	return &a, nil
}

// trusts reports whether an identity is one that may answer at this origin.
func (l *link) trusts(id identity.Identity) bool {
	rule := l.policy.match(id)
	return rule != nil && (l.rule == nil || l.rule == rule)
}

// endpoint is where HELLO goes: always to the origin that the token will.
func (l *link) endpoint(m *manifest.Manifest) string {
	endpoint, _ := l.own(m, m.Claims().Endpoint)
	if strings.HasSuffix(endpoint, "/") {
		endpoint += "hello"
	}
	return endpoint
}

// commitTarget follows the reference implementation if the responder named a
// session, and otherwise the RFC, which has one endpoint.
func commitTarget(endpoint string, ack http.Header) (string, http.Header) {
	session := ack.Get(sessionHeader)
	u, err := url.Parse(endpoint)
	if session == "" || err != nil {
		return endpoint, nil
	}
	return u.ResolveReference(&url.URL{Path: "commit"}).String(), http.Header{sessionHeader: {session}}
}

// post sends a message to the agent of m. Any refusal is an error, beside which
// the reply is returned too.
func (l *link) post(ctx context.Context, m *manifest.Manifest, target string, message []byte, header http.Header) (reply, error) {
	r, err := exchange(ctx, l.transport, target, message, header, maxReply)
	if err != nil {
		return reply{}, fmt.Errorf("the agent could not be reached: %w", err)
	}
	return r, l.refusal(r, m.PublicKey())
}
