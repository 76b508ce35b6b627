package issuerkeys

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

const (
	issuerURL = "https://idp.example"
	discovery = issuerURL + "/.well-known/openid-configuration"
	native    = issuerURL + "/.well-known/aitp-keys"
	jwks      = issuerURL + "/jwks"
)

func jwk(id string) string {
	return `{"kty":"OKP","crv":"Ed25519","x":"O2onvM62pC1io6jQKm8Nc2UyFXcd4kOmOsBIoYtZ2ik","kid":"` + id + `"}`
}

func set(keys ...string) string { return `{"keys":[` + strings.Join(keys, ",") + `]}` }

// A site is an issuer's documents. The document "stall" never arrives.
type site struct {
	Cache
	options Options

	mu        sync.Mutex
	documents map[string]string
	fetched   map[string]int
}

func inBubble(t *testing.T, test func(t *testing.T, s *site)) {
	synctest.Test(t, func(t *testing.T) {
		s := &site{fetched: map[string]int{}, documents: map[string]string{
			discovery: `{"issuer":"` + issuerURL + `","jwks_uri":"` + jwks + `"}`, jwks: set(jwk("a")),
		}}
		s.options = Options{Get: s.get, Now: time.Now, TTL: time.Hour}
		test(t, s)
		time.Sleep(fetchTimeout)
	})
}

func (s *site) get(ctx context.Context, url string) ([]byte, error) {
	s.mu.Lock()
	document := s.documents[url]
	s.fetched[url]++
	s.mu.Unlock()
	switch document {
	case "":
		return nil, errors.New("404")
	case "stall":
		<-ctx.Done()
		return nil, ctx.Err()
	}
	return []byte(document), nil
}

func (s *site) put(url, document string) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.documents[url] = document
}

func (s *site) count(url string) int {
	synctest.Wait()
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.fetched[url]
}

// find returns how many keys have this ID, or -1 if resolution fails.
func (s *site) find(id string) int {
	keys, _, err := s.Keys(context.Background(), issuerURL, id, s.options)
	if err != nil {
		return -1
	}
	return len(keys)
}

func TestUnknownKeyCausesOneRefresh(t *testing.T) {
	inBubble(t, func(t *testing.T, s *site) {
		require.Equal(t, 1, s.find("a"))
		s.put(jwks, set(jwk("b")))
		require.Equal(t, 1, s.find("b"))
		assert.Equal(t, 0, s.find("a"), "a withdrawn key is gone")
		var flood sync.WaitGroup
		for i := range 500 {
			flood.Go(func() { assert.Equal(t, 0, s.find(fmt.Sprint(i))) })
		}
		flood.Wait()
		assert.Equal(t, 2, s.count(jwks))

		s.put(jwks, set(jwk("c")))
		time.Sleep(unknownKeyPause)
		assert.Equal(t, 1, s.find("c"))
	})
}

func TestStalledRefreshNeverBlocksACachedKey(t *testing.T) {
	inBubble(t, func(t *testing.T, s *site) {
		require.Equal(t, 1, s.find("a"))
		s.put(jwks, "stall")
		time.Sleep(50 * time.Minute)
		before := time.Now()
		assert.Equal(t, 1, s.find("a"))
		assert.Equal(t, 2, s.count(jwks), "it refreshes ahead of expiry")
		assert.Equal(t, 1, s.find("a"))
		assert.Equal(t, before, time.Now())
		assert.Equal(t, -1, s.find("b"))
		assert.Equal(t, fetchTimeout, time.Since(before))
	})
}

func TestExpiredKeysServeOnlyOffline(t *testing.T) {
	inBubble(t, func(t *testing.T, s *site) {
		require.Equal(t, 1, s.find("a"))
		s.put(jwks, "")
		s.options.Lenient = true
		time.Sleep(time.Hour)
		for range 100 {
			assert.Equal(t, -1, s.find("a"))
		}
		assert.Equal(t, 2, s.count(jwks), "a failure is not retried at once")
		s.options.Offline = true
		assert.Equal(t, 1, s.find("a"))
	})
}

func TestUnusableKeysAreSkipped(t *testing.T) {
	inBubble(t, func(t *testing.T, s *site) {
		keys := set(`{"kty":"AKP","alg":"ML-DSA-44"}`, `{"kty":"oct","k":"c2VjcmV0"}`, `{"kty":"EC"}`,
			strings.Replace(jwk("enc"), "{", `{"use":"enc",`, 1), jwk("revoked"), jwk("a"))
		s.put(jwks, strings.Replace(keys, "{", `{"revoked_keys":[{"kid":"revoked"}],`, 1))
		assert.Equal(t, 1, s.find(""))
		assert.Equal(t, 1, s.find("a"))
	})
}

func TestOnlyTheKeyItselfMustBeWellFormed(t *testing.T) {
	with := func(members string) string { return strings.Replace(jwk("a"), "{", "{"+members+",", 1) }
	for name, c := range map[string]struct {
		key  string
		want int
	}{
		"a certificate that Go refuses": {with(`"x5c":["MAA="]`), 1},
		"a padded thumbprint":           {with(`"x5t":"AAAAAAAAAAAAAAAAAAAAAAAAAAA="`), 1},
		"a thumbprint of another size":  {with(`"x5t#S256":"AAAA"`), 1},
		"a padded key":                  {strings.Replace(jwk("a"), "Z2ik", "Z2ik=", 1), 1},
		"absent members as null":        {with(`"d":null,"n":null,"use":null`), 1},
		"a published private key":       {with(`"d":"` + strings.Repeat("A", 43) + `"`), 0},
		"a use that is not text":        {with(`"use":["enc"]`), 0},
	} {
		keys, err := ParseSet([]byte(set(c.key)))
		require.NoError(t, err, name)
		assert.Len(t, keys, c.want, name)
	}
}

func TestAShorterTTLAppliesToCachedKeys(t *testing.T) {
	inBubble(t, func(t *testing.T, s *site) {
		require.Equal(t, 1, s.find("a"))
		s.put(jwks, set(jwk("b")))
		s.options.TTL = time.Minute
		time.Sleep(time.Minute)
		assert.Equal(t, 0, s.find("a"))
	})
}

func TestNativeKeysEndWhenTheirDocumentSays(t *testing.T) {
	inBubble(t, func(t *testing.T, s *site) {
		s.put(discovery, "")
		s.put(native, fmt.Sprintf(`{"issuer":%q,"expires_at":%d,"keys":[%s]}`, issuerURL, time.Now().Unix()+60, jwk("n")))
		require.Equal(t, 1, s.find("n"))
		time.Sleep(time.Minute)
		assert.Equal(t, -1, s.find("n"))
	})
}

func TestNativeKeysAreOnlyForAnIssuerWithoutDiscovery(t *testing.T) {
	document := func(issuer string, life time.Duration) string {
		return fmt.Sprintf(`{"issuer":%q,"expires_at":%d,"keys":[%s]}`, issuer, time.Now().Add(life).Unix(), jwk("n"))
	}
	for name, c := range map[string]struct {
		edit func(s *site)
		want int
	}{
		"discovery works":       {func(s *site) { s.put(jwks, "") }, -1},
		"plain http":            {func(s *site) { s.put(discovery, `{"issuer":"`+issuerURL+`","jwks_uri":"http://idp.example"}`) }, -1},
		"no discovery":          {func(s *site) { s.put(discovery, "") }, 1},
		"another's discovery":   {func(s *site) { s.put(discovery, `{"issuer":"https://x","jwks_uri":"`+jwks+`"}`) }, 1},
		"another's native keys": {func(s *site) { s.put(discovery, ""); s.put(native, document("https://x", time.Hour)) }, -1},
		"expired native keys":   {func(s *site) { s.put(discovery, ""); s.put(native, document(issuerURL, -time.Second)) }, -1},
	} {
		inBubble(t, func(t *testing.T, s *site) {
			s.put(native, document(issuerURL, time.Hour))
			c.edit(s)
			assert.Equal(t, c.want, s.find("n"), name)
			assert.Zero(t, s.count("http://idp.example"))
		})
	}
}
