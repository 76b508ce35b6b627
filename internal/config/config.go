// Package config reads, checks and edits aitp-peer.yaml.
//
// Start with [Load]. To add a key, add a field to [Config] and a row to
// docs/config.md. A value checks itself in UnmarshalText and a section in its
// check method; the decoder adds the file and the line.
package config

import (
	"time"

	"github.com/aitp-go/aitp/aid"
	"github.com/aitp-go/aitp/denylist"
	"github.com/aitp-go/aitp/handshake"
)

const (
	// FileName is the config's name in a peer's directory.
	FileName = "aitp-peer.yaml"
	// Version is the version of the format.
	Version = 1
)

// Config is aitp-peer.yaml with its defaults. A field tagged restart cannot
// change in a reload.
type Config struct {
	Version        int        `yaml:"version"`
	URL            string     `yaml:"url" restart:""`
	Listen         Address    `yaml:"listen" restart:""`
	Revisions      []Revision `yaml:"revisions,flow"`
	Key            string     `yaml:"key" restart:""`
	PassphraseFile string     `yaml:"passphrase_file,omitempty" restart:""`
	TLS            TLS        `yaml:"tls,omitempty"`
	BehindProxy    []Network  `yaml:"behind_proxy,flow,omitempty"`

	Upstream    Upstream `yaml:"upstream,omitempty"`
	Egress      Address  `yaml:"egress,omitempty" restart:""`
	ForwardAuth Address  `yaml:"forward_auth,omitempty" restart:""`
	Metrics     Address  `yaml:"metrics,omitempty" restart:""`
	Store       Store    `yaml:"store" restart:""`
	// StoreStaleness is for Redis alone, and zero with a file.
	StoreStaleness Duration `yaml:"store_staleness,omitempty" restart:""`

	TokenLifetime Duration   `yaml:"token_lifetime"`
	Identity      Identity   `yaml:"identity,omitempty"`
	Issuers       Issuers    `yaml:"issuers"`
	Revocation    Revocation `yaml:"revocation"`
	Approval      Approval   `yaml:"approval" restart:""`
	Drafts        Drafts     `yaml:"drafts,omitempty"`
	Limits        Limits     `yaml:"limits"`
	Timeouts      Timeouts   `yaml:"timeouts"`
	Log           Log        `yaml:"log"`
	Audit         Audit      `yaml:"audit" restart:""`

	Routes []Route `yaml:"routes,omitempty"`
	Peers  []Rule  `yaml:"peers,omitempty"`

	dir    string
	digest string
	lines  map[string]int // of each key outside a list, such as "limits.body", and of each item, such as "peers.0"
}

// TLS names PEM files. Without them the peer serves a certificate over its own
// key, and trusts the system's authorities.
type TLS struct {
	Cert string `yaml:"cert,omitempty"`
	Key  string `yaml:"key,omitempty"`
	CA   string `yaml:"ca,omitempty"`
}

// Identity is how the peer proves who it is, if not by its key alone.
type Identity struct {
	OIDC OIDCIdentity `yaml:"oidc"`
}

// OIDCIdentity is an identity at a provider, and the command that prints a JWT
// for it.
type OIDCIdentity struct {
	Issuer  string   `yaml:"issuer"`
	Subject string   `yaml:"subject"`
	Command []string `yaml:"command,flow"`
}

// Issuers says how the keys of the rules' OIDC issuers are found.
type Issuers struct {
	Pinned   []PinnedIssuer `yaml:"pinned,omitempty"`
	Offline  bool           `yaml:"offline,omitempty"`
	CacheTTL Duration       `yaml:"cache_ttl"`
	Mode     Mode           `yaml:"mode"`
	Safe     []Grant        `yaml:"safe,flow,omitempty"`
}

// A PinnedIssuer has its keys in a file: a JWKS, or PEM public keys.
type PinnedIssuer struct {
	Issuer string `yaml:"issuer"`
	Keys   string `yaml:"keys"`
}

// Revocation says how held tokens are checked against their issuers' lists.
type Revocation struct {
	MaxAge Duration `yaml:"max_age"`
	Mode   Mode     `yaml:"mode"`
	Safe   []Grant  `yaml:"safe,flow,omitempty"`
}

// Limits bound what outsiders can use. The rates are per 60 s.
type Limits struct {
	PerIP       Count `yaml:"per_ip"`
	PerAID      Count `yaml:"per_aid"`
	Sessions    Count `yaml:"sessions"`
	Body        Count `yaml:"body"`
	Replays     Count `yaml:"replays"`
	Connections Count `yaml:"connections" restart:""`
}

// Timeouts never apply to a transfer that is flowing.
type Timeouts struct {
	Upstream Duration `yaml:"upstream"` // for a response to begin
	Stall    Duration `yaml:"stall"`    // for a client of a public route to send or take more
	Drain    Duration `yaml:"drain"`    // for requests to finish after SIGTERM
}

// Log says what serve writes to standard error.
type Log struct {
	Level  Level  `yaml:"level"`
	Format Format `yaml:"format" restart:""`
}

// Audit configures the audit log.
type Audit struct {
	Retention Duration `yaml:"retention"`
}

// A Route lets requests through to the upstream.
type Route struct {
	Match   string `yaml:"match"`
	Require Grant  `yaml:"require,omitempty"`
	Public  bool   `yaml:"public,omitempty"`
	Audit   bool   `yaml:"audit,omitempty"`
	Approve bool   `yaml:"approve,omitempty"`
	Tools   Tools  `yaml:"tools,omitempty"`
	Admit   bool   `yaml:"admit,omitempty"`
}

// Tools are all that may be called on an MCP route. Nil means another kind of route.
type Tools []Tool

// IsZero keeps an empty list apart from none when a config is printed.
func (t Tools) IsZero() bool { return t == nil }

// A Tool is one of an MCP server's.
type Tool struct {
	Name    string `yaml:"name"`
	Require Grant  `yaml:"require"`
	Approve bool   `yaml:"approve,omitempty"`
}

// Approval says how people reach the requests that wait for them.
type Approval struct {
	Listen  Address  `yaml:"listen,omitempty"`
	Timeout Duration `yaml:"timeout"`
	// Approver and Auditor are the grants that give a remote subscriber each role.
	Approver Grant `yaml:"approver,omitempty"`
	Auditor  Grant `yaml:"auditor,omitempty"`
}

// Remote reports whether other agents may subscribe.
func (a Approval) Remote() bool { return a.Approver != "" || a.Auditor != "" }

// A Rule trusts one agent; see [peer.Rule].
type Rule struct {
	Name     string    `yaml:"name"`
	AID      []aid.AID `yaml:"aid,flow,omitempty"` // more than one while the agent rotates
	OIDC     OIDC      `yaml:"oidc,flow,omitempty"`
	SPIFFE   string    `yaml:"spiffe,omitempty"`
	URL      string    `yaml:"url,omitempty"`
	Card     string    `yaml:"card,omitempty"`
	Grant    []Grant   `yaml:"grant,flow,omitempty"`
	Delegate bool      `yaml:"delegate,omitempty"`
	Request  Request   `yaml:"request,flow,omitempty"`
}

// OIDC names an identity at a provider.
type OIDC struct {
	Issuer  string `yaml:"issuer"`
	Subject string `yaml:"subject"`
}

// Request is what to ask of an agent. Nil asks for all that it offers.
type Request []Grant

// IsZero keeps an empty list apart from none when a config is printed.
func (r Request) IsZero() bool { return r == nil }

func defaults() *Config {
	return &Config{
		Revisions:     []Revision{DefaultRevision},
		Key:           "key.pem",
		Store:         "state.db",
		TokenLifetime: Duration(handshake.DefaultTokenLifetime),
		Issuers:       Issuers{CacheTTL: Duration(time.Hour), Mode: Mode(denylist.FailClosed)},
		Revocation:    Revocation{MaxAge: Duration(denylist.DefaultMaxAge), Mode: Mode(denylist.FailClosed)},
		Limits:        Limits{PerIP: 30, PerAID: 10, Sessions: 1000, Body: 64 << 10, Replays: 1 << 17, Connections: 4096},
		Timeouts:      Timeouts{Upstream: Duration(time.Minute), Stall: Duration(30 * time.Second), Drain: Duration(10 * time.Second)},
		Approval:      Approval{Timeout: Duration(time.Minute)},
		Log:           Log{Level: "info", Format: "text"},
		Audit:         Audit{Retention: Duration(90 * day)},
	}
}

// Digest returns the SHA-256 of the config's text, in hex.
func (c *Config) Digest() string { return c.digest }
