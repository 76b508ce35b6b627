package trials

import (
	"math/rand/v2"
	"regexp"
	"sync"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/aitp-go/aitp"
	"github.com/aitp-go/aitp/internal/admin"
	"github.com/aitp-go/aitp/internal/testkit"
	"github.com/aitp-go/aitp/tct"
)

// promises are what a peer acknowledged before it was killed.
type promises struct {
	mu            sync.Mutex
	kept, revoked []*tct.Token
}

// obtain issues two tokens and revokes one, over and over, until the peer dies.
func (p *promises) obtain(s *sidecar, a *agent) error {
	for {
		kept, err := a.shake()
		if err != nil {
			return err
		}
		p.add(&p.kept, kept)
		doomed, err := a.shake()
		if err != nil {
			return err
		}
		if _, err := s.revoke(doomed.ID()); err != nil {
			return err
		}
		p.add(&p.revoked, doomed)
	}
}

func (p *promises) add(list *[]*tct.Token, token *tct.Token) {
	p.mu.Lock()
	defer p.mu.Unlock()
	*list = append(*list, token)
}

func (p *promises) revocations() int {
	p.mu.Lock()
	defer p.mu.Unlock()
	return len(p.revoked)
}

func TestKills(t *testing.T) {
	alongside(t)
	const writers = 4
	kills, random := size(5, 200), rand.New(rand.NewPCG(1, 2)) //nolint:gosec // a seeded schedule
	s := newSidecar(t, 1, unlimited)
	var p promises
	for range kills {
		s.start()
		var running sync.WaitGroup
		before := p.revocations()
		for range writers {
			a := s.agent(0)
			running.Go(func() { assert.Empty(t, aitp.CodeOf(p.obtain(s, a)), "only the kill may stop a writer") })
		}
		await(t, "a revocation", func() bool { return p.revocations() > before })
		time.Sleep(time.Duration(random.Int64N(int64(30 * time.Millisecond))))
		s.kill()
		running.Wait()
		s.mustRun("audit", "verify")
	}

	a := s.start().agent(0)
	// An unknown token is refused too, so the record itself must be there.
	stored := map[string]admin.IssuedToken{}
	for _, token := range testkit.Must(admin.Tokens.Send(t.Context(), admin.Remote(s.dir), admin.Done{})) {
		stored[token.ID] = token
	}
	issues, revocations := s.audited("issue"), s.audited("revocation")
	for _, token := range p.kept {
		require.NoError(t, a.use(token))
		require.True(t, issues[token.ID()], "an issue is not in the log")
	}
	for _, token := range p.revoked {
		testkit.Code(t, aitp.ErrTCTRevoked, a.use(token))
		require.NotZero(t, stored[token.ID()].Revoked)
		require.True(t, issues[token.ID()] && revocations[token.ID()], "a revoked token is not in the log")
	}
	t.Logf("%d kills: %d tokens kept and %d revoked, of %d stored; %s", kills, len(p.kept), len(p.revoked), len(stored), s.mustRun("audit", "verify"))
}

// audited returns the token IDs in the audit records of a kind.
func (s *sidecar) audited(kind string) map[string]bool {
	ids := map[string]bool{}
	for _, id := range regexp.MustCompile(`[0-9a-f]{8}(-[0-9a-f]{4}){3}-[0-9a-f]{12}`).FindAllString(s.mustRun("audit", "show", "--json", "--kind", kind), -1) {
		ids[id] = true
	}
	return ids
}
