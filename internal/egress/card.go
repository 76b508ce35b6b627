package egress

import (
	"context"
	"encoding/json"
	"maps"
	"net/http"
	"net/url"
	"slices"
	"strings"
	"sync/atomic"
	"time"

	"github.com/aitp-go/aitp"
	"github.com/aitp-go/aitp/ext/a2a"
	"github.com/aitp-go/aitp/internal/config"
	"github.com/aitp-go/aitp/internal/relay"
	"github.com/aitp-go/aitp/peer"
)

// cardAge is how long a card and its manifest are used before they are fetched again.
const cardAge = time.Minute

// A card is the way to an agent whose rule names its A2A card.
type card struct {
	rule config.Rule
	last atomic.Pointer[resolved]
}

type resolved struct {
	*peer.A2AAgent
	at time.Time
}

// resolve follows the card, which must lead to this rule's agent and not just to
// a trusted one.
func (c *card) resolve(ctx context.Context, p *peer.Peer) (*peer.A2AAgent, error) {
	if last := c.last.Load(); last != nil && time.Since(last.at) < cardAge {
		return last.A2AAgent, nil
	}
	agent, err := p.ResolveCard(ctx, c.rule.Card)
	if err != nil {
		return nil, err
	}
	pinned := slices.Contains(c.rule.AID, agent.Manifest.AID())
	atURL := c.rule.URL != "" && strings.HasPrefix(agent.Interfaces[0], strings.TrimSuffix(c.rule.URL, "/")+"/")
	if !pinned && !atURL {
		return nil, aitp.Errorf(aitp.ErrIdentityFailed, "the card leads to %s, which is another rule's agent", agent.Manifest.AID())
	}
	c.last.Store(&resolved{agent, time.Now()})
	return agent, nil
}

// serveByCard lets the local agent reach the card, and the interfaces that the
// manifest lists.
func (e *Egress) serveByCard(w http.ResponseWriter, r *http.Request, to call, c *card) {
	if r.Header[DelegationHeader] != nil {
		relay.WriteError(w, http.StatusBadRequest, relay.ErrBadRequest, "a delegation cannot be used through a rule with a card; give the rule a url instead")
		return
	}
	agent, err := c.resolve(r.Context(), e.peer)
	if err != nil {
		e.failed(w, r, to.name, err)
		return
	}
	if "/"+to.path != a2a.CardPath || r.Method != http.MethodGet {
		e.relay(w, r, to, agent.Interfaces[0], agent.Client)
		return
	}
	document, err := localCard(agent, "http://"+r.Host+"/"+to.segment)
	if err != nil {
		e.failed(w, r, to.name, err)
		return
	}
	w.Header().Set("Content-Type", "application/json")
	_, _ = w.Write(document) // the agent has gone
}

type members map[string]json.RawMessage

// localCard returns the card with only the interfaces that the manifest lists,
// each moved under base, so that an unmodified client calls through the egress.
func localCard(agent *peer.A2AAgent, base string) (_ []byte, err error) {
	var document members
	var all, kept []members
	if err := json.Unmarshal(agent.Card, &document); err != nil {
		return nil, err
	}
	if err := json.Unmarshal(document["supportedInterfaces"], &all); err != nil {
		return nil, err
	}
	for _, entry := range all {
		var listed string
		if json.Unmarshal(entry["url"], &listed) == nil && slices.Contains(agent.Interfaces, listed) {
			maps.DeleteFunc(entry, func(name string, _ json.RawMessage) bool { return strings.EqualFold(name, "url") })
			u, _ := url.Parse(listed)                              // the peer has checked it
			entry["url"], _ = json.Marshal(base + u.EscapedPath()) // a string cannot fail to marshal
			kept = append(kept, entry)
		}
	}
	// No client must find another interface: not one that ignores letter case, nor
	// one that takes protobuf's own spelling, nor one of A2A 0.3.
	maps.DeleteFunc(document, func(name string, _ json.RawMessage) bool {
		return slices.ContainsFunc([]string{"supportedInterfaces", "additionalInterfaces", "url", "signatures"}, func(member string) bool {
			return strings.EqualFold(strings.ReplaceAll(name, "_", ""), member)
		})
	})
	if document["supportedInterfaces"], err = json.Marshal(kept); err != nil {
		return nil, err
	}
	if err := dropTokenScheme(document); err != nil {
		return nil, err
	}
	return json.Marshal(document)
}

// dropTokenScheme removes the need for an AITP token, which the egress meets.
func dropTokenScheme(document members) (err error) {
	var schemes members
	var alternatives []struct {
		Schemes members `json:"schemes"`
	}
	if json.Unmarshal(document["securitySchemes"], &schemes) != nil || json.Unmarshal(document["securityRequirements"], &alternatives) != nil {
		return nil // the client can make of them what it will
	}
	for name, text := range schemes {
		var scheme struct {
			APIKey struct{ Name string } `json:"apiKeySecurityScheme"`
		}
		if json.Unmarshal(text, &scheme) != nil || !relay.Reserved(scheme.APIKey.Name) {
			continue
		}
		delete(schemes, name)
		for _, alternative := range alternatives {
			delete(alternative.Schemes, name)
		}
	}
	if document["securitySchemes"], err = json.Marshal(schemes); err == nil {
		document["securityRequirements"], err = json.Marshal(alternatives)
	}
	return err
}
