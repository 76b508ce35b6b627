package inspect

import (
	"crypto/rand"
	"crypto/x509"
	"encoding/json"
	"net/http"
	"net/http/httptest"
	"regexp"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/aitp-go/aitp"
	"github.com/aitp-go/aitp/delegation"
	"github.com/aitp-go/aitp/ext/attestation"
	"github.com/aitp-go/aitp/ext/bundle"
	"github.com/aitp-go/aitp/ext/renewal"
	"github.com/aitp-go/aitp/internal/selfcert"
	"github.com/aitp-go/aitp/internal/testkit"
	"github.com/aitp-go/aitp/manifest"
	"github.com/aitp-go/aitp/tct"
)

func chain(s testkit.Suite) string {
	hop := func(to string, id int, scope ...string) delegation.HopClaims {
		return delegation.HopClaims{ID: testkit.ID(id), Claims: delegation.Claims{To: s.AID(to), Scope: scope}}
	}
	first := testkit.Must(delegation.StartChain(s.Key("bob"), s.Token(), hop("carol", 2, "read", "write")))
	return testkit.Must(delegation.ExtendChain(s.Key("carol"), first, hop("dave", 3, "read"), testkit.Now))
}

// artefacts returns one valid artefact of each kind, under the kind's name.
func artefacts(s testkit.Suite) [][2]string {
	alice, token := s.Key("alice"), s.Token()
	challenge, _, _ := token.Possession().Challenge(alice, testkit.Now, rand.Reader)
	all := [][2]string{
		{"agent identifier", alice.AID().DID()},
		{"manifest", string(s.Manifest(alice).Document())},
		{"manifest", string(s.Manifest(alice).Inline())},
		{"token", token.Encoded()},
		{"grant voucher", token.Voucher()},
		{"delegation", s.Delegation()},
		{"revocation list", s.List(testkit.Now, testkit.ID(1))},
		{"message", testkit.B64.EncodeToString(challenge)},
	}
	for _, message := range testkit.Must(testkit.Shake(s.Pair())).Messages {
		all = append(all, [2]string{"message", string(message)})
	}
	if s.Revision == aitp.V01 {
		return all
	}
	_, renew, _ := renewal.Start(s.Key("bob"), token, rand.Reader)
	return append(all,
		[2]string{"delegation", chain(s)},
		[2]string{"renewal request", string(renew)},
		[2]string{"session bundle", string(testkit.Must(bundle.Sign(alice, bundle.Claims{Session: testkit.ID(9), Issued: testkit.Now, Tokens: []*tct.Token{token}})))},
		[2]string{"self-attestation", testkit.Must(attestation.Issue(alice, attestation.Claims{
			ID: testkit.ID(8), Issued: testkit.Now, Expires: testkit.Now.Add(time.Hour), Key: "com.example.note", Statement: json.RawMessage(`"hi"`),
		}))})
}

func printed(r Report) string {
	var out strings.Builder
	r.Print(&out)
	return out.String()
}

func failures(r Report) (names []string) {
	for _, c := range r.Checks {
		if c.Outcome == Fail {
			names = append(names, c.Name)
		}
	}
	return names
}

func TestEveryKindIsRecognisedAndShowsNoSecret(t *testing.T) {
	secret := regexp.MustCompile(`[A-Za-z0-9_-]{60,}|[ "][A-Za-z0-9_-]{21}[AQgw]["\n]`)
	testkit.Each(t, func(t *testing.T, s testkit.Suite) {
		for _, a := range artefacts(s) {
			r, err := Explain([]byte(" "+a[1]+"\r\n"), testkit.Now)
			require.NoError(t, err, a[0])
			assert.Equal(t, a[0], r.Kind)
			assert.True(t, r.OK(), printed(r))
			assert.NotRegexp(t, secret, printed(r)+string(testkit.Must(json.Marshal(r))))
		}
	})
}

func TestAChangedArtefactFails(t *testing.T) {
	testkit.Each(t, func(t *testing.T, s testkit.Suite) {
		exp := testkit.Pick(s, "expires_at", "exp")
		for artefact, member := range map[string]string{
			string(s.Manifest(s.Key("alice")).Document()): "expires_at", s.Token().Encoded(): exp, s.Delegation(): exp, s.List(testkit.Now): "expires_at",
		} {
			r := testkit.Must(Explain([]byte(testkit.Tamper(artefact, testkit.Set(member, testkit.Now.Unix()+7))), testkit.Now))
			require.Len(t, failures(r), 1, r.Kind)
			assert.Contains(t, failures(r)[0], "signature")
		}
	})
}

func TestAnExpiredArtefactStillShowsItsOtherChecks(t *testing.T) {
	testkit.Each(t, func(t *testing.T, s testkit.Suite) {
		for _, a := range artefacts(s)[1:7] {
			r := testkit.Must(Explain([]byte(a[1]), testkit.Now.Add(48*time.Hour)))
			assert.Equal(t, []string{"expiry"}, failures(r), a[0])
			assert.Equal(t, Pass, r.Checks[0].Outcome, a[0])
		}
	})
}

func TestAChainIsDrawnAsATree(t *testing.T) {
	s := testkit.V03
	assert.Contains(t, printed(testkit.Must(Explain([]byte(chain(s)), testkit.Now))), "  "+s.AID("alice").String()+
		"\n  └─ "+s.AID("bob").String()+"  read write  until 2024-03-31T16:46:40Z"+
		"\n     └─ "+s.AID("carol").String()+"  read write  until 2024-03-31T16:46:40Z"+
		"\n        └─ "+s.AID("dave").String()+"  read  until 2024-03-31T16:46:40Z\n")
}

func TestTextStaysText(t *testing.T) {
	m := testkit.V03.Manifest(testkit.V03.Key("alice"), func(c *manifest.Claims) { c.DisplayName = "a\x1b[2J\n  pass\u202e" })
	assert.Contains(t, printed(testkit.Must(Explain(m.Document(), testkit.Now))), `a\x1b[2J\n  pass\u202e`)
}

func TestFetchReportsTheCertificate(t *testing.T) {
	key := testkit.V03.Key("alice")
	server := httptest.NewTLSServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		assert.Equal(t, manifest.Path, r.URL.Path)
		_, _ = w.Write(testkit.V03.Manifest(key).Document())
	}))
	defer server.Close()
	fetch := func(roots *x509.CertPool) Report {
		return testkit.Must(Fetch(t.Context(), server.URL, roots, testkit.Now))
	}
	roots := x509.NewCertPool()
	assert.Equal(t, []string{"TLS certificate chains to a trusted root"}, failures(fetch(roots)))
	roots.AddCert(server.Certificate())
	assert.True(t, fetch(roots).OK())
	server.TLS.Certificates[0] = testkit.Must(selfcert.New(key, "127.0.0.1", testkit.Now))
	assert.True(t, fetch(x509.NewCertPool()).OK())
}

func FuzzExplain(f *testing.F) {
	for _, s := range testkit.Suites {
		for _, a := range artefacts(s) {
			f.Add([]byte(a[1]))
		}
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		if r, err := Explain(data, testkit.Now); err == nil {
			assert.NotEmpty(t, r.Checks)
			assert.NotRegexp(t, `[\x00-\x09\x0b-\x1f\x7f\x{202e}]`, printed(r))
		}
	})
}
