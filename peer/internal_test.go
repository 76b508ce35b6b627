package peer

import (
	"fmt"
	"net/http"
	"net/http/httptest"
	"sync/atomic"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/aitp-go/aitp"
	"github.com/aitp-go/aitp/aid"
	"github.com/aitp-go/aitp/internal/testkit"
	"github.com/aitp-go/aitp/tct"
)

func newTestNode(t *testing.T, rules ...Rule) *node {
	p, err := New(Config{Key: testkit.Must(aid.Generate(aid.Ed25519)), Trust: rules})
	require.NoError(t, err)
	return p.current.Load()
}

func TestTokenIDHeldFromAnotherIssuerIsRefused(t *testing.T) {
	n := newTestNode(t)
	from := func(issuer *aid.Key) error {
		return n.claimID(t.Context(), testkit.Must(tct.Issue(issuer, tct.Claims{
			Revision: aitp.V03, ID: testkit.ID(1), Subject: aid.Name{AID: n.key.AID()}, Grants: []string{Ping},
			Issued: time.Now(), Expires: time.Now().Add(time.Hour),
		})))
	}
	honest, hostile := testkit.Must(aid.Generate(aid.Ed25519)), testkit.Must(aid.Generate(aid.Ed25519))
	require.NoError(t, from(honest))
	assert.ErrorIs(t, from(hostile), aitp.ErrTCTSignatureInvalid)
	assert.NoError(t, from(honest))
}

func TestChallengesAreBoundedForEachTokenAndInAll(t *testing.T) {
	c, now := newMemoryChallenges(), time.Now()
	add := func(token string, count int) {
		for i := range count {
			require.NoError(t, c.Add(t.Context(), token, fmt.Sprint(i), now))
		}
	}
	add("honest", 1)
	add("stolen", 2*maxChallenges)
	assert.Equal(t, 1+maxTokenChallenges, c.total)
	assert.False(t, testkit.Must(c.Spend(t.Context(), "stolen", "0", now)))
	assert.True(t, testkit.Must(c.Spend(t.Context(), "honest", "0", now)))
	for i := range maxChallenges/maxTokenChallenges + 5 {
		add(fmt.Sprint(i), maxTokenChallenges)
	}
	assert.Equal(t, maxChallenges, c.total)
}

func TestFetchOfAnotherPartysURL(t *testing.T) {
	var requests atomic.Int64
	server := httptest.NewUnstartedServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if requests.Add(1); r.URL.Path == "/moved" {
			http.Redirect(w, r, "/", http.StatusFound)
		}
		_, _ = w.Write(make([]byte, 100))
	}))
	server.StartTLS()
	defer server.Close()
	fetch := func(n *node, url string, limit int) error {
		n.guarded.TLSClientConfig.RootCAs = server.Client().Transport.(*http.Transport).TLSClientConfig.RootCAs
		defer n.closeIdle()
		_, err := n.fetch(t.Context(), url, limit)
		return err
	}
	assert.ErrorContains(t, fetch(newTestNode(t), server.URL, 100), "not a public address")
	assert.Zero(t, requests.Load())

	named := func() *node { return newTestNode(t, Rule{OIDC: OIDC{Issuer: server.URL, Subject: "s"}}) }
	assert.NoError(t, fetch(named(), server.URL, 100))
	assert.ErrorContains(t, fetch(named(), server.URL, 99), "larger than 99 bytes")
	assert.ErrorContains(t, fetch(named(), server.URL+"/moved", 1000), "302")
	assert.ErrorContains(t, fetch(named(), "http://"+server.Listener.Addr().String(), 100), "not an https URL")
	assert.EqualValues(t, 3, requests.Load())
}

// Unicode lowers U+0130 to a plain i, but net/http dials another name for it.
func TestALookalikeHostIsNotARulesOrigin(t *testing.T) {
	n := newTestNode(t, Rule{AID: testkit.Must(aid.Generate(aid.Ed25519)).AID(), URL: "https://mail.example"})
	lookalike := testkit.Must(n.linkTo("https://ma%C4%B0l.example"))
	genuine := testkit.Must(n.linkTo("https://MAIL.example:443"))
	assert.Nil(t, lookalike.rule)
	assert.NotNil(t, genuine.rule)
	assert.NotSame(t, lookalike, genuine, "the first to be linked names the host that certificates must have")
}
