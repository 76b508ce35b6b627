package peer_test

import (
	"net/http"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/aitp-go/aitp"
	"github.com/aitp-go/aitp/aid"
	"github.com/aitp-go/aitp/delegation"
	"github.com/aitp-go/aitp/denylist"
	"github.com/aitp-go/aitp/internal/testkit"
	"github.com/aitp-go/aitp/manifest"
	"github.com/aitp-go/aitp/peer"
)

const hopListPath = "/.well-known/aitp-revocation-list"

func withChains(c *peer.Config) { c.Drafts.Chains = true }

// A relay is a server, a holder, a middle agent that the server has no rule for,
// and a worker that has not opted in to chains.
type relay struct {
	*world
	server, holder, middle, worker *agent
	first, second                  string
}

func newRelay(t *testing.T, scheme string) *relay {
	r := &relay{world: newWorld(t, aitp.V03, scheme)}
	r.server, r.holder, r.worker = r.trio("read", "write")
	r.server.update(withChains)
	r.holder.update(withChains)
	r.middle = r.agent("middle", withChains)
	r.middle.trust(r.server, peer.Rule{})
	r.first = r.holder.delegate(r.server, r.middle, "read", "write")
	r.second = r.middle.redelegate(r.first, r.worker)
	return r
}

func (a *agent) redelegate(given string, to *agent) string {
	encoded, err := a.Redelegate(a.t.Context(), given+"\n", delegation.Claims{To: to.AID(), Scope: []string{"read"}})
	require.NoError(a.t, err)
	return encoded
}

func (r *relay) work() answer { return r.server.calledBy(r.worker.DelegatedClient(r.second), "read") }

func (a *agent) revokeHop() {
	revoked, err := a.Revoke(a.t.Context(), a.saw(peer.Delegated)[0].TokenID)
	require.NoError(a.t, err)
	require.Len(a.t, revoked, 1)
}

func (a *agent) withhold(path string) {
	a.on(path, func(w http.ResponseWriter, r *http.Request, _ http.Handler) { http.NotFound(w, r) })
}

func TestChainIsRedeemed(t *testing.T) {
	r := newRelay(t, "https")
	caller := r.work().caller(t)
	assert.Equal(t, r.worker.AID(), caller.AID)
	assert.Equal(t, r.holder.AID(), caller.DelegatedBy)
	assert.Equal(t, []aid.AID{r.middle.AID()}, caller.Via)
	assert.Equal(t, []string{"read"}, caller.Grants)

	r.advance(denylist.DefaultMaxAge)
	var group sync.WaitGroup
	for range 8 {
		group.Go(func() { assert.Equal(t, http.StatusOK, r.work().status) })
	}
	group.Wait()
	assert.Equal(t, 2, r.middle.served(hopListPath), "once to redeem, and once when that list grew old")
	for _, a := range []*agent{r.server, r.holder, r.middle, r.worker} {
		assert.NotContains(t, a.logged(), r.first[strings.LastIndexByte(r.first, '.'):])
		assert.NotContains(t, a.logged(), r.second[strings.LastIndexByte(r.second, '.'):])
	}
}

func TestRevokingAnyHopEndsTheToken(t *testing.T) {
	for _, name := range []string{"holder", "middle"} {
		t.Run(name, func(t *testing.T) {
			r := newRelay(t, "https")
			id := r.work().caller(t).TokenID
			map[string]*agent{"holder": r.holder, "middle": r.middle}[name].revokeHop()
			r.advance(denylist.DefaultMaxAge)
			assert.ErrorIs(t, r.work().err, aitp.ErrDelegationSourceTCTRevoked)
			assert.Equal(t, id, r.server.saw(peer.Revoked)[0].TokenID)
			assert.ErrorIs(t, r.server.saw(peer.Revoked)[0].Err, aitp.ErrDelegationSourceTCTRevoked)
			upstream := r.server.calledBy(r.middle.DelegatedClient(r.first), "write")
			assert.Equal(t, name == "holder", upstream.err != nil, "a hop ends only what follows it")
		})
	}
}

func TestRevokingAnAgentReachesTheMiddleOfAChain(t *testing.T) {
	r := newRelay(t, "https")
	id := r.work().caller(t).TokenID
	revoked, err := r.server.RevokePeer(t.Context(), r.middle.AID().String())
	require.NoError(t, err)
	require.Len(t, revoked, 1)
	assert.Equal(t, id, revoked[0].ID)
}

func TestARevokedHopIsNotRedeemed(t *testing.T) {
	r := newRelay(t, "https")
	r.server.calledBy(r.middle.DelegatedClient(r.first), "read").caller(t)
	r.holder.revokeHop()
	assert.ErrorIs(t, r.work().err, aitp.ErrDelegationSourceTCTRevoked, "at once, though the last list is young")
}

func TestAHopWithoutAListFollowsThePolicy(t *testing.T) {
	for _, c := range []struct {
		policy denylist.Policy
		want   aitp.Code
	}{
		{denylist.Policy{}, aitp.ErrDelegationSourceTCTRevoked},
		{denylist.Policy{Mode: denylist.SoftFail, Safe: []string{"write"}}, aitp.ErrDelegationSourceTCTRevoked},
		{denylist.Policy{Mode: denylist.SoftFail, Safe: []string{"read"}}, testkit.OK},
		{denylist.Policy{Mode: denylist.FailOpen}, testkit.OK},
	} {
		r := newRelay(t, "https")
		r.server.update(func(config *peer.Config) { config.Revocation = c.policy })
		r.work().caller(t)
		r.middle.withhold(hopListPath)
		r.advance(denylist.DefaultMaxAge)
		testkit.Code(t, c.want, r.work().err)
		assert.Empty(t, r.server.saw(peer.Revoked), "an outage is not a revocation")
		r.middle.withhold("/nothing")
		r.advance(time.Minute)
		r.work().caller(t)
	}
}

func TestAStrangersListIsBounded(t *testing.T) {
	r := newRelay(t, "https")
	r.middle.on(hopListPath, func(w http.ResponseWriter, _ *http.Request, _ http.Handler) { _, _ = w.Write(make([]byte, 1<<20+1)) })
	assert.ErrorIs(t, r.work().err, aitp.ErrDelegationSourceTCTRevoked)
	assert.Contains(t, r.server.logged(), "larger than 1048576 bytes")
}

func TestEachHopNeedsItsIssuersManifest(t *testing.T) {
	r := newRelay(t, "https")
	r.server.update(func(c *peer.Config) { c.Revocation.Mode = denylist.FailOpen })
	r.middle.withhold(manifest.Path)
	assert.ErrorIs(t, r.work().err, aitp.ErrKeyResolutionFailed)
}

func TestAHopCannotSendTheVerifierAnywhere(t *testing.T) {
	r := newRelay(t, "http")
	assert.ErrorIs(t, r.work().err, aitp.ErrKeyResolutionFailed)
	assert.Zero(t, r.middle.served(manifest.Path), "plain HTTP, and in no rule")
	r.server.trust(r.middle, peer.Rule{})
	r.work().caller(t)

	r = newRelay(t, "https")
	r.middle.update(func(c *peer.Config) { c.URL = strings.Replace(c.URL, "127.0.0.1", "localhost", 1) })
	r.second = r.middle.redelegate(r.first, r.worker)
	assert.ErrorIs(t, r.work().err, aitp.ErrKeyResolutionFailed)
	assert.Contains(t, r.server.logged(), "not a public address")
	assert.Zero(t, r.middle.served(manifest.Path))
}

func TestAChainThatTheRulesRefuseCausesNoFetch(t *testing.T) {
	r := newRelay(t, "https")
	r.server.trust(r.holder, peer.Rule{Grant: []string{"read"}})
	assert.ErrorIs(t, r.work().err, aitp.ErrPolicyViolation)
	assert.Zero(t, r.middle.served(manifest.Path)+r.holder.served(hopListPath))
}

func TestHopLimit(t *testing.T) {
	r := newRelay(t, "https")
	fifth := r.agent("fifth")
	fifth.trust(r.server, peer.Rule{})
	r.worker.update(withChains)
	client := fifth.DelegatedClient(r.worker.redelegate(r.second, fifth))
	assert.ErrorIs(t, r.server.calledBy(client, "read").err, aitp.ErrDelegationHopLimitExceeded)
	r.server.update(func(c *peer.Config) { c.Drafts.MaxHops = 4 })
	r.server.calledBy(client, "read").caller(t)
	r.server.update(func(c *peer.Config) { c.Drafts.MaxHops = 3 })
	r.server.calledBy(client, "read").refused(t, http.StatusForbidden, aitp.ErrPolicyViolation)
}

func TestChainsOff(t *testing.T) {
	r := newRelay(t, "https")
	r.work().caller(t)
	r.server.update(func(c *peer.Config) { c.Drafts.Chains = false })
	r.work().refused(t, http.StatusForbidden, aitp.ErrPolicyViolation)
	r.worker.restart()
	assert.ErrorIs(t, r.work().err, aitp.ErrDelegationMultihopNotSupported)
	assert.ErrorIs(t, r.server.calledBy(r.middle.DelegatedClient(r.first), "read").err, aitp.ErrUnknownField)

	plain := r.holder.delegate(r.server, r.middle, "read")
	r.server.calledBy(r.middle.DelegatedClient(plain), "read").caller(t)
	_, err := r.middle.Redelegate(t.Context(), plain, delegation.Claims{To: r.worker.AID(), Scope: []string{"read"}})
	assert.ErrorContains(t, err, "did not make this delegation extensible")
}
