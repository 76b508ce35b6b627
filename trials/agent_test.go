package trials

import (
	"bytes"
	"context"
	"crypto/ed25519"
	"crypto/rand"
	"crypto/sha256"
	"crypto/tls"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"strconv"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/aitp-go/aitp"
	"github.com/aitp-go/aitp/aid"
	"github.com/aitp-go/aitp/handshake"
	"github.com/aitp-go/aitp/identity"
	"github.com/aitp-go/aitp/internal/selfcert"
	"github.com/aitp-go/aitp/internal/testkit"
	"github.com/aitp-go/aitp/manifest"
	"github.com/aitp-go/aitp/peer"
	"github.com/aitp-go/aitp/tct"
)

const (
	helloPath  = "/aitp/handshake/hello"
	whoamiPath = "/aitp/whoami"
)

// The second byte of a source address keeps the two kinds of caller apart.
const (
	trustedNet = 1
	hostileNet = 2
)

// source returns the nth of 65,536 addresses in a part of 127.0.0.0/8.
func source(network byte, n int) net.IP { return net.IPv4(127, network, byte(n>>8&0xff), byte(n&0xff)) }

func agentName(n int) string { return "agent-" + strconv.Itoa(n) }

func agentKey(n int) *aid.Key {
	seed := sha256.Sum256([]byte(agentName(n)))
	return testkit.Must(aid.NewKey(ed25519.NewKeyFromSeed(seed[:])))
}

// speaker returns agent n's side of a handshake. It trusts whoever answers.
func speaker(n int) *handshake.Agent {
	key := agentKey(n)
	claims := testkit.V03.ManifestClaims(key.AID())
	claims.Published, claims.Expires, claims.Offered = time.Now(), time.Now().Add(24*time.Hour), []string{peer.Ping}
	return &handshake.Agent{
		Key: key, Manifest: testkit.Must(manifest.Sign(key, claims, rand.Reader)), Prover: identity.Pinned{},
		Trust:  identity.Trust{Pinned: func(aid.AID) bool { return true }},
		Policy: func(identity.Identity) handshake.Allowance { return handshake.Allowance{Grants: claims.Offered} },
		Now:    time.Now, Rand: rand.Reader,
	}
}

func hello(from *handshake.Agent, to *manifest.Manifest) []byte {
	_, message, err := from.Start(context.Background(), to)
	return testkit.Must(message, err)
}

// tlsConfig accepts the sidecar by its key.
func (s *sidecar) tlsConfig(protocols ...string) *tls.Config {
	return &tls.Config{
		MinVersion: tls.VersionTLS13, NextProtos: protocols, CurvePreferences: []tls.CurveID{tls.X25519},
		InsecureSkipVerify: true, //nolint:gosec // VerifyConnection pins the key
		VerifyConnection: func(state tls.ConnectionState) error {
			if id, _ := aid.FromPublic(state.PeerCertificates[0].PublicKey); id != s.id {
				return errors.New("another server answers at the sidecar's address")
			}
			return nil
		},
	}
}

func dialer(from net.IP) *net.Dialer {
	return &net.Dialer{LocalAddr: &net.TCPAddr{IP: from}, Timeout: patience}
}

// dial opens a TLS connection that ends by itself if the trial hangs.
func (s *sidecar) dial(from net.IP, protocols ...string) (*tls.Conn, error) {
	conn, err := tls.DialWithDialer(dialer(from), "tcp", s.address, s.tlsConfig(protocols...))
	if err != nil {
		return nil, err
	}
	return conn, conn.SetDeadline(time.Now().Add(2 * patience))
}

// An agent calls a sidecar from an address of its own. Unlike a [peer.Peer], it
// never retries, renews or waits, so every refusal shows.
type agent struct {
	*handshake.Agent
	url    string
	client *http.Client
	peer   *manifest.Manifest
}

// agent returns agent n, once it has the sidecar's manifest.
func (s *sidecar) agent(n int) *agent {
	s.t.Helper()
	a, secure := &agent{Agent: speaker(n), url: s.url()}, s.tlsConfig()
	secure.Certificates = []tls.Certificate{testkit.Must(selfcert.New(a.Key, "localhost", time.Now()))}
	a.client = &http.Client{Timeout: patience, Transport: &http.Transport{DialContext: dialer(source(trustedNet, n)).DialContext, TLSClientConfig: secure}}
	s.t.Cleanup(a.hangUp)
	document, err := a.get(manifest.Path, nil)
	require.NoError(s.t, err)
	a.peer, err = manifest.Verify(document.body, time.Now(), aitp.V03)
	require.NoError(s.t, err)
	return a
}

func (a *agent) hangUp() { a.client.CloseIdleConnections() }

func (a *agent) get(path string, token *tct.Token) (answer, error) {
	request := testkit.Must(http.NewRequest(http.MethodGet, a.url+path, nil))
	if token != nil {
		request.Header.Set("X-Aitp-Tct", token.Encoded())
	}
	return read(a.client.Do(request))
}

// use returns the code with which a token is refused, if it is.
func (a *agent) use(token *tct.Token) error { return refusal(a.get(whoamiPath, token)) }

func (a *agent) post(message []byte) ([]byte, error) {
	reply, err := read(a.client.Post(a.url+helloPath, "application/json", bytes.NewReader(message)))
	return reply.body, refusal(reply, err)
}

func (a *agent) shake() (*tct.Token, error) {
	initiator, message, err := a.Start(context.Background(), a.peer)
	if err == nil {
		message, err = a.post(message)
	}
	if err == nil {
		message, _, err = initiator.Commit(context.Background(), message)
	}
	if err == nil {
		message, err = a.post(message)
	}
	if err != nil {
		return nil, err
	}
	result, err := initiator.Finish(message)
	return result.Received, err
}

// An answer is a whole HTTP response.
type answer struct {
	status int
	body   []byte
}

func read(response *http.Response, err error) (answer, error) {
	if err != nil {
		return answer{}, err
	}
	defer response.Body.Close()
	body, err := io.ReadAll(response.Body)
	return answer{response.StatusCode, body}, err
}

// refusal returns an error, with its code, unless the answer is a 200.
func refusal(a answer, err error) error {
	if err != nil || a.status == http.StatusOK {
		return err
	}
	return aitp.Errorf(a.code(), "HTTP %d", a.status)
}

func (a answer) code() aitp.Code {
	if a.status == http.StatusTooManyRequests {
		return aitp.ErrRateLimited
	}
	var body struct{ Payload, Error struct{ Code aitp.Code } }
	if json.Unmarshal(a.body, &body) != nil || body.Payload.Code+body.Error.Code == "" {
		return aitp.Code(fmt.Sprint("HTTP_", a.status))
	}
	return body.Payload.Code + body.Error.Code
}
