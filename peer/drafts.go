package peer

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net/http"
	"net/netip"
	"slices"
	"strconv"

	lru "github.com/hashicorp/golang-lru/v2"
	"github.com/spiffe/go-spiffe/v2/bundle/jwtbundle"
	"github.com/spiffe/go-spiffe/v2/bundle/x509bundle"

	"github.com/aitp-go/aitp"
	"github.com/aitp-go/aitp/aid"
	"github.com/aitp-go/aitp/delegation"
	"github.com/aitp-go/aitp/denylist"
	"github.com/aitp-go/aitp/ext/a2a"
	"github.com/aitp-go/aitp/ext/admission"
	"github.com/aitp-go/aitp/ext/renewal"
	"github.com/aitp-go/aitp/handshake"
	"github.com/aitp-go/aitp/identity"
	"github.com/aitp-go/aitp/internal/wire"
	"github.com/aitp-go/aitp/manifest"
)

// Drafts turns on parts of AITP that are drafts or optional, and whose wire
// formats may change. Each needs aitp/0.3. The zero value has them all off.
type Drafts struct {
	// Chains lets a delegation be passed on again (RFC-AITP-0011). A rule's
	// Delegate then reaches agents that the delegator never chose, and this peer
	// fetches the revocation list of each. See [Peer.Redelegate].
	Chains bool
	// MaxHops bounds the chains that this peer accepts, counting the token that
	// they start from: from 3 to 6. Zero means 3.
	MaxHops int

	// Renewal replaces a token in one round trip, when both sides allow it
	// (RFC-AITP-0013). It proves a key and nothing else, so an agent known by
	// OIDC or SPIFFE still shakes hands for each token, and a delegatee still
	// redeems its delegation.
	Renewal bool

	// X509Bundles and JWTBundles hold the SPIFFE trust domains whose SVIDs of
	// each form are verified (RFC-AITP-0002 §6). See [Rule].SPIFFE.
	X509Bundles x509bundle.Source
	JWTBundles  jwtbundle.Source

	// A2A allows [Peer.AgentCard] and [Peer.ResolveCard] (RFC-AITP-0014).
	A2A bool
	// A2APaths are where this peer takes A2A requests, under its https URL. The
	// manifest lists them; put [Peer.Require] before their handlers.
	A2APaths []string

	// SessionBundles allows [Peer.SignBundle] and [Peer.VerifyBundle]
	// (RFC-AITP-0010).
	SessionBundles bool
	// Attestations allows [Peer.Attest] and [Peer.VerifyAttestation]
	// (RFC-AITP-0005 §5.3).
	Attestations bool
	// Admission allows [Peer.Admit] and [Peer.Present] (RFC-AITP-0002 §3.4).
	Admission bool
}

// draftState is what the drafts keep under one configuration.
type draftState struct {
	hops       *lru.Cache[denylist.Hop, *hopWatch]
	admission  *admission.Verifier
	interfaces []string // of A2A
}

func (d Drafts) hasSPIFFE() bool { return d.X509Bundles != nil || d.JWTBundles != nil }

func (d Drafts) maxHops() int { return cmp.Or(d.MaxHops, delegation.DefaultMaxHops) }

func errOff(field string) error {
	return fmt.Errorf("this needs Drafts.%s in the peer's configuration", field)
}

func (n *node) loadDrafts(*node) error {
	d := n.Drafts
	anyOn := d.Chains || d.Renewal || d.hasSPIFFE() || d.A2A || d.SessionBundles || d.Attestations || d.Admission
	switch {
	case anyOn && !slices.Contains(n.Revisions, aitp.V03):
		return fmt.Errorf("the drafts need the revision %s", aitp.V03)
	case (d.Chains || d.A2A || d.SessionBundles || d.Attestations) && n.Revisions[0] != aitp.V03:
		return fmt.Errorf("chains, A2A, bundles and attestations rest on the published manifest, so %s must be the first revision", aitp.V03)
	case n.policy.workloads && !d.hasSPIFFE():
		return errors.New("a rule names a SPIFFE ID, but no SPIFFE bundle is configured")
	}
	return errors.Join(n.loadChains(), n.loadA2A(), n.loadAdmission())
}

// withDrafts announces the drafts in a manifest.
func (n *node) withDrafts(c manifest.Claims) manifest.Claims {
	if c.Revision != aitp.V03 {
		return c
	}
	if n.policy.workloads {
		c.IdentityTypes = append(c.IdentityTypes, manifest.SPIFFE)
	}
	if n.Drafts.Chains {
		c.Extensions[maxHopsKey] = strconv.AppendInt(nil, int64(n.Drafts.maxHops()), 10)
	}
	if n.Drafts.Renewal {
		c.Extensions[renewal.ManifestKey] = wire.Quote(n.URL + renewPath)
	}
	if urls := n.drafts.interfaces; len(urls) > 0 {
		c.Extensions[a2a.ManifestKey] = wire.Array(urls, func(out []byte, url string) []byte { return append(out, wire.Quote(url)...) })
	}
	return c
}

// trustedAt returns the newest manifest of the agent at url, if a rule trusts it
// there. A pinned key's manifest speaks for itself; any other identity takes a
// handshake.
func (n *node) trustedAt(ctx context.Context, url string) (*link, *manifest.Manifest, error) {
	l, err := n.linkTo(url)
	if err != nil {
		return nil, nil, err
	}
	m, err := l.currentManifest(ctx, true)
	if err != nil {
		return nil, nil, err
	}
	if l.trusts(identity.Identity{AID: m.AID(), Type: manifest.PinnedKey}) {
		return l, m, nil
	}
	h, err := l.slot("").acquire(ctx, func(h *held) bool { return h.issuer.AID == m.AID() })
	if err == nil && h.issuer.AID != m.AID() {
		err = aitp.Errorf(aitp.ErrPeerMismatch, "%s answers as both %s and %s", l.origin, m.AID(), h.issuer.AID)
	}
	return l, m, err
}

// recordOwn puts something that this peer signed on its own authority in the
// ledger, so that its ID can be revoked and the revocation is published.
func (n *node) recordOwn(ctx context.Context, kind EventKind, r denylist.Record) error {
	r.Issuer, r.Principal, r.Issued = n.key.AID(), identity.Identity{AID: n.key.AID()}, n.Now()
	if err := n.store.Issued.Put(ctx, r); err != nil {
		return unavailable(err)
	}
	e := recordEvent(kind, r, netip.Addr{})
	if kind == Delegated {
		e.DelegatedBy = r.Issuer
	}
	return n.report(ctx, e)
}

// refuseDraft answers a draft's message, which is aitp/0.3 whatever else the peer
// speaks.
func (n *node) refuseDraft(w http.ResponseWriter, r *http.Request, claimed aid.AID, peer string, err error) {
	if _, atGate := errors.AsType[*handshake.Refusal](err); !atGate {
		err = &handshake.Refusal{Step: handshake.StepPayload, Revision: aitp.V03, Claimed: claimed, Err: unavailable(err)}
	}
	n.refuseMessage(w, r, nil, peer, err)
}
