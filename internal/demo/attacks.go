package demo

import (
	"bytes"
	"cmp"
	"context"
	"crypto/rand"
	"crypto/tls"
	"crypto/x509"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/http"
	"time"

	"github.com/aitp-go/aitp"
	"github.com/aitp-go/aitp/aid"
	"github.com/aitp-go/aitp/internal/wire"
	"github.com/aitp-go/aitp/tct"
)

// An attacker has its own key, and everything that crossed the wire.
type attacker struct {
	*stage
	key    *aid.Key
	client *http.Client
	token  *tct.Token
}

func (s *stage) attack(ctx context.Context, token *tct.Token) error {
	a, err := s.newAttacker(token)
	if err != nil {
		return err
	}
	s.say("\nWhat is refused")
	var wrong []error
	for _, attempt := range []struct {
		what string
		want aitp.Code
		try  func(context.Context) error
	}{
		{"a replay of the captured HELLO", aitp.ErrReplayDetected, a.replay},
		{"the stolen token, with the thief's own key", aitp.ErrPoPResponseInvalid, a.useStolenToken},
		{"a swapped manifest, naming the thief's key", aitp.ErrManifestPoPFailed, a.swapKey},
		{"the planner's DELETE, which was not granted", aitp.ErrPolicyViolation, s.exceedGrant},
	} {
		err := attempt.try(ctx)
		s.say("  %-44s  %s", attempt.what, cmp.Or(aitp.CodeOf(err), "NOT REFUSED"))
		if aitp.CodeOf(err) != attempt.want {
			wrong = append(wrong, errors.Join(fmt.Errorf("%s: expected %w", attempt.what, attempt.want), err))
		}
	}
	return errors.Join(wrong...)
}

func (s *stage) newAttacker(token *tct.Token) (*attacker, error) {
	key, err := aid.Generate(aid.Ed25519)
	if err != nil {
		return nil, err
	}
	served, err := s.calendar.Server(nil).TLSConfig.GetCertificate(nil)
	if err != nil {
		return nil, err
	}
	roots := x509.NewCertPool()
	roots.AddCert(served.Leaf)
	transport := &http.Transport{TLSClientConfig: &tls.Config{RootCAs: roots, MinVersion: tls.VersionTLS13}}
	return &attacker{s, key, &http.Client{Transport: transport}, token}, nil
}

func (a *attacker) replay(ctx context.Context) error {
	hello := a.exchanges()[1]
	return refusal(send(ctx, a.client, http.MethodPost, a.url+hello.path, http.Header{"Content-Type": {"application/json"}}, hello.request))
}

// useStolenToken presents the token, and answers the challenge as well as a
// thief can.
func (a *attacker) useStolenToken(ctx context.Context) error {
	header := http.Header{"X-Aitp-Tct": {a.token.Encoded()}}
	got, err := send(ctx, a.client, http.MethodGet, a.url+"/events", header, nil)
	if err != nil || got.status == http.StatusOK {
		return err
	}
	challenge, _ := wire.Decode(got.header.Get("X-Aitp-Pop-Challenge")) // Respond refuses a bad one
	response, err := a.token.Possession().Respond(a.key, challenge, time.Now(), rand.Reader)
	if err != nil {
		return err
	}
	header.Set("X-Aitp-Pop-Response", wire.Encode(response))
	return refusal(send(ctx, a.client, http.MethodGet, a.url+"/events", header, nil))
}

func (a *attacker) swapKey(ctx context.Context) error {
	genuine := a.exchanges()[0].reply
	a.swapManifest(bytes.ReplaceAll(genuine, []byte(a.calendar.AID().Identifier()), []byte(a.key.AID().Identifier())))
	defer a.swapManifest(nil)
	planner, err := a.freshPlanner()
	if err == nil {
		_, err = planner.Handshake(ctx, a.url)
	}
	return err
}

func (s *stage) exceedGrant(ctx context.Context) error {
	return refusal(send(ctx, s.planner.Client(), http.MethodDelete, s.url+"/events", nil, nil))
}

type answer struct {
	status int
	header http.Header
	body   []byte
}

func send(ctx context.Context, client *http.Client, method, url string, header http.Header, body []byte) (answer, error) {
	request, err := http.NewRequestWithContext(ctx, method, url, bytes.NewReader(body))
	if err != nil {
		return answer{}, err
	}
	if header != nil {
		request.Header = header
	}
	response, err := client.Do(request)
	if err != nil {
		return answer{}, err
	}
	defer response.Body.Close()
	reply, err := io.ReadAll(response.Body)
	return answer{response.StatusCode, response.Header, reply}, err
}

// refusal returns the code in an answer as an error, or nil if it succeeded.
func refusal(got answer, err error) error {
	if err != nil || got.status == http.StatusOK {
		return err
	}
	var body struct{ Error, Payload struct{ Code aitp.Code } }
	if err := json.Unmarshal(got.body, &body); err != nil {
		return fmt.Errorf("HTTP %d: %w", got.status, err)
	}
	return cmp.Or(body.Error.Code, body.Payload.Code)
}
