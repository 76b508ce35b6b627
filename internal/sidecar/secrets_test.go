//go:build unix

package sidecar_test

import (
	"encoding/base64"
	"encoding/json"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"net/http/httputil"
	"net/url"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/go-jose/go-jose/v4"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/aitp-go/aitp"
	"github.com/aitp-go/aitp/aid"
	"github.com/aitp-go/aitp/internal/testenv"
	"github.com/aitp-go/aitp/internal/testkit"
)

const issuer = "https://idp.example"

// TestMintCommand is the operator's command, when enrol has this binary run as one.
func TestMintCommand(t *testing.T) {
	if os.Getenv("AITP_NONCE") == "" {
		t.Skip("runs only as a command")
	}
	var key jose.JSONWebKey
	require.NoError(t, key.UnmarshalJSON(testkit.Must(os.ReadFile("idp.jwk"))))
	now := time.Now().Unix()
	claims := fmt.Appendf(nil, `{"iss":%q,"sub":%q,"aud":%q,"nonce":%q,"cnf":{"jkt":%q},"iat":%d,"exp":%d}`,
		os.Getenv("AITP_ISSUER"), os.Getenv("AITP_SUBJECT"), os.Getenv("AITP_AUDIENCE"), os.Getenv("AITP_NONCE"), os.Getenv("AITP_JKT"), now, now+60)
	signer := testkit.Must(jose.NewSigner(jose.SigningKey{Algorithm: jose.EdDSA, Key: key}, nil))
	fmt.Println(testkit.Must(testkit.Must(signer.Sign(claims)).CompactSerialize()))
	fmt.Fprintln(os.Stderr, "minted for", os.Getenv("AITP_NONCE"))
	syscall.Exit(0) // before the test's own report
}

// enrol gives s an identity at an issuer whose key server pins.
func (s *site) enrol(server *site, subject string) {
	key := jose.JSONWebKey{Key: testkit.Must(aid.Generate(aid.Ed25519)).Signer()}
	s.write("idp.jwk", string(testkit.Must(key.MarshalJSON())))
	s.configure(fmt.Sprintf("identity: {oidc: {issuer: %q, subject: %q, command: [%q, -test.run=TestMintCommand]}}", issuer, subject, testkit.Must(os.Executable())))
	server.write("idp.json", string(testkit.Must(json.Marshal(jose.JSONWebKeySet{Keys: []jose.JSONWebKey{key.Public()}}))))
	server.edit("peers:\n", fmt.Sprintf("issuers: {pinned: [{issuer: %q, keys: idp.json}]}\npeers:\n  - {name: staff, oidc: {issuer: %[1]q, subject: '*'}, grant: [read]}\n", issuer))
	server.logs("reloaded", server.hangUp)
}

func TestAnOIDCIdentityFromACommand(t *testing.T) {
	t.Parallel()
	_, server := newPair(t, mirror, routes)
	staff := newSite(t, "staff")
	staff.enrol(server, "agent 7 é")
	staff.trust(server)
	assert.Equal(t, http.Header{
		"X-Aitp-Aid": {staff.aid}, "X-Aitp-Peer": {"staff"}, "X-Aitp-Subject": {"agent%207%20%C3%A9"}, "X-Aitp-Grants": {"peer.ping,read"},
	}, family(staff.serve().agent().get("/server/read/").seen().Header))

	testenv.Program(t, "false") // and its POSIX fellows
	for command, message := range map[string]string{"false": "JWT: identity.oidc.command (false): exit status 1", "date": "must print one JWT", "yes": "identity.oidc.command", "./absent": "no such file"} {
		other := newSite(t, "other")
		other.configure(fmt.Sprintf("identity: {oidc: {issuer: %q, subject: x, command: [%q]}}", issuer, command))
		other.trust(server)
		other.fails(message, "handshake", "server")
	}
}

// tap puts a proxy that records every byte in front of a stopped server.
func tap(t *testing.T, server *site, wire io.Writer) {
	front := httptest.NewUnstartedServer(nil)
	back := testenv.Address(t)
	server.edit("url: "+server.url, "url: http://"+front.Listener.Addr().String())
	server.edit("listen: "+server.listen, "listen: "+back)
	proxy := httputil.NewSingleHostReverseProxy(&url.URL{Scheme: "http", Host: back})
	proxy.ModifyResponse = func(r *http.Response) error {
		dump, err := httputil.DumpResponse(r, true)
		_, _ = wire.Write(dump)
		return err
	}
	front.Config.Handler = http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		dump, _ := httputil.DumpRequest(r, true)
		_, _ = wire.Write(dump)
		proxy.ServeHTTP(w, r)
	})
	front.Start()
	t.Cleanup(front.Close)
	server.url = front.URL
}

var (
	aidPattern = regexp.MustCompile(`aid:pubkey:[\w:-]+`)
	// opaque matches nonces, signatures, and the parts of tokens and JWTs.
	opaque = regexp.MustCompile(`[\w-]{22,}`)
	public = regexp.MustCompile(`^([[:xdigit:]-]{36}|[A-Z_]+|[a-z_-]+|(X-)?([A-Z][a-z]+-?)+)$`) // IDs, codes and names
)

// secretsIn returns every opaque value in text, and in what those decode to,
// other than AIDs.
func secretsIn(text string, found map[string]bool) {
	for _, value := range opaque.FindAllString(text, -1) {
		if !public.MatchString(value) && !found[value] {
			found[value] = true
			if decoded, err := base64.RawURLEncoding.DecodeString(value); err == nil {
				secretsIn(string(decoded), found)
			}
		}
	}
}

func TestNoSecretReachesALogARecordOrAnError(t *testing.T) {
	t.Parallel()
	for _, revision := range []string{"aitp/0.1", "aitp/0.3"} {
		t.Run(revision, func(t *testing.T) {
			t.Parallel()
			var wire syncBuffer
			sites := runEveryFlow(t, revision, &wire)
			secrets, written := map[string]bool{}, ""
			secretsIn(wire.String(), secrets)
			for _, s := range sites {
				written += s.log.String() + s.said.String()
				for _, file := range testkit.Must(filepath.Glob(s.path("audit/*"))) {
					written += string(testkit.Must(os.ReadFile(file)))
				}
				for _, file := range append(testkit.Must(filepath.Glob(s.path("keys/*"))), s.path("key.pem")) {
					secrets[strings.Split(string(testkit.Must(os.ReadFile(file))), "\n")[1][24:]] = true
				}
			}
			for _, sign := range []string{"level=DEBUG", "POP_RESPONSE_INVALID", "IDENTITY_FAILED", "DELEGATION_", "TCT_REVOKED", "REPLAY_DETECTED", `"kind":"request"`} {
				require.Contains(t, written, sign)
			}
			require.Greater(t, len(secrets), 100)
			written = aidPattern.ReplaceAllString(written, "AID")
			for secret := range secrets {
				assert.False(t, strings.Contains(written, secret[:22]), "%s was written", secret)
			}
		})
	}
}

// runEveryFlow returns the sites that took part, stopped.
func runEveryFlow(t *testing.T, revision string, wire *syncBuffer) []*site {
	agent := httptest.NewServer(http.HandlerFunc(mirror))
	t.Cleanup(agent.Close)
	server := newSite(t, "server", "--revision", revision, "--upstream", agent.URL)
	server.configure(routes, "  - {match: /pay, require: read, audit: true}", "limits: {per_ip: 1000}")
	tap(t, server, wire)
	sites := []*site{server}
	for _, name := range []string{"caller", "delegatee", "staff", "stranger"} {
		sites = append(sites, newSite(t, name, "--revision", revision))
		sites[len(sites)-1].trust(server)
	}
	caller, delegatee, staff, stranger := sites[1], sites[2], sites[3], sites[4]
	server.trust(caller, "--grant", "read", "--delegate")
	staff.enrol(server.serve(), "agent-7")
	for _, s := range sites[1:] {
		s.serve()
	}

	token := caller.ok("handshake", "server")
	caller.ok("call", "server", "/pay?token="+url.QueryEscape(token), "-d", token)
	caller.fails("403", "call", "server", "/write/")
	staff.ok("call", "server", "/read/")
	stranger.fails("IDENTITY_FAILED", "call", "server", "/read/")
	stranger.enrol(newSiteWithRules(t), "impostor")
	stranger.logs("reloaded", stranger.hangUp)
	stranger.fails("IDENTITY_FAILED", "call", "server", "/read/")

	delegation := caller.ok("delegate", "server", "--to", delegatee.aid, "--scope", "read")
	caller.fails("DELEGATION_SCOPE_EXCEEDED", "delegate", "server", "--to", delegatee.aid, "--scope", "write")
	delegatee.ok("call", "server", "/read/", "--delegation", delegatee.write("d", delegation))
	stranger.fails("calling server", "call", "server", "/read/", "--delegation", delegatee.path("d"))
	for _, damaged := range []string{delegation[:len(delegation)-9], token, delegatee.read("key.pem")} {
		delegatee.fails("aitp-peer: ", "call", "server", "/read/", "--delegation", delegatee.write("damaged", damaged))
	}
	for _, misplaced := range [][]string{{"revoke", token}, {"trust", "x", token}, {"call", "server", "/", "-H", token}} {
		_, _, status := server.run(misplaced...)
		assert.NotZero(t, status)
	}

	thief := newClient(t, server.url)
	for _, thief.token = range []string{token, token[:len(token)-9], delegation} {
		challenge := thief.get("/read/").Header.Get("X-Aitp-Pop-Challenge")
		assert.Equal(t, http.StatusUnauthorized, thief.get("/read/", "X-Aitp-Pop-Response", challenge).StatusCode)
	}
	for _, message := range regexp.MustCompile(`(?s)POST /aitp/.*?\r\n\r\n(\{.*?\})HTTP/1`).FindAllStringSubmatch(wire.String(), -1) {
		for _, body := range []string{message[1], message[1][:len(message[1])/2]} {
			replayed := thief.send(thief.request(http.MethodPost, "/aitp/handshake/hello", strings.NewReader(body), "Content-Type", "application/json"))
			assert.Equal(t, http.StatusBadRequest, replayed.StatusCode)
		}
	}

	server.ok("revoke", "--peer", "caller")
	delegatee.fails("REVOKED", "call", "server", "/read/", "--delegation", delegatee.path("d"))
	caller.ok("trust", "server", server.ok("rotate", "--prepare"), "--also")
	server.ok("rotate")
	caller.ok("call", "server", "/read/")
	server.ok("rotate", "--compromised")
	caller.agent().get("/server/read/").refused(502, aitp.ErrPeerMismatch)
	for _, s := range sites {
		s.stop()
		s.ok("audit", "verify")
	}
	return sites
}

// newSiteWithRules returns a running peer that enrol can add a rule to.
func newSiteWithRules(t *testing.T) *site {
	s := newSite(t, "elsewhere")
	s.configure("peers:")
	return s.serve()
}
