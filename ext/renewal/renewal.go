// Package renewal replaces a token in one round trip, without a handshake
// (RFC-AITP-0013, a draft).
//
// The holder calls [Start], posts the request to the URL under [ManifestKey] in
// the issuer's manifest, and hands the reply to [Request.Finish]. The issuer
// answers with [Issuer.Renew]. Renewal proves the holder's key again, but not
// its identity, so the issuer's policy must bound how long it goes on.
package renewal

import (
	"io"
	"slices"
	"strings"
	"time"

	"github.com/aitp-go/aitp"
	"github.com/aitp-go/aitp/aid"
	"github.com/aitp-go/aitp/internal/wire"
	"github.com/aitp-go/aitp/manifest"
	"github.com/aitp-go/aitp/tct"
)

// ManifestKey is the manifest extension that holds the URL to renew at. Without
// it, shake hands again.
const ManifestKey = "rfc-aitp-0005.renew_uri"

// maxMessage leaves room for the largest token and its voucher.
const maxMessage = 2*wire.MaxArtefact + 4<<10

// proofInput is RFC-AITP-0013 §3.1.
func proofInput(current *tct.Token, nonce wire.Nonce) []byte {
	return slices.Concat([]byte("aitp-renewal-pop-v1\x00"+current.IssuerName().String()+"\x00"+current.ID()+"\x00"), nonce[:])
}

// A Request is a renewal that is waiting for its reply.
type Request struct {
	current *tct.Token
	nonce   *wire.Nonce // behind a pointer, where no formatting verb reaches it
}

// Start begins the renewal of a token that key's owner holds, and returns the
// JSON to post (RFC-AITP-0013 §3). Keep that out of logs.
func Start(key *aid.Key, current *tct.Token, random io.Reader) (*Request, []byte, error) {
	switch {
	case current.Revision() != aitp.V03:
		return nil, nil, aitp.Errorf(aitp.ErrUnknownVersion, "renewal needs %s, and the token is %s", aitp.V03, current.Revision())
	case current.Subject() != key.AID():
		return nil, nil, aitp.Errorf(aitp.ErrAudienceMismatch, "the token is not for %s", key.AID())
	}
	nonce, err := wire.NewNonce(random)
	if err != nil {
		return nil, nil, err
	}
	signature, err := wire.Sign(key, proofInput(current, nonce))
	if err != nil {
		return nil, nil, err
	}
	body := wire.Build(wire.String("current_tct", current.Encoded()), wire.String("pop_nonce", nonce.Encode()), signature.As("pop_signature"))
	return &Request{current: current, nonce: &nonce}, body, nil
}

// Finish checks the issuer's reply (RFC-AITP-0013 §6.1), and returns the renewed
// token. A signed refusal becomes an error with its code. The echoed nonce does
// the work of a replay list.
func (r *Request) Finish(reply []byte, issuer *manifest.Manifest, now time.Time) (*tct.Token, error) {
	e, err := r.open(reply, now)
	if err != nil {
		return nil, err
	}
	if e.Type == wire.Failure {
		return nil, refusal(e)
	}
	encoded, voucher, err := r.read(e)
	if err != nil {
		return nil, err
	}
	if issuer.AID() != r.current.Issuer() {
		return nil, aitp.Errorf(aitp.ErrPeerMismatch, "the manifest is not of the token's issuer")
	}
	renewed, err := tct.Verify(encoded, tct.Expect{
		Revision: aitp.V03, Issuer: issuer.PublicKey(), Holder: r.current.Subject(), Now: now,
		ManifestExpires: issuer.Claims().Expires, Voucher: voucher,
	})
	if err != nil {
		return nil, err
	}
	if excess, found := wire.Excess(renewed.Grants(), r.current.Grants()); found {
		return nil, aitp.Errorf(aitp.ErrGrantOverflow, "the renewed token adds %.100q", excess)
	}
	return renewed, nil
}

// open is steps 1 and 2.
func (r *Request) open(reply []byte, now time.Time) (*wire.Envelope, error) {
	if len(reply) > maxMessage {
		return nil, aitp.Errorf(aitp.ErrInvalidEnvelope, "the reply is larger than %d bytes", maxMessage)
	}
	e, err := wire.ParseEnvelope(reply, aitp.V03)
	if err != nil {
		return nil, err
	}
	if err := wire.CheckTime(e.Time, now, wire.Window); err != nil {
		return nil, err
	}
	sender, err := e.Sender.AID.PublicKey()
	if err != nil {
		return nil, aitp.Errorf(aitp.ErrInvalidEnvelope, "the sender: %w", err)
	}
	switch err := e.Verify(sender); {
	case err != nil:
		return nil, err
	case e.Type != wire.Token && e.Type != wire.Failure:
		return nil, aitp.Errorf(aitp.ErrInvalidEnvelope, "expected %s or %s, and got %s", wire.Token, wire.Failure, e.Type)
	case e.Sender != r.current.IssuerName():
		return nil, aitp.Errorf(aitp.ErrPeerMismatch, "expected a reply from %s, and got one from %s", r.current.IssuerName(), e.Sender)
	}
	return e, nil
}

// read is step 3.
func (r *Request) read(e *wire.Envelope) (token, voucher string, err error) {
	o := e.Payload()
	token, echo := o.JWS("tct"), o.String("pop_nonce_echo")
	if o.Has("grant_voucher") {
		voucher = o.JWS("grant_voucher")
	}
	if err := o.Finish(aitp.ErrInvalidEnvelope); err != nil {
		return "", "", err
	}
	if echo != r.nonce.Encode() {
		return "", "", aitp.Errorf(aitp.ErrNonceMismatch, "pop_nonce_echo is not the nonce of this request")
	}
	return token, voucher, nil
}

// refusal keeps only the code of an error envelope, if it is spelled like one.
func refusal(e *wire.Envelope) error {
	const longestCode = 64
	code := e.Payload().Peek("code")
	if code == "" || len(code) > longestCode || strings.Trim(code, "ABCDEFGHIJKLMNOPQRSTUVWXYZ_") != "" {
		return aitp.Errorf(aitp.ErrInvalidEnvelope, "the refusal has no code")
	}
	return aitp.Errorf(aitp.Code(code), "%s refused to renew the token", e.Sender)
}
