package interop

import (
	"crypto/sha256"
	"crypto/x509"
	"encoding/hex"
	"encoding/pem"
	"fmt"
	"net/http"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/aitp-go/aitp/aid"
	"github.com/aitp-go/aitp/internal/testkit"
)

// What an SDK agent offers.
const (
	sdkRead  = "sdk.read"
	sdkWrite = "sdk.write"
)

// sdkConfig, order and result are Config, Command and Result in peers/agent.py.
type (
	sdkConfig struct {
		Seed    string        `json:"seed"`
		Suite   aid.Algorithm `json:"suite"`
		Subject string        `json:"subject"`
		Pinned  []aid.AID     `json:"pinned"`
		Roots   string        `json:"roots"`
		Issuer  string        `json:"issuer,omitempty"`
	}
	order struct {
		URL       string             `json:"url,omitempty"`
		AID       aid.AID            `json:"aid,omitzero"`
		JTI       string             `json:"jti,omitempty"`
		Artefact  string             `json:"artefact,omitempty"`
		Grants    []string           `json:"grants,omitempty"`
		Manifests []string           `json:"manifests,omitempty"`
		Tokens    map[aid.AID]string `json:"tokens,omitempty"`
	}
	result struct {
		AID      aid.AID   `json:"aid"`
		JTI      string    `json:"jti"`
		Artefact string    `json:"artefact"`
		Grants   []string  `json:"grants"`
		Members  []aid.AID `json:"members"`
	}
)

// An sdkPeer is an agent on the Python SDK, in its own process.
type sdkPeer struct {
	t   *testing.T
	key *aid.Key // the same key, as we derive it from the seed
	url string
}

// seedOf returns the seed of [testkit.Suite.Key].
func seedOf(name string) string {
	seed := sha256.Sum256([]byte(name))
	return hex.EncodeToString(seed[:])
}

// startSDK runs the SDK release that speaks s.Revision, trusting some of our
// peers. Its /resource is for the first of them.
func startSDK(t *testing.T, s testkit.Suite, name string, idp *issuer, trusted ...*ourPeer) *sdkPeer {
	t.Helper()
	config := sdkConfig{Seed: seedOf(name), Suite: s.Algorithm, Subject: name}
	for _, p := range trusted {
		config.Pinned = append(config.Pinned, p.AID())
		config.Roots += pemOf(p.certificate)
	}
	if idp != nil {
		config.Issuer = idp.name
		config.Roots += pemOf(idp.Certificate())
	}
	cmd := command(t, testkit.Pick(s, "sdk-0.1", "sdk-0.3")+"/bin/python", testkit.Pick(s, "peers/sdk01.py", "peers/sdk03.py"))
	return &sdkPeer{t: t, key: s.Key(name), url: start(t, cmd).exchange(marshal(config))}
}

func pemOf(certificate *x509.Certificate) string {
	return string(pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: certificate.Raw}))
}

// try runs the agent's method of this name.
func (p *sdkPeer) try(action string, o order) (result, error) {
	return decode[result](http.DefaultClient, request(p.t, p.url+"/do/"+action, marshal(o)))
}

func (p *sdkPeer) do(action string, o order) result {
	p.t.Helper()
	r, err := p.try(action, o)
	require.NoError(p.t, err, action)
	return r
}

// shake has the SDK initiate a handshake, and returns the token that it verified.
func (p *sdkPeer) shake(with *ourPeer, grants ...string) result {
	p.t.Helper()
	p.do("shake", order{URL: with.url(), Grants: grants})
	return p.held(with)
}

// held has the SDK verify the last token that it received.
func (p *sdkPeer) held(from *ourPeer) result {
	p.t.Helper()
	return p.do("check", order{URL: from.url(), Grants: []string{goRead}})
}

// A pairing is our suite and theirs.
type pairing struct{ ours, theirs testkit.Suite }

var (
	pairings03 = []pairing{
		{testkit.V03, testkit.V03}, {testkit.V03P256, testkit.V03P256},
		{testkit.V03, testkit.V03P256}, {testkit.V03P256, testkit.V03},
	}
	allPairings = append([]pairing{{testkit.V01, testkit.V01}}, pairings03...)
)

func each(t *testing.T, pairings []pairing, test func(t *testing.T, p pairing)) {
	t.Helper()
	t.Parallel()
	for _, p := range pairings {
		t.Run(fmt.Sprintf("%s-with-%s", p.ours, p.theirs.Algorithm), func(t *testing.T) {
			t.Parallel()
			test(t, p)
		})
	}
}

// start runs a peer of ours over TLS and an SDK agent, which pin each other.
func (p pairing) start(t *testing.T) (*ourPeer, *sdkPeer) {
	t.Helper()
	ours := startOurs(t, p.ours, "ours", "https")
	sdk := startSDK(t, p.theirs, "sdk", nil, ours)
	ours.trust(sdk.key.AID(), sdk.url)
	return ours, sdk
}
