package peer

import (
	"cmp"
	"context"
	"errors"
	"sync"
	"sync/atomic"
	"time"

	"golang.org/x/time/rate"

	"github.com/aitp-go/aitp"
)

const (
	refreshTimeout = time.Minute
	// renewPause is the least time between attempts to replace a token that
	// still works.
	renewPause = 10 * time.Second
	// A request waits out a Retry-After this often, and for this long at most.
	maxWaits    = 3
	longestWait = time.Minute
	// Each token that is issued or received takes room in the store. An agent
	// that refuses every one gets this many at once, then one in each pause.
	tokenBurst = 120
	tokenPause = 3 * time.Second
)

// A slot holds the one token that this peer uses at an origin, by its own right
// or by one delegation. Concurrent requests share each refresh of it.
type slot struct {
	*link
	delegation string
	budget     atomic.Pointer[rate.Limiter] // of tokens

	state    sync.Mutex
	held     *held
	loaded   bool // the wallet has been read
	renewing time.Time
	busy     busyError // the issuer's last Retry-After
	flight   *flight
}

// A flight is one refresh. It goes on if a request that waits for it gives up.
type flight struct {
	done     chan struct{}
	held     *held
	obtained bool // the token is new
	err      error
}

func (l *link) slot(delegation string) *slot {
	if s, ok := l.slots.Get(delegation); ok {
		return s
	}
	s := &slot{link: l, delegation: delegation}
	s.refill()
	if first, found, _ := l.slots.PeekOrAdd(delegation, s); found {
		return first
	}
	return s
}

func (s *slot) refill() { s.budget.Store(rate.NewLimiter(rate.Every(tokenPause), tokenBurst)) }

// charge counts a token that is about to be stored. The budget may go into debt.
func (s *slot) charge() { s.budget.Load().ReserveN(s.Now(), 1) }

// checkBudget says when to come back if too many tokens have been stored lately.
func (s *slot) checkBudget() error {
	now := s.Now()
	lacking := 1 - s.budget.Load().TokensAt(now)
	if lacking <= 0 {
		return nil
	}
	return busyError{
		aitp.Errorf(aitp.ErrRateLimited, "%s has needed too many new tokens lately", s.origin),
		now.Add(time.Duration(lacking * float64(tokenPause))),
	}
}

// acquire returns a token to use. If suits is set, a token that was held
// already must pass it; a new one is returned as it is.
func (s *slot) acquire(ctx context.Context, suits func(*held) bool) (*held, error) {
	for waits := 0; ; waits++ {
		h, err := s.try(ctx, suits)
		busy, isBusy := errors.AsType[busyError](err)
		if !isBusy || waits == maxWaits {
			return h, err
		}
		wait := busy.until.Sub(s.Now())
		if deadline, ok := ctx.Deadline(); wait > longestWait || ok && time.Until(deadline) < wait {
			return nil, err
		}
		select {
		case <-time.After(wait):
		case <-ctx.Done():
			return nil, errors.Join(ctx.Err(), err)
		}
	}
}

func (s *slot) try(ctx context.Context, suits func(*held) bool) (*held, error) {
	for {
		h, f, ours := s.join(ctx, suits)
		if f == nil {
			return h, nil
		}
		select {
		case <-f.done:
		case <-ctx.Done():
			return nil, ctx.Err()
		}
		// Another request's refresh may have kept a token that does not suit this one.
		if ours || f.err != nil || suits == nil || f.obtained {
			return f.held, f.err
		}
	}
}

// join returns a token that is good as it is, or else the flight to wait for,
// and whether this call started it.
func (s *slot) join(ctx context.Context, suits func(*held) bool) (*held, *flight, bool) {
	s.state.Lock()
	defer s.state.Unlock()
	now := s.Now()
	// While one request renews a token that still works, the others use it.
	if h := s.held; suits == nil && s.works(h, now) && (s.flight != nil || !s.due(h, now)) {
		return h, nil, false
	}
	if s.flight != nil {
		return nil, s.flight, false
	}
	s.flight = &flight{done: make(chan struct{})}
	go s.fly(context.WithoutCancel(ctx), s.flight, suits)
	return nil, s.flight, true
}

// works reports whether a token is unexpired, and was checked for revocation
// lately.
func (s *slot) works(h *held, now time.Time) bool {
	return h != nil && h.token.Expires().After(now) && now.Sub(h.checked).Abs() <= s.Revocation.MaxAge
}

// due reports whether a token is in the last quarter of its life.
func (s *slot) due(h *held, now time.Time) bool {
	life := h.token.Expires().Sub(h.token.Issued())
	return h.token.Expires().Sub(now) < life/4 && now.Sub(s.renewing).Abs() >= renewPause
}

// fly is the only writer of the slot's state, one flight at a time, so it may
// read that state without the lock.
func (s *slot) fly(ctx context.Context, f *flight, suits func(*held) bool) {
	ctx, cancel := context.WithTimeout(ctx, refreshTimeout)
	defer cancel()
	kept, refused := s.keep(ctx, suits)
	renewing, busy := s.renewing, s.busy
	if f.held = kept; kept == nil || s.due(kept, s.Now()) {
		renewing = s.Now()
		next, err := s.replace(ctx, kept, refused)
		busy, _ = errors.AsType[busyError](err)
		if f.obtained = err == nil; f.obtained {
			f.held = next
		} else if kept == nil {
			f.err = err
		}
	}
	s.state.Lock()
	defer s.state.Unlock()
	// A token that did not suit one request may still serve the others.
	s.held, s.loaded, s.renewing, s.busy, s.flight = cmp.Or(f.held, s.held), true, renewing, busy, nil
	close(f.done)
}

// keep returns the token that is held, if it can go on being used. refused
// reports that one was turned down, which may mean that its issuer has changed.
func (s *slot) keep(ctx context.Context, suits func(*held) bool) (h *held, refused bool) {
	if h = s.held; !s.loaded {
		h = s.load(ctx)
	}
	switch now := s.Now(); {
	case h == nil || !h.token.Expires().After(now):
		return nil, suits != nil
	case suits != nil && !suits(h):
		return nil, true
	case s.works(h, now):
		return h, false
	case !s.unrevoked(ctx, h):
		return nil, true
	}
	checked := *h
	checked.checked = s.Now()
	s.save(ctx, &checked)
	return &checked, false
}

// replace obtains a new token, unless the issuer has asked us to wait. current
// is the token that still works, if there is one.
func (s *slot) replace(ctx context.Context, current *held, refetch bool) (*held, error) {
	if wait := s.busy.until.Sub(s.Now()); 0 < wait && wait <= longestPause {
		return nil, s.busy
	}
	err := s.checkBudget()
	if err != nil {
		return nil, err
	}
	h := s.renew(ctx, current)
	if h == nil {
		h, err = s.obtain(ctx, s.delegation, refetch)
	}
	if err == nil {
		s.charge()
		err = s.claimID(ctx, h.token)
	}
	if err != nil {
		e := Event{Kind: Failed, Err: err}
		if s.rule != nil {
			e.AID, e.Peer = s.rule.AID, s.rule.Name
		}
		s.note(ctx, e)
		return nil, err
	}
	s.save(ctx, h)
	return h, nil
}
