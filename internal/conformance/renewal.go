package conformance

import (
	"cmp"
	"context"
	"crypto/rand"
	"encoding/json"
	"slices"
	"time"

	"github.com/aitp-go/aitp/denylist"
	"github.com/aitp-go/aitp/ext/renewal"
	"github.com/aitp-go/aitp/handshake"
	"github.com/aitp-go/aitp/internal/conformance/mint"
	"github.com/aitp-go/aitp/tct"
)

type renewInput struct {
	Request  json.RawMessage `json:"renewal_request"`
	Manifest summary         `json:"issuer_manifest"`
	Revoked  []string        `json:"issuer_deny_list"`
	Policy   struct {
		Lifetime int64 `json:"renewal_ttl_secs"`
		Voucher  bool  `json:"mint_grant_voucher"`
	} `json:"issuer_policy"`
}

// renewed is what an issuer's reply holds.
type renewed struct {
	Claims   json.RawMessage `json:"renewed_tct_claims"`
	NewID    bool            `json:"renewed_jti_differs"`
	Response struct {
		Type   string     `json:"message_type"`
		Sender senderView `json:"sender"`
		Echo   string     `json:"pop_nonce_echo"`
	} `json:"response"`
}

// renew is RFC-AITP-0013 §4, for an issuer that would grant all that it offers.
func (s *subject) renew(in renewInput) (result, error) {
	if err := present("renewal_request", in.Request); err != nil {
		return result{}, err
	}
	key, err := s.self(mint.AgentA.String())
	if err != nil {
		return result{}, err
	}
	own, err := s.expand(in.Manifest, key.String())
	if err != nil {
		return result{}, err
	}
	lifetime := cmp.Or(time.Duration(in.Policy.Lifetime)*time.Second, handshake.DefaultTokenLifetime)
	reply, _, err := renewal.Issuer{
		Key: key, Manifest: own, Rand: rand.Reader,
		Revoked: func(id string) (bool, error) { return slices.Contains(in.Revoked, id), nil },
		Policy: func(*tct.Token) (renewal.Terms, error) {
			return renewal.Terms{Grants: in.Manifest.Offered, Expires: s.now.Add(lifetime), Delegable: in.Policy.Voucher}, nil
		},
		Record: func(t *tct.Token) error {
			return s.renewals.Put(context.Background(), denylist.Record{ID: t.ID(), Issued: t.Issued(), Expires: t.Expires()})
		},
	}.Renew(in.Request, s.now)
	if err != nil {
		return result{}, err
	}
	e, current := peek[envelopeView](reply), peekToken(peek[members](in.Request)["current_tct"])
	r := &renewed{Claims: claimsOf(peek[string](e.Payload.Token)), NewID: e.Payload.token().ID != current.ID}
	r.Response.Type, r.Response.Sender, r.Response.Echo = e.Type, e.Sender, e.Payload.Echo
	return result{Grants: e.Payload.token().Grants, renewed: r}, nil
}

type renewalReplyInput struct {
	Current  json.RawMessage `json:"current_tct"`
	Sent     string          `json:"sent_pop_nonce"`
	Envelope json.RawMessage `json:"envelope"`
	Manifest summary         `json:"issuer_manifest"`
}

// verifyRenewal is RFC-AITP-0013 §6.1, after a real request.
func (s *subject) verifyRenewal(in renewalReplyInput) (result, error) {
	if err := present("envelope", in.Envelope); err != nil {
		return result{}, err
	}
	claims := peekToken(in.Current)
	issuer, err := s.expand(in.Manifest, claims.Issuer)
	if err != nil {
		return result{}, err
	}
	key, err := s.self(claims.Subject)
	if err != nil {
		return result{}, err
	}
	nonce, err := ownNonce(in.Sent, peek[envelopeView](in.Envelope).Payload.Echo)
	if err != nil {
		return result{}, err
	}
	current, err := tct.Verify(peek[string](in.Current), tct.Expect{Revision: s.revision, Issuer: issuer.PublicKey(), Holder: key.AID(), Now: s.now})
	if err != nil {
		return result{}, cannotRun("current_tct: %v", err)
	}
	request, _, err := renewal.Start(key, current, drawing(nonce))
	if err != nil {
		return result{}, cannotRun("starting the renewal: %v", err)
	}
	token, err := request.Finish(in.Envelope, issuer, s.now)
	if err != nil {
		return result{}, err
	}
	return result{Grants: token.Grants()}, nil
}
