package renewal_test

import (
	"context"
	"crypto/rand"
	"fmt"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/aitp-go/aitp"
	"github.com/aitp-go/aitp/aid"
	"github.com/aitp-go/aitp/denylist"
	"github.com/aitp-go/aitp/ext/renewal"
	kit "github.com/aitp-go/aitp/internal/testkit"
	"github.com/aitp-go/aitp/manifest"
	"github.com/aitp-go/aitp/tct"
)

// In these tests alice renews bob's token halfway through its hour.

var (
	s               = kit.V03
	alice, bob, eve = s.Key("alice"), s.Key("bob"), s.Key("eve")
	now             = kit.Now.Add(30 * time.Minute)
	generous        = renewal.Terms{Grants: []string{"read", "write", "admin"}, Expires: now.Add(time.Hour), Delegable: true}
)

func issuer(key *aid.Key, terms renewal.Terms) renewal.Issuer {
	var ledger denylist.Ledger
	return renewal.Issuer{
		Key: key, Manifest: s.Manifest(key, func(c *manifest.Claims) { c.Offered = generous.Grants }), Rand: rand.Reader,
		Revoked: func(id string) (bool, error) { return id == kit.ID(2), nil },
		Policy:  func(*tct.Token) (renewal.Terms, error) { return terms, nil },
		Record: func(t *tct.Token) error {
			return ledger.Put(context.Background(), denylist.Record{ID: t.ID(), Issued: t.Issued(), Expires: t.Expires()})
		},
	}
}

func start(key *aid.Key, token *tct.Token) (*renewal.Request, []byte) {
	request, body, err := renewal.Start(key, token, rand.Reader)
	return kit.Must(request, err), body
}

func TestRenewOncePerRequest(t *testing.T) {
	for _, s := range []kit.Suite{kit.V03, kit.V03P256} {
		i, claims := issuer(s.Key("alice"), generous), s.TokenClaims()
		claims.Subject.Tagged = true
		current := kit.Must(tct.Issue(i.Key, claims))
		request, body := start(s.Key("bob"), current)
		reply, issued, err := i.Renew(body, now)
		require.NoError(t, err)
		renewed, err := request.Finish(reply, i.Manifest, now)
		require.NoError(t, err)
		assert.Equal(t, issued.Voucher(), renewed.Voucher())
		assert.NotEqual(t, current.ID(), renewed.ID())
		times := []kit.Edit{kit.Set("jti", renewed.ID()), kit.Set("iat", now.Unix()), kit.Set("exp", generous.Expires.Unix())}
		assert.Equal(t, kit.Body(kit.Tamper(current.Encoded(), times...)), kit.Body(renewed.Encoded()))

		_, _, err = i.Renew(body, now.Add(time.Minute))
		kit.Code(t, aitp.ErrReplayDetected, err)
		_, body = start(s.Key("bob"), current)
		_, _, err = i.Renew(body, now)
		assert.NoError(t, err)
	}
}

// The input is spelled out from RFC-AITP-0013 §3.1, which gives its length.
func TestProofInput(t *testing.T) {
	request, body := start(bob, s.Token())
	text := kit.Get[string](body, "pop_nonce")
	input := fmt.Appendf(nil, "aitp-renewal-pop-v1\x00%s\x00%s\x00%s", alice.AID(), kit.ID(1), kit.Must(kit.B64.DecodeString(text)))
	assert.Len(t, input, 128)
	assert.Equal(t, kit.Sign(bob, input), kit.Get[string](body, "pop_signature"))
	assert.NotContains(t, kit.Printed(request), fmt.Sprintf("%x", input[112:]))
}

func TestTerms(t *testing.T) {
	renew := func(i renewal.Issuer) (*tct.Token, error) {
		_, body := start(bob, s.Token())
		_, token, err := i.Renew(body, now)
		return token, err
	}
	token := kit.Must(renew(issuer(alice, renewal.Terms{Grants: []string{"read"}, Expires: now.AddDate(1, 0, 0)})))
	assert.Equal(t, []string{"read"}, token.Grants())
	assert.Equal(t, kit.Now.Add(24*time.Hour), token.Expires(), "the manifest's expiry")
	assert.Empty(t, token.Voucher())
	token = kit.Must(renew(issuer(alice, renewal.Terms{Grants: []string{"read"}, Expires: now.Add(time.Minute)})))
	assert.Equal(t, s.Token().Expires(), token.Expires(), "the record must outlast the request")

	_, err := renew(issuer(alice, renewal.Terms{}))
	kit.Code(t, aitp.ErrPolicyViolation, err)
	i := issuer(alice, generous)
	i.Manifest = s.Manifest(alice, func(c *manifest.Claims) { c.Offered = []string{"admin"} })
	_, err = renew(i)
	kit.Code(t, aitp.ErrPolicyViolation, err)
}

func TestIssuerRefuses(t *testing.T) {
	_, genuine := start(bob, s.Token())
	token := func(key *aid.Key, edits ...kit.Edit) []byte {
		return kit.Tamper(genuine, kit.Set("current_tct", kit.Resign(key, s.Token().Encoded(), edits...)))
	}
	revoked := s.TokenClaims()
	revoked.ID = kit.ID(2)
	_, ofRevoked := start(bob, kit.Must(tct.Issue(alice, revoked)))
	for name, c := range map[string]struct {
		body []byte
		want aitp.Code
	}{
		"not JSON":            {[]byte("x"), aitp.ErrPoPResponseInvalid},
		"another member":      {kit.Tamper(genuine, kit.Set("x", 1)), aitp.ErrPoPResponseInvalid},
		"a short nonce":       {kit.Tamper(genuine, kit.Set("pop_nonce", "AAAA")), aitp.ErrPoPResponseInvalid},
		"another nonce":       {kit.Tamper(genuine, kit.Set("pop_nonce", "AAAAAAAAAAAAAAAAAAAAAA")), aitp.ErrPoPResponseInvalid},
		"another token":       {token(alice, kit.Set("jti", kit.ID(2))), aitp.ErrPoPResponseInvalid},
		"a handshake's proof": {kit.Tamper(genuine, kit.Set("pop_signature", kit.Sign(bob, kit.Must(kit.B64.DecodeString(kit.Get[string](genuine, "pop_nonce")))))), aitp.ErrPoPResponseInvalid},
		"another issuer":      {token(eve, kit.Set("iss", eve.AID())), aitp.ErrTCTSignatureInvalid},
		"another audience":    {token(alice, kit.Set("aud", eve.AID())), aitp.ErrTCTSignatureInvalid},
		"aitp/0.1":            {kit.Tamper(genuine, kit.Set("current_tct", kit.V01.Token().Encoded())), aitp.ErrTCTSignatureInvalid},
		"expired":             {token(alice, kit.Set("exp", now.Unix())), aitp.ErrTCTExpired},
		"past the manifest":   {token(alice, kit.Set("exp", now.Unix()+1e6)), aitp.ErrTCTExpiresAfterManifest},
		"revoked":             {ofRevoked, aitp.ErrTCTRevoked},
	} {
		t.Run(name, func(t *testing.T) {
			i := issuer(alice, generous)
			i.Record = func(*tct.Token) error { t.Error("recorded"); return nil }
			_, _, err := i.Renew(c.body, now)
			kit.Code(t, c.want, err)
		})
	}
}

func TestHolderRefuses(t *testing.T) {
	i := issuer(alice, generous)
	request, body := start(bob, s.Token())
	genuine, renewed, err := i.Renew(body, now)
	require.NoError(t, err)
	edited := func(edits ...kit.Edit) []byte { return kit.Resign(alice, genuine, edits...) }
	token := func(key *aid.Key, edits ...kit.Edit) []byte {
		return edited(kit.Set("payload.tct", kit.Resign(key, renewed.Encoded(), edits...)))
	}
	refused := func(code string) []byte {
		return edited(kit.Set("message_type", "error"), kit.Set("payload", kit.Object{"code": code, "reason": "", "retryable": false}))
	}
	for name, c := range map[string]struct {
		reply []byte
		want  aitp.Code
	}{
		"forged":           {kit.Resign(eve, genuine), aitp.ErrInvalidSignature},
		"stale":            {edited(kit.Set("timestamp", 1)), aitp.ErrTimestampExpired},
		"another type":     {edited(kit.Set("message_type", "pop_response")), aitp.ErrInvalidEnvelope},
		"another sender":   {kit.Resign(eve, genuine, kit.Set("sender.agent_id", eve.AID())), aitp.ErrPeerMismatch},
		"another echo":     {edited(kit.Set("payload.pop_nonce_echo", "AAAAAAAAAAAAAAAAAAAAAA")), aitp.ErrNonceMismatch},
		"another issuer":   {token(eve, kit.Set("iss", eve.AID())), aitp.ErrTCTSignatureInvalid},
		"another holder":   {token(alice, kit.Set("sub", eve.AID())), aitp.ErrAudienceMismatch},
		"more grants":      {token(alice, kit.Set("grants", []string{"admin"})), aitp.ErrGrantOverflow},
		"a refusal":        {refused("TCT_REVOKED"), aitp.ErrTCTRevoked},
		"a forged refusal": {kit.Resign(eve, refused("TCT_REVOKED")), aitp.ErrInvalidSignature},
		"text as a code":   {refused("A\x1b[2JB"), aitp.ErrInvalidEnvelope},
	} {
		t.Run(name, func(t *testing.T) {
			_, err := request.Finish(c.reply, i.Manifest, now)
			kit.Code(t, c.want, err)
		})
	}
}

// However a captured request is respelled, it obtains no second token; and no
// reply makes the holder take a token that it was not issued.
func FuzzMessages(f *testing.F) {
	i := issuer(alice, generous)
	request, body, err := renewal.Start(bob, s.Token(), zeros{})
	require.NoError(f, err)
	reply, renewed, err := i.Renew(body, now)
	require.NoError(f, err)
	f.Add(body)
	f.Add(reply)
	f.Fuzz(func(t *testing.T, message []byte) {
		_, _, err := i.Renew(message, now)
		require.NotEmpty(t, aitp.CodeOf(err))
		if token, err := request.Finish(message, i.Manifest, now); err == nil {
			require.Equal(t, renewed.Encoded(), token.Encoded())
		}
	})
}

type zeros struct{}

func (zeros) Read(p []byte) (int, error) { clear(p); return len(p), nil }

func Example() {
	current, own := s.Token(), s.Manifest(alice) // bob has both from a handshake with alice
	request, body, _ := renewal.Start(bob, current, rand.Reader)

	var ledger denylist.Ledger
	reply, _, _ := renewal.Issuer{
		Key: alice, Manifest: own, Rand: rand.Reader,
		Revoked: func(id string) (bool, error) {
			record, err := ledger.Get(context.Background(), id)
			return record != nil && !record.Revoked.IsZero(), err
		},
		Policy: func(*tct.Token) (renewal.Terms, error) {
			return renewal.Terms{Grants: []string{"read"}, Expires: now.Add(time.Hour)}, nil
		},
		Record: func(t *tct.Token) error {
			return ledger.Put(context.Background(), denylist.Record{ID: t.ID(), Issued: t.Issued(), Expires: t.Expires()})
		},
	}.Renew(body, now)

	renewed, _ := request.Finish(reply, own, now)
	fmt.Println(renewed.Grants(), renewed.Expires().Sub(current.Expires()))
	// Output: [read] 30m0s
}
