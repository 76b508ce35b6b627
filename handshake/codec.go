package handshake

import (
	"github.com/aitp-go/aitp"
	"github.com/aitp-go/aitp/internal/wire"
	"github.com/aitp-go/aitp/tct"
)

// codec is what differs between revisions.
type codec struct {
	writeToken func(*tct.Token) []wire.Member
	readToken  func(wire.Object) (token, voucher string)
	// badNonce and badEcho answer a nonce or an echo that is not 16 bytes. The
	// aitp/0.1 fixtures expect the code of the check that uses the value.
	badNonce, badEcho aitp.Code
}

var codecs = map[aitp.Revision]codec{
	aitp.V01: {
		writeToken: func(t *tct.Token) []wire.Member { return []wire.Member{wire.Raw("tct_for_peer", []byte(t.Encoded()))} },
		readToken:  func(o wire.Object) (string, string) { return string(o.Open("tct_for_peer").Bytes()), "" },
		badNonce:   aitp.ErrIdentityFailed,
		badEcho:    aitp.ErrNonceMismatch,
	},
	aitp.V03: {
		writeToken: func(t *tct.Token) []wire.Member {
			return []wire.Member{wire.String("tct", t.Encoded()), wire.Optional("grant_voucher", t.Voucher())}
		},
		readToken: func(o wire.Object) (token, voucher string) {
			if o.Has("grant_voucher") {
				voucher = o.JWS("grant_voucher")
			}
			return o.JWS("tct"), voucher
		},
		badNonce: aitp.ErrInvalidEnvelope,
		badEcho:  aitp.ErrInvalidEnvelope,
	},
}

// An introduction is the payload of HELLO or HELLO_ACK.
type introduction struct {
	identity, manifest []byte
	requested          []string
	nonce, echo        wire.Nonce
}

func readIntroduction(e *wire.Envelope) (in introduction, err error) {
	o, codec := e.Payload(), codecs[e.Revision]
	in.identity, in.manifest = o.Open("identity").Bytes(), o.Open("manifest").Bytes()
	in.requested = o.Capabilities("requested_grants")
	nonce, echo := o.String("pop_nonce"), ""
	if e.Type == wire.HelloAck {
		echo = o.String("pop_nonce_echo")
	}
	o.Extensions("extensions")
	if err = o.Finish(aitp.ErrInvalidEnvelope); err == nil && e.Type == wire.HelloAck {
		in.echo, err = decodeNonce(echo, "pop_nonce_echo", codec.badEcho)
	}
	if err == nil {
		in.nonce, err = decodeNonce(nonce, "pop_nonce", codec.badNonce)
	}
	return in, err
}

// A commitment is the payload of COMMIT or COMMIT_ACK.
type commitment struct {
	token, voucher string
	pop            wire.Signature
	echo           wire.Nonce
}

func readCommitment(e *wire.Envelope) (c commitment, err error) {
	o, codec := e.Payload(), codecs[e.Revision]
	c.token, c.voucher = codec.readToken(o)
	c.pop = o.Signature("pop_signature", e.Revision)
	echo := o.String("pop_nonce_echo")
	o.Extensions("extensions")
	if err = o.Finish(aitp.ErrInvalidEnvelope); err == nil {
		c.echo, err = decodeNonce(echo, "pop_nonce_echo", codec.badEcho)
	}
	return c, err
}

func decodeNonce(text, name string, invalid aitp.Code) (wire.Nonce, error) {
	nonce, ok := wire.ParseNonce(text)
	if !ok {
		return nonce, aitp.Errorf(invalid, "%s must be 16 bytes in base64url", name)
	}
	return nonce, nil
}
