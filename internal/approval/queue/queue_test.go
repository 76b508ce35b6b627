package queue

import (
	"context"
	"errors"
	"log/slog"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/aitp-go/aitp/internal/approval/prompt"
)

var approval = Verdict{Step: Approved, Approver: "desk"}

type fixture struct {
	*Queue
	failAt Step
	skew   time.Duration
	steps  []Step
}

func newFixture(failAt Step) *fixture {
	f := &fixture{failAt: failAt}
	f.Queue = New(Config{
		Logger: slog.New(slog.DiscardHandler),
		Now:    func() time.Time { return time.Now().Add(f.skew) },
		Audit: func(r Record) error {
			if r.Step == f.failAt {
				return errors.New("disk full")
			}
			f.steps = append(f.steps, r.Step)
			return nil
		},
	})
	return f
}

func (f *fixture) add() (*Ticket, error) {
	return f.Add(prompt.Prompt{ID: "a", Expires: time.Now().Add(time.Minute)})
}

func TestOnlyATimelyAuditedApprovalForwards(t *testing.T) {
	approve := func(f *fixture, _ func()) error { return f.Decide("a", approval) }
	for name, c := range map[string]struct {
		act       func(f *fixture, leave func()) error
		failAt    Step
		recheck   error
		wantErr   error
		want      Step
		wantAudit []Step
	}{
		"approved": {act: approve, want: Forwarded, wantAudit: []Step{Held, Approved, Forwarded}},
		"denied": {
			act:  func(f *fixture, _ func()) error { return f.Decide("a", Verdict{Step: Denied}) },
			want: Denied, wantAudit: []Step{Held, Denied},
		},
		"silence": {act: func(*fixture, func()) error { return nil }, want: Expired, wantAudit: []Step{Held, Expired}},
		"late, before the timer fires": {
			act:     func(f *fixture, _ func()) error { f.skew = time.Minute; return f.Decide("a", approval) },
			wantErr: ErrNotWaiting, want: Expired, wantAudit: []Step{Held, Expired},
		},
		"caller leaves": {
			act:  func(_ *fixture, leave func()) error { leave(); return nil },
			want: CallerLeft, wantAudit: []Step{Held, CallerLeft},
		},
		"caller leaves as it is approved": {
			act:  func(f *fixture, leave func()) error { leave(); return f.Decide("a", approval) },
			want: CallerLeft, wantAudit: []Step{Held, Approved, CallerLeft},
		},
		"shutdown":   {act: func(f *fixture, _ func()) error { f.Close(); return nil }, want: Shutdown, wantAudit: []Step{Held, Shutdown}},
		"grant lost": {act: approve, recheck: errors.New("revoked"), want: GrantLost, wantAudit: []Step{Held, Approved, GrantLost}},
		"approval not audited": {
			act: approve, failAt: Approved, wantErr: ErrUnrecorded, want: Unrecorded, wantAudit: []Step{Held},
		},
		"forwarding not audited": {act: approve, failAt: Forwarded, want: Unrecorded, wantAudit: []Step{Held, Approved}},
	} {
		t.Run(name, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				f := newFixture(c.failAt)
				ticket, err := f.add()
				require.NoError(t, err)
				ctx, leave := context.WithCancel(t.Context())
				defer leave()

				assert.ErrorIs(t, c.act(f, leave), c.wantErr)
				assert.Equal(t, c.want, ticket.Wait(ctx, func() error { return c.recheck }).Step)
				assert.ErrorIs(t, f.Decide("a", approval), ErrNotWaiting)
				assert.Equal(t, c.wantAudit, f.steps)
				assert.Empty(t, f.List())
			})
		})
	}
}

func TestAddRefuses(t *testing.T) {
	f := newFixture(Held)
	_, err := f.add()
	assert.ErrorIs(t, err, ErrUnrecorded)
	assert.Empty(t, f.List())

	f = newFixture("")
	f.Close()
	_, err = f.add()
	assert.ErrorIs(t, err, ErrClosed)
}

func TestOneOfManyVerdictsWins(t *testing.T) {
	f := newFixture("")
	_, err := f.add()
	require.NoError(t, err)
	var wins atomic.Int32
	var group sync.WaitGroup
	for range 32 {
		group.Go(func() {
			if f.Decide("a", approval) == nil {
				wins.Add(1)
			}
		})
	}
	group.Wait()
	assert.EqualValues(t, 1, wins.Load())
	assert.Equal(t, []Step{Held, Approved}, f.steps)
}
