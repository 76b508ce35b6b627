package peer

import (
	"cmp"
	"context"
	"time"

	"github.com/aitp-go/aitp"
	"github.com/aitp-go/aitp/denylist"
	"github.com/aitp-go/aitp/handshake"
)

// A Store is a peer's state. A nil part is kept in memory. Packages boltstore
// and redisstore make whole ones. Each part must be safe for concurrent use,
// and comparable, as a pointer is.
type Store struct {
	Issued     Ledger
	Held       Wallet
	Challenges Challenges
	Gate       handshake.Store
}

// A Ledger records the tokens that a peer issued. A token that it does not
// hold is refused, so losing a ledger revives nothing. [denylist.Ledger] is
// one, and says what each method must do.
type Ledger interface {
	// Put returns only when the records would survive a crash.
	Put(ctx context.Context, records ...denylist.Record) error
	// Get is called on every request, so it should answer from memory.
	Get(ctx context.Context, id string) (*denylist.Record, error)
	All(ctx context.Context) ([]*denylist.Record, error)
}

// A Wallet keeps what a peer knows of the tokens that it was given.
type Wallet interface {
	// Put replaces a value, which may be dropped once it expires.
	Put(ctx context.Context, e handshake.Entry, now time.Time) error
	// Get returns nil if there is no such value.
	Get(ctx context.Context, key string) ([]byte, error)
}

// Challenges holds the nonces that a peer has sent and that await an answer.
// They must not outlive a restart on disk.
type Challenges interface {
	// Add keeps a nonce for tct.ChallengeLifetime. Whoever stole a token can
	// ask for any number, so it must drop that token's oldest beyond a bound,
	// rather than refuse or drop another's.
	Add(ctx context.Context, tokenID, nonce string, now time.Time) error
	// Spend removes a live nonce, and reports true to exactly one caller.
	Spend(ctx context.Context, tokenID, nonce string, now time.Time) (bool, error)
}

func (s Store) withDefaults() Store {
	s.Issued = cmp.Or[Ledger](s.Issued, &denylist.Ledger{})
	s.Held = cmp.Or[Wallet](s.Held, &memoryWallet{})
	s.Challenges = cmp.Or[Challenges](s.Challenges, newMemoryChallenges())
	return s
}

// unavailable gives a dependency's failure its code, unless it has one.
func unavailable(err error) error {
	if err == nil || aitp.CodeOf(err) != "" {
		return err
	}
	return &aitp.Error{Code: aitp.ErrUnavailable, Cause: err}
}
