package peer

import (
	"log/slog"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"

	"github.com/aitp-go/aitp/denylist"
	"github.com/aitp-go/aitp/internal/testkit"
)

// Those who wait for a lookup repeat it, one after another, unless they find a
// verdict that was stored since.
func TestAFailedLookupAnswersThoseWhoWaitedForIt(t *testing.T) {
	n := testkit.Must(New(Config{Key: testkit.V03.Key("alice"), Drafts: Drafts{Chains: true}, Logger: slog.New(slog.DiscardHandler)})).current.Load()
	hop, w := denylist.Hop{ID: testkit.ID(1), Issuer: testkit.V03.AID("bob")}, &hopWatch{} // it has no URL
	young := &verdict{listed: true, from: n.Now(), until: n.Now().Add(time.Hour)}
	w.last.Store(young)
	n.drafts.hops.Add(hop, w)

	assert.Equal(t, young, n.verdictOn(t.Context(), hop, true))
	assert.Equal(t, young, w.last.Load())
	assert.NotSame(t, young, w.last.Load())
}
