package peer

import (
	"context"
	"crypto"
	"crypto/tls"
	"crypto/x509"
	"log/slog"
	"net/netip"
	"time"

	"github.com/aitp-go/aitp"
	"github.com/aitp-go/aitp/aid"
	"github.com/aitp-go/aitp/denylist"
	"github.com/aitp-go/aitp/handshake"
	"github.com/aitp-go/aitp/identity"
)

// Config describes a peer. Only Key is required, and every zero value is the
// safe one. Do not change a list after passing it in.
type Config struct {
	// Key is the peer's Ed25519 or P-256 key, from which its AID follows.
	Key crypto.Signer
	// Previous are keys that the peer used before a rotation. Their tokens
	// keep working until they expire; nothing new is issued under them.
	Previous []crypto.Signer
	// URL is where others reach the peer: a scheme and a host, with no path.
	// It may be http only on loopback. Leave it empty if the peer only calls.
	URL string
	// Trust lists whom the peer deals with, in either direction.
	Trust []Rule

	// Revisions are those that the peer speaks; its published manifest is in
	// the first. Empty means aitp/0.3.
	Revisions []aitp.Revision
	// Identity is how the peer proves who it is. Nil means by its key, to
	// peers that pin its AID.
	Identity identity.Prover
	// Issuers says how the keys of the rules' OIDC issuers are found.
	Issuers KeyResolution
	// Revocation says how often the peer checks tokens that it holds against
	// their issuers' lists, and what it does when a list cannot be had. A token
	// that it stops using is replaced by a new handshake.
	Revocation denylist.Policy
	// TokenLifetime is how long issued tokens last: from 10 s to 24 h. Zero
	// means an hour.
	TokenLifetime time.Duration
	// Limits bound the handshakes that the peer answers.
	Limits handshake.Limits
	// Drafts turns on what lies beyond the core protocol.
	Drafts Drafts

	// Certificate is what the peer serves. Nil means a self-signed one over
	// Key, which callers accept if a rule of theirs has this AID and URL.
	Certificate *tls.Certificate
	// Roots are the authorities that other servers' certificates may chain
	// to. Nil means the system's.
	Roots *x509.CertPool
	// Proxies are the addresses of proxies that terminate TLS in front of the
	// peer. From them it takes plain HTTP, and believes X-Forwarded-For.
	Proxies []netip.Prefix

	// Store keeps the peer's state. With the zero Store it is all in memory,
	// and a restart ends every token that the peer issued.
	Store Store
	// Logger gets every refusal. Nil means [slog.Default].
	Logger *slog.Logger
	// Observe, if set, is told of each [Event] as it happens. If it fails on
	// one of kind [Issued] or [Delegated], the token or delegation is withheld.
	Observe func(context.Context, Event) error
	// Now is the clock. Nil means [time.Now].
	Now func() time.Time
}

// A Rule trusts one agent, named by its AID, its OIDC identity or its SPIFFE ID.
type Rule struct {
	// Name is how handlers and logs see the agent. Empty means its AID or
	// subject.
	Name string
	// AID pins the agent's key.
	AID aid.AID
	// Also lists further keys of the same agent, while it rotates.
	Also []aid.AID
	// OIDC trusts any key for which an issuer vouches, in place of AID.
	OIDC OIDC
	// SPIFFE trusts any key that this SPIFFE ID's SVID vouches for, in place of
	// AID. "spiffe://example.org/*" trusts every workload of the domain, unless
	// another rule names it. It needs a bundle in [Drafts].
	SPIFFE string

	// URL is where the agent is called, with no path. Only this agent is
	// accepted there, and a certificate over its pinned key needs no authority.
	// It may be http only on loopback.
	URL string
	// Grant is what the agent may do here, besides [Ping].
	Grant []string
	// Delegate lets the agent pass its grants to any other, which then needs no
	// rule.
	Delegate bool
	// Request is what to ask of the agent, besides [Ping]. Nil means all that
	// it offers.
	Request []string
}

// OIDC names an identity at an identity provider.
type OIDC struct {
	Issuer string // an https URL, spelled as in the provider's JWTs
	// Subject is the JWT's sub. "*" trusts everyone that the issuer vouches
	// for, unless another rule names them.
	Subject string
}

// KeyResolution says how the keys of OIDC issuers are found (RFC-AITP-0007).
// Under every setting, a JWT must verify with a pinned or fetched key.
type KeyResolution struct {
	// Pinned holds keys by issuer. Nothing is fetched for these issuers.
	Pinned map[string][]crypto.PublicKey
	// Offline fetches no keys at all.
	Offline bool
	// CacheTTL is how long fetched keys are used. Zero means an hour.
	CacheTTL time.Duration
	// Mode applies when a JWT names an unknown key and the refresh fails. The
	// default refuses it. The other two try the keys that are still valid, and
	// SoftFail then grants only what is in Safe.
	Mode denylist.Mode
	Safe []string
}
