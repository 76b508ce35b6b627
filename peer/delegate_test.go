package peer_test

import (
	"net/http"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/aitp-go/aitp"
	"github.com/aitp-go/aitp/delegation"
	"github.com/aitp-go/aitp/peer"
)

// trio returns a server, a holder that may delegate its grants, and a worker
// that the server has no rule for.
func (w *world) trio(grants ...string) (server, holder, worker *agent) {
	server, holder = w.pair()
	server.trust(holder, peer.Rule{Grant: grants, Delegate: true})
	worker = w.agent("worker")
	worker.trust(server, peer.Rule{})
	return server, holder, worker
}

func (a *agent) delegate(server, to *agent, scope ...string) string {
	a.t.Helper()
	encoded, err := a.Delegate(a.t.Context(), server.config.URL, delegation.Claims{To: to.AID(), Scope: scope})
	require.NoError(a.t, err)
	return encoded
}

func TestDelegation(t *testing.T) {
	eachWorld(t, func(t *testing.T, w *world) {
		server, holder, worker := w.trio("read", "write")
		client := worker.DelegatedClient(holder.delegate(server, worker, "read") + "\r\n")
		caller := server.calledBy(client, "read").caller(t)
		assert.Equal(t, worker.AID(), caller.AID)
		assert.Equal(t, holder.AID(), caller.DelegatedBy)
		assert.Equal(t, []string{"read"}, caller.Grants)
		assert.Equal(t, caller.TokenID, server.calledBy(client, "read").caller(t).TokenID)
		server.calledBy(client, "write").refused(t, http.StatusForbidden, aitp.ErrPolicyViolation)
		assert.ErrorIs(t, worker.call(server, "read").err, aitp.ErrIdentityFailed, "a delegation is not trust")

		revoked, err := server.Revoke(t.Context(), holder.call(server, "read").caller(t).TokenID)
		require.NoError(t, err)
		assert.Len(t, revoked, 2, "the source, and the token delegated from it")
		assert.ErrorIs(t, server.calledBy(client, "read").err, aitp.ErrDelegationSourceTCTRevoked)

		again := worker.DelegatedClient(holder.delegate(server, worker, "read"))
		server.calledBy(again, "read").caller(t)
	})
}

func TestCurrentPolicyBoundsADelegation(t *testing.T) {
	eachWorld(t, func(t *testing.T, w *world) {
		server, holder, worker := w.trio("read", "write")
		redeemed := worker.DelegatedClient(holder.delegate(server, worker, "read"))
		server.calledBy(redeemed, "read").caller(t)
		both, unused := holder.delegate(server, worker, "read", "write"), holder.delegate(server, worker, "write")

		server.trust(holder, peer.Rule{Grant: []string{"read"}, Delegate: true})
		assert.Equal(t, []string{"read"}, server.calledBy(worker.DelegatedClient(both), "read").caller(t).Grants)

		server.trust(holder, peer.Rule{Grant: []string{"read", "write"}})
		server.calledBy(redeemed, "read").refused(t, http.StatusForbidden, aitp.ErrPolicyViolation)
		assert.ErrorIs(t, server.calledBy(worker.DelegatedClient(unused), "write").err, aitp.ErrPolicyViolation)
	})
}

func TestDelegationNeedsTheRuleToAllowIt(t *testing.T) {
	eachWorld(t, func(t *testing.T, w *world) {
		server, holder, worker := w.trio()
		server.trust(holder, peer.Rule{Grant: []string{"read"}})
		encoded, err := holder.Delegate(t.Context(), server.config.URL, delegation.Claims{To: worker.AID(), Scope: []string{"read"}})
		if w.revision == aitp.V01 { // there is no voucher to withhold
			require.NoError(t, err)
			err = server.calledBy(worker.DelegatedClient(encoded), "read").err
		}
		assert.ErrorIs(t, err, aitp.ErrPolicyViolation)
	})
}

func TestDelegationGoesOnlyFromItsDelegateeToItsAudience(t *testing.T) {
	eachWorld(t, func(t *testing.T, w *world) {
		server, holder, worker := w.trio("read")
		encoded := holder.delegate(server, worker, "read")
		thief, other := w.agent("thief"), w.agent("other")
		thief.trust(server, peer.Rule{})
		worker.trust(other, peer.Rule{})
		assert.ErrorIs(t, server.calledBy(thief.DelegatedClient(encoded), "read").err, aitp.ErrDelegationPoPFailed)
		assert.ErrorIs(t, other.calledBy(worker.DelegatedClient(encoded), "read").err, aitp.ErrDelegationAudienceMismatch)
		assert.Zero(t, other.served("/aitp/delegation/redeem"))
		assert.ErrorIs(t, server.calledBy(holder.DelegatedClient(""), "read").err, aitp.ErrDelegationInvalidSignature)
	})
}

func TestDelegatedTokenEndsWithItsDelegation(t *testing.T) {
	eachWorld(t, func(t *testing.T, w *world) {
		server, holder, worker := w.trio("read")
		end := w.now().Add(2 * time.Minute)
		encoded, err := holder.Delegate(t.Context(), server.config.URL, delegation.Claims{To: worker.AID(), Scope: []string{"read"}, Expires: end})
		require.NoError(t, err)
		assert.Equal(t, end.Unix(), server.calledBy(worker.DelegatedClient(encoded), "read").caller(t).Expires.Unix())
		w.advance(2 * time.Minute)
		assert.ErrorIs(t, server.calledBy(worker.DelegatedClient(encoded), "read").err, aitp.ErrDelegationExpired)
	})
}

func TestDelegateReplacesATokenThatEndsTooSoon(t *testing.T) {
	w := newWorld(t, aitp.V03, "http")
	server, holder, worker := w.trio("read")
	holder.token(server)
	w.advance(40 * time.Minute)
	claims := delegation.Claims{To: worker.AID(), Scope: []string{"read"}, Expires: w.now().Add(30 * time.Minute)}
	encoded, err := holder.Delegate(t.Context(), server.config.URL, claims)
	require.NoError(t, err)
	assert.Equal(t, claims.Expires.Unix(), server.calledBy(worker.DelegatedClient(encoded), "read").caller(t).Expires.Unix())

	for _, life := range []time.Duration{2 * time.Hour, -time.Minute} {
		w.advance(2 * time.Minute)
		claims.Expires = w.now().Add(life)
		_, err = holder.Delegate(t.Context(), server.config.URL, claims)
		assert.ErrorIs(t, err, aitp.ErrDelegationExpired, life)
	}
}
