package config

import (
	"errors"
	"fmt"
	"strings"
	"time"

	"github.com/aitp-go/aitp"
	"github.com/aitp-go/aitp/denylist"
	"github.com/aitp-go/aitp/handshake"
	"github.com/aitp-go/aitp/peer"
)

// Peer returns the library's form of the config, without the keys, the store,
// the identity, or anything else from another file: see [Config.ReadFiles].
func (c *Config) Peer() peer.Config {
	p := peer.Config{
		URL: c.URL, Trust: make([]peer.Rule, len(c.Peers)), TokenLifetime: time.Duration(c.TokenLifetime), Drafts: c.Drafts.library(),
		Issuers: peer.KeyResolution{
			Offline: c.Issuers.Offline, CacheTTL: time.Duration(c.Issuers.CacheTTL),
			Mode: denylist.Mode(c.Issuers.Mode), Safe: Strings(c.Issuers.Safe),
		},
		Revocation: denylist.Policy{
			MaxAge: time.Duration(c.Revocation.MaxAge), Mode: denylist.Mode(c.Revocation.Mode), Safe: Strings(c.Revocation.Safe),
		},
		Limits: handshake.Limits{
			PerSource: int(c.Limits.PerIP), PerAID: int(c.Limits.PerAID), Sessions: int(c.Limits.Sessions),
			Body: int(c.Limits.Body), Replays: int(c.Limits.Replays),
		},
	}
	for _, revision := range c.Revisions {
		p.Revisions = append(p.Revisions, aitp.Revision(revision))
	}
	for _, proxy := range c.BehindProxy {
		p.Proxies = append(p.Proxies, proxy.Prefix)
	}
	for i, r := range c.Peers {
		p.Trust[i] = peer.Rule{
			Name: r.Name, OIDC: peer.OIDC(r.OIDC), SPIFFE: r.SPIFFE, URL: r.URL, Grant: Strings(r.Grant), Delegate: r.Delegate, Request: Strings(r.Request),
		}
		if len(r.AID) > 0 {
			p.Trust[i].AID, p.Trust[i].Also = r.AID[0], r.AID[1:]
		}
	}
	return p
}

// libraryFaults maps how the library begins an error to the key that it is about.
var libraryFaults = []struct{ prefix, key string }{
	{"the peer's URL", "url"},
	{"the peer's manifest", "peers"},
	{"revision ", "revisions"},
	{string(aitp.V01) + " needs", "revisions"},
	{"the token lifetime", "token_lifetime"},
	{"for revocation", "revocation"},
	{"for key resolution", "issuers"},
	{"keys are pinned", "issuers.pinned"},
	{"the drafts need", "drafts"},
	{"chains", "drafts"},
	{"a rule names a SPIFFE ID", "peers"},
	{"serving A2A", "drafts.a2a_paths"},
	{"the A2A path", "drafts.a2a_paths"},
}

// Locate adds the file and line to an error from [peer.New] or [peer.Peer.Update].
func (c *Config) Locate(err error) error {
	if err == nil || errors.Is(err, aitp.ErrUnavailable) {
		return err
	}
	var rule int
	if _, scanErr := fmt.Sscanf(err.Error(), "rule %d", &rule); scanErr == nil {
		return c.Fault(fmt.Sprint("peers.", rule-1), err)
	}
	for _, fault := range libraryFaults {
		if strings.HasPrefix(err.Error(), fault.prefix) {
			return c.Fault(fault.key, err)
		}
	}
	return c.Fault("", err)
}
