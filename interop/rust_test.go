package interop

import (
	"bufio"
	"crypto/rand"
	"encoding/json"
	"fmt"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/aitp-go/aitp"
	"github.com/aitp-go/aitp/internal/testkit"
	"github.com/aitp-go/aitp/peer"
)

const (
	rustCLI   = "rust/bin/aitp"
	echoGrant = "aitp.interop.echo"
)

// echoBody is what the reference posts to /echo/challenge and /echo.
type echoBody struct {
	Token    string          `json:"tct"`
	Response json.RawMessage `json:"pop_response,omitempty"`
}

// rust runs the CLI, and returns its output.
func rust(t *testing.T, args ...string) ([]byte, error) {
	t.Helper()
	var complaints strings.Builder
	cmd := command(t, rustCLI, args...)
	cmd.Stderr = &complaints
	out, err := cmd.Output()
	if err != nil {
		return nil, fmt.Errorf("%w: %s", err, &complaints)
	}
	return out, nil
}

// rustClient runs one of the CLI's commands that call a loopback URL.
func rustClient(t *testing.T, s testkit.Suite, name string, args ...string) ([]byte, error) {
	t.Helper()
	return rust(t, append(args, "--key", rustKey(t, s, name), "--insecure-localhost", "--timeout", "60")...)
}

// rustKey writes the key of this name as the CLI keeps it.
func rustKey(t *testing.T, s testkit.Suite, name string) string {
	t.Helper()
	key, err := rust(t, "keygen", "--suite", string(s.Algorithm), "--seed", seedOf(name))
	require.NoError(t, err)
	path := filepath.Join(t.TempDir(), "key")
	require.NoError(t, os.WriteFile(path, key, 0o600))
	return path
}

// serveRust runs the reference peer, and returns its URL.
func serveRust(t *testing.T, s testkit.Suite) string {
	t.Helper()
	cmd := command(t, rustCLI, "serve", "--interop", "--listen", "127.0.0.1:0", "--key", rustKey(t, s, "rust"))
	cmd.Env = append(cmd.Env, "RUST_LOG=off")
	stderr, err := cmd.StderrPipe()
	require.NoError(t, err)
	require.NoError(t, cmd.Start())
	t.Cleanup(func() { _ = cmd.Wait() }) // the test's context has killed it
	banner, _ := bufio.NewReader(stderr).ReadString('\n')
	_, port, found := strings.Cut(strings.TrimSpace(banner), "listening on 127.0.0.1:")
	require.True(t, found, banner)
	return "http://localhost:" + port
}

func TestTheRustCLIInitiates(t *testing.T) {
	each(t, pairings03, func(t *testing.T, p pairing) {
		ours := startOurs(t, p.ours, "ours", "http")
		shake := func() ([]byte, error) {
			return rustClient(t, p.theirs, "rust", "handshake", ours.url(), "--peer-aid", ours.AID().String(), "--grant", peer.Ping)
		}
		_, err := shake()
		assert.ErrorContains(t, err, "400")

		ours.trust(p.theirs.AID("rust"), "")
		claims, err := shake()
		require.NoError(t, err)
		issued := testkit.Must(ours.Tokens(t.Context()))
		require.Len(t, issued, 1)
		assert.Equal(t, issued[0].ID, testkit.Get[string](claims, "jti"))
		assert.Equal(t, p.theirs.AID("rust"), issued[0].Subject)
	})
}

// The CLI reads a challenge strictly, as RFC-AITP-0005 §6.1 writes it.
func TestTheRustCLIAnswersOurChallenge(t *testing.T) {
	each(t, pairings03, func(t *testing.T, p pairing) {
		ours := startOurs(t, p.ours, "ours", "http")
		ours.update(func(c *peer.Config) { c.Trust = []peer.Rule{{AID: p.theirs.AID("rust"), Grant: []string{echoGrant}}} })
		echo := inBodies(t, ours.Require(echoGrant, http.HandlerFunc(describeCaller)))
		ours.mux.Handle("POST /echo/challenge", echo)
		ours.mux.Handle("POST /echo", echo)

		caller, err := rustClient(t, p.theirs, "rust", "echo", ours.url(), "--peer-aid", ours.AID().String())
		require.NoError(t, err)
		assert.Equal(t, p.theirs.AID("rust").String(), testkit.Get[string](caller, "aid"))
	})
}

// inBodies moves the token and the two envelopes, unchanged, between the
// reference's bodies and our headers.
func inBodies(t *testing.T, guarded http.Handler) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		var body echoBody
		assert.NoError(t, json.NewDecoder(r.Body).Decode(&body))
		r.Header.Set(tokenHeader, body.Token)
		if body.Response != nil {
			r.Header.Set(responseHeader, testkit.B64.EncodeToString(body.Response))
			guarded.ServeHTTP(w, r)
			return
		}
		refusal := httptest.NewRecorder()
		guarded.ServeHTTP(refusal, r)
		_, _ = w.Write(testkit.Must(testkit.B64.DecodeString(refusal.Header().Get(challengeHeader))))
	}
}

func TestWeInitiateWithTheRustPeer(t *testing.T) {
	each(t, pairings03, func(t *testing.T, p pairing) {
		url := serveRust(t, p.theirs)
		key := p.ours.Key("ours")
		ours, err := peer.New(peer.Config{ // with no URL, it only calls
			Key: key, Logger: testLogger(t), Trust: []peer.Rule{{AID: p.theirs.AID("rust"), URL: url, Grant: []string{echoGrant}}},
		})
		require.NoError(t, err)
		_, err = ours.Handshake(t.Context(), url)
		testkit.Code(t, aitp.ErrIdentityFailed, err)

		_, err = rustClient(t, p.ours, "ours", "enroll", url)
		require.NoError(t, err)
		token, err := ours.Handshake(t.Context(), url)
		require.NoError(t, err)
		assert.Equal(t, []string{echoGrant}, token.Grants())

		body := echoBody{Token: token.Encoded()}
		challenge, err := decode[json.RawMessage](http.DefaultClient, request(t, url+"/echo/challenge", marshal(body)))
		require.NoError(t, err)
		body.Response, err = token.Possession().Respond(key, challenge, time.Now(), rand.Reader)
		require.NoError(t, err)
		echoed, err := decode[json.RawMessage](http.DefaultClient, request(t, url+"/echo", marshal(body)))
		require.NoError(t, err)
		assert.Equal(t, token.ID(), testkit.Get[string](echoed, "echo.jti"))
	})
}

// The reference peer takes no plain HTTP endpoint, and fetches an advertised
// revocation list only from a public address.
func TestWeInitiateWithTheRustPeerFromLoopback(t *testing.T) {
	t.Parallel()
	s := testkit.V03
	url := serveRust(t, s)
	_, err := rustClient(t, s, "ours", "enroll", url)
	require.NoError(t, err)
	for _, scheme := range []string{"http", "https"} {
		ours := startOurs(t, s, "ours", scheme)
		ours.update(func(c *peer.Config) {
			c.Trust = []peer.Rule{{AID: s.AID("rust"), URL: url, Grant: []string{echoGrant}}}
		})
		_, err = ours.Handshake(t.Context(), url)
		assert.NoError(t, err, scheme)
	}
}
