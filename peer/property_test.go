package peer_test

import (
	"fmt"
	"math/rand/v2"
	"net/http"
	"slices"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/aitp-go/aitp"
	"github.com/aitp-go/aitp/delegation"
	"github.com/aitp-go/aitp/handshake"
	"github.com/aitp-go/aitp/internal/testkit"
	"github.com/aitp-go/aitp/peer"
	"github.com/aitp-go/aitp/tct"
)

var universe = []string{"a", "b", "c"}

// A model follows what an issuer has given, to judge what it then accepts.
type model struct {
	*world
	random         *rand.Rand
	server, holder *agent
	workers        []*agent
	rule           peer.Rule
	tokens         []*tct.Token // that the holder obtained
	revoked        map[string]bool
	delegations    []handout
	used           map[bool]int
}

type handout struct {
	client *http.Client
	source *tct.Token
	scope  []string
}

func TestNoSequenceYieldsAGrantBeyondItsSource(t *testing.T) {
	for _, revision := range testkit.Revisions {
		for seed := range uint64(4) {
			t.Run(fmt.Sprint(revision, " seed ", seed), func(t *testing.T) {
				t.Parallel()
				m := newModel(newWorld(t, revision, "https"), seed)
				steps := []func(){m.issue, m.delegate, m.delegate, m.use, m.use, m.use, m.use, m.use, m.use, m.revoke, m.changeRule, m.wait}
				for range 250 {
					pick(m, steps)()
				}
				assert.Positive(t, m.used[true])
				assert.Positive(t, m.used[false])
			})
		}
	}
}

func newModel(w *world, seed uint64) *model {
	m := &model{world: w, random: rand.New(rand.NewPCG(seed, 1)), revoked: map[string]bool{}, used: map[bool]int{}} //nolint:gosec // seeded on purpose
	var worker *agent
	m.server, m.holder, worker = w.trio(universe...)
	m.workers, m.rule = []*agent{worker, w.agent("second")}, peer.Rule{Grant: universe, Delegate: true}
	m.workers[1].trust(m.server, peer.Rule{})
	m.server.update(func(c *peer.Config) { c.Limits = handshake.Limits{PerSource: 1e6, PerAID: 1e6} })
	m.issue()
	m.delegate()
	return m
}

func pick[T any](m *model, list []T) T {
	return list[max(0, len(list)-12)+m.random.IntN(min(12, len(list)))]
}

func (m *model) subset() []string {
	some := slices.DeleteFunc(slices.Clone(universe), func(string) bool { return m.random.IntN(4) == 0 })
	return append(some, peer.Ping)
}

func (m *model) issue() {
	token := m.holder.token(m.server)
	assert.Subset(m.t, append(slices.Clone(m.rule.Grant), peer.Ping), token.Grants())
	m.tokens = append(m.tokens, token)
}

// delegate hands out an honest delegation, then often re-signs it with a wider
// scope or a later expiry, as a dishonest holder could.
func (m *model) delegate() {
	source, worker := m.tokens[len(m.tokens)-1], pick(m, m.workers)
	encoded, err := delegation.Issue(m.holder.key(), source, delegation.Claims{To: worker.AID(), Scope: []string{peer.Ping}})
	if err != nil {
		require.ErrorIs(m.t, err, aitp.ErrPolicyViolation) // no voucher
		return
	}
	scope := m.subset()
	edits := []testkit.Edit{testkit.Set("scope", scope)}
	if m.random.IntN(6) == 0 {
		edits = append(edits, testkit.Set(map[aitp.Revision]string{aitp.V01: "expires_at", aitp.V03: "exp"}[m.revision], source.Expires().Unix()+600))
	}
	m.delegations = append(m.delegations, handout{worker.DelegatedClient(testkit.Resign(m.holder.key(), encoded, edits...)), source, scope})
}

// use redeems a delegation if need be, and tries one grant.
func (m *model) use() {
	d, grant := pick(m, m.delegations), pick(m, universe)
	got := m.server.calledBy(d.client, grant)
	if m.used[got.status == http.StatusOK]++; got.status != http.StatusOK {
		return
	}
	caller := got.caller(m.t)
	assert.Contains(m.t, caller.Grants, grant)
	for _, bound := range [][]string{d.scope, d.source.Grants(), append(slices.Clone(m.rule.Grant), peer.Ping)} {
		assert.Subset(m.t, bound, caller.Grants)
	}
	assert.True(m.t, m.rule.Delegate)
	assert.False(m.t, m.revoked[d.source.ID()])
	assert.False(m.t, caller.Expires.After(d.source.Expires()))
	assert.True(m.t, m.now().Before(d.source.Expires()))
}

func (m *model) revoke() {
	if token := pick(m, m.tokens); m.now().Before(token.Expires()) {
		testkit.Must(m.server.Revoke(m.t.Context(), token.ID()))
		m.revoked[token.ID()] = true
	}
}

func (m *model) changeRule() {
	m.rule = peer.Rule{Grant: m.subset(), Delegate: m.random.IntN(5) > 0}
	m.server.trust(m.holder, m.rule)
}

func (m *model) wait() { m.advance(time.Duration(m.random.IntN(30)) * time.Minute) }

// At aitp/0.1 every token is its own voucher, so only the issuer's ledger stops
// a delegatee from delegating onwards.
func TestDelegatedTokenIsNoSource(t *testing.T) {
	w := newWorld(t, aitp.V01, "http")
	server, holder, worker := w.trio("read")
	encoded := holder.delegate(server, worker, "read")
	sent := server.capture(func() { server.calledBy(worker.DelegatedClient(encoded), "read").caller(t) })
	token := testkit.Must(tct.Verify(sent[len(sent)-1]().Header.Get("X-Aitp-Tct"), tct.Expect{
		Revision: aitp.V01, Issuer: server.key().PublicKey(), Holder: worker.AID(), Now: w.now(),
	}))
	third := w.agent("third")
	third.trust(server, peer.Rule{})
	onwards := testkit.Must(delegation.Issue(worker.key(), token, delegation.Claims{To: third.AID(), Scope: []string{"read"}}))
	assert.ErrorIs(t, server.calledBy(third.DelegatedClient(onwards), "read").err, aitp.ErrDelegationMultihopNotSupported)
}
