package peer

import (
	"context"
	"crypto/rand"
	"io"
	"net/http"
	"strings"

	"github.com/aitp-go/aitp"
	"github.com/aitp-go/aitp/internal/wire"
	"github.com/aitp-go/aitp/tct"
)

// maxAnswers bounds the challenges that one request answers with one token. A
// second can be needed if the first was lost in a restart.
const maxAnswers = 2

// Client returns a client that authenticates every request as this peer. It
// shakes hands when it must, proves its key, and renews ahead of expiry. It
// calls only agents that a rule trusts, and follows no redirect.
//
// A request is sent again only if it was refused before any handler saw it, or
// by net/http if an HTTP/2 server resets it with PROTOCOL_ERROR.
func (p *Peer) Client() *http.Client { return p.client("") }

// DelegatedClient is [Peer.Client] with the grants of a delegation that this
// peer was given, at the agent that the delegation is for.
func (p *Peer) DelegatedClient(delegation string) *http.Client {
	if delegation = strings.TrimSpace(delegation); delegation == "" {
		delegation = " " // refused as a delegation, rather than taken for none
	}
	return p.client(delegation)
}

func (p *Peer) client(delegation string) *http.Client {
	return &http.Client{
		Transport:     transport{p, delegation},
		CheckRedirect: func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse },
	}
}

// Handshake shakes hands afresh with the agent at url, and returns its token.
// [Peer.Client] does this by itself, and will use this token.
func (p *Peer) Handshake(ctx context.Context, url string) (*tct.Token, error) {
	l, err := p.current.Load().linkTo(url)
	if err != nil {
		return nil, err
	}
	s := l.slot("")
	s.refill() // the application wants this token, and the other agent did not cause it
	h, err := s.acquire(ctx, func(*held) bool { return false })
	if err != nil {
		return nil, err
	}
	return h.token, nil
}

type transport struct {
	peer       *Peer
	delegation string
}

// CloseIdleConnections serves [http.Client.CloseIdleConnections].
func (t transport) CloseIdleConnections() { t.peer.current.Load().closeIdle() }

func (t transport) RoundTrip(r *http.Request) (*http.Response, error) {
	body, err := newBody(r)
	if err != nil {
		return nil, err
	}
	defer body.closeUnsent()
	l, err := t.peer.current.Load().link(r.URL)
	if err != nil {
		return nil, err
	}
	s := l.slot(t.delegation)
	h, err := s.acquire(r.Context(), nil)
	if err != nil {
		return nil, err
	}
	response, err := l.send(r, body, h.token)
	if err != nil || !s.newTokenHelps(response, h.token) || !body.sendable() {
		return response, err
	}
	discard(response)
	refused := h.token.ID()
	if h, err = s.acquire(r.Context(), func(h *held) bool { return h.token.ID() != refused }); err != nil {
		return nil, err
	}
	return l.send(r, body, h.token)
}

// newTokenHelps reports whether the issuer turned this very token away before
// acting on the request. A missing grant counts only if we would ask for it.
func (s *slot) newTokenHelps(response *http.Response, token *tct.Token) bool {
	if marker := response.Header.Get(retryHeader); marker == "" || marker != fingerprint(token.Encoded()) {
		return false
	}
	if response.StatusCode != http.StatusForbidden {
		return response.StatusCode == http.StatusUnauthorized
	}
	s.state.Lock()
	defer s.state.Unlock()
	if s.held == nil {
		return true
	}
	rule := s.policy.match(s.held.issuer)
	return rule != nil && rule.Request == nil && !s.held.issuer.Degraded
}

// send makes a request with one token, and answers its issuer's challenges.
func (l *link) send(r *http.Request, body *body, token *tct.Token) (*http.Response, error) {
	var answer string
	if body.once {
		// The body can be sent only once, so settle the token and the proof first.
		response, err := l.preflight(r, token)
		if err != nil || response.Header.Get(retryHeader) != "" {
			return response, err
		}
		discard(response)
		answer, _ = l.answer(token.Possession(), response.Header.Get(challengeHeader)) // another implementation sends none
	}
	for answers := 0; ; answers++ {
		out, err := body.request(r)
		if err != nil {
			return nil, err
		}
		out.Header.Set(tokenHeader, token.Encoded())
		if out.Header.Del(responseHeader); answer != "" {
			out.Header.Set(responseHeader, answer)
		}
		response, err := roundTrip(l.transport, out)
		if err != nil {
			return nil, err
		}
		challenge := response.Header.Get(challengeHeader)
		if response.StatusCode != http.StatusUnauthorized || challenge == "" || answers == maxAnswers || !body.sendable() {
			return response, nil
		}
		if answer, err = l.answer(token.Possession(), challenge); aitp.CodeOf(err) == aitp.ErrPoPChallengeInvalid {
			return response, nil // not our issuer's, so perhaps relayed by a handler that has run
		}
		if discard(response); err != nil {
			return nil, err
		}
	}
}

func (l *link) preflight(r *http.Request, token *tct.Token) (*http.Response, error) {
	request, err := http.NewRequestWithContext(r.Context(), http.MethodGet, l.origin+challengePath, nil) //nolint:gosec // the origin that the application is calling
	if err != nil {
		return nil, err
	}
	request.Header.Set(tokenHeader, token.Encoded())
	return roundTrip(l.transport, request)
}

// answer turns a challenge header into a response header.
func (n *node) answer(claim tct.Possession, header string) (string, error) {
	challenge, ok := wire.Decode(header)
	if !ok {
		return "", aitp.Errorf(aitp.ErrPoPChallengeInvalid, "the challenge is not base64url")
	}
	response, err := claim.Respond(n.key, challenge, n.Now(), rand.Reader)
	return wire.Encode(response), err
}

// discard reads a refusal's short body, so that its connection can be reused.
func discard(response *http.Response) {
	const longestRefusal = 4 << 10
	if 0 <= response.ContentLength && response.ContentLength <= longestRefusal {
		_, _ = io.Copy(io.Discard, response.Body) // a failure costs only the connection
	}
	response.Body.Close()
}
