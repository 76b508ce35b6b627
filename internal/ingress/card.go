package ingress

import (
	"context"
	"fmt"
	"io"
	"net/http"
	"sync"
	"time"

	"github.com/aitp-go/aitp/ext/a2a"
	"github.com/aitp-go/aitp/internal/relay"
)

const (
	// cardAge is how often strangers can have the upstream asked for its card.
	cardAge     = time.Second
	cardTimeout = 5 * time.Second
)

// A cachedCard is the outcome of the last attempt to make the A2A card.
type cachedCard struct {
	sync.Mutex
	at       time.Time
	document []byte
	err      error
}

// serveCard gives anyone the upstream's A2A card, bound to this peer's manifest.
func (in *Ingress) serveCard(w http.ResponseWriter, _ *http.Request) {
	document, err := in.currentCard()
	if err != nil {
		status, code := relay.Outage(err)
		relay.WriteError(w, status, code, "the agent behind this peer gave no usable card; try again")
		return
	}
	_ = http.NewResponseController(w).SetWriteDeadline(time.Now().Add(time.Duration(in.config.Timeouts.Stall))) // not every writer has deadlines
	w.Header().Set("Content-Type", "application/json")
	w.Header().Set("X-Content-Type-Options", "nosniff")
	_, _ = w.Write(document) // the caller has gone
}

func (in *Ingress) currentCard() ([]byte, error) {
	c := &in.card
	c.Lock()
	defer c.Unlock()
	if time.Since(c.at) < cardAge {
		return c.document, c.err
	}
	if c.document, c.err = in.upstream.fetchCard(); c.err == nil {
		c.document, c.err = in.Peer.AgentCard(c.document)
	}
	if c.at = time.Now(); c.err != nil {
		in.Logger.Error("the upstream has no usable A2A 1.0 card at "+a2a.CardPath, "cause", c.err.Error())
	}
	return c.document, c.err
}

func (u *upstream) fetchCard() ([]byte, error) {
	ctx, cancel := context.WithTimeout(context.Background(), cardTimeout)
	defer cancel()
	r, err := http.NewRequestWithContext(ctx, http.MethodGet, "http://"+u.host+a2a.CardPath, nil)
	if err != nil {
		return nil, err
	}
	response, err := u.transport.RoundTrip(r)
	if err != nil {
		return nil, err
	}
	defer response.Body.Close()
	if response.StatusCode != http.StatusOK {
		return nil, fmt.Errorf("it answered %d", response.StatusCode)
	}
	return io.ReadAll(http.MaxBytesReader(nil, response.Body, a2a.MaxCardSize))
}
