package inspect

import (
	"cmp"
	"time"

	"github.com/aitp-go/aitp"
	"github.com/aitp-go/aitp/delegation"
	"github.com/aitp-go/aitp/denylist"
	"github.com/aitp-go/aitp/internal/wire"
	"github.com/aitp-go/aitp/manifest"
	"github.com/aitp-go/aitp/tct"
)

const (
	needsIssuer    = "only the issuer's list can tell"
	needsPresenter = "the presenter proves it at each use"
)

func explainManifest(document []byte, claims wire.Object, now time.Time) Report {
	r := begin("manifest", claims)
	r.judgeInTime(func(at time.Time) error {
		_, err := manifest.Verify(document, at, revisions...)
		return err
	}, now, expiry(claims), aitp.ErrManifestExpired,
		stepOf("version and structure"),
		stepOf("proof of possession", aitp.ErrManifestPoPFailed),
		stepOf("signature", aitp.ErrManifestSignatureInvalid))
	r.skip("trust", "anyone can make a key; confirm this AID with its operator")
	return r
}

func explainEnvelope(data []byte, o wire.Object, now time.Time) Report {
	r := begin("message", o)
	e, err := wire.ParseEnvelope(data, revisions...)
	if err != nil {
		r.judge(err, stepOf("version and structure"))
		return r
	}
	r.judge(e.Verify(keyOf(e.Sender.AID)), stepOf("version and structure"), stepOf("signature", aitp.ErrInvalidSignature))
	r.judge(wire.CheckTime(e.Time, now, wire.Window), stepOf("timestamp"))
	r.skip("replay, nonces and proofs", "only the receiver can tell")
	for name, value := range e.Payload().Members() {
		switch name {
		case "manifest", "tct_for_peer":
			r.include(value, now)
		case "tct", "grant_voucher", "delegation":
			r.include([]byte(e.Payload().Peek(name)), now)
		}
	}
	return r
}

func explainToken(encoded string, claims wire.Object, now time.Time) Report {
	r := begin("token", claims)
	r.judgeInTime(func(at time.Time) error {
		_, err := tct.Verify(encoded, tct.Expect{
			Revision: wire.RevisionOf(encoded), Issuer: keyOf(claimed(claims, "iss", "issuer")), Holder: claimed(claims, "sub", "subject"), Now: at,
		})
		return err
	}, now, expiry(claims), aitp.ErrTCTExpired,
		stepOf("structure, and the issuer's signature"),
		stepOf("audience and key binding", aitp.ErrAudienceMismatch))
	r.skip("revocation", needsIssuer)
	r.skip("possession", needsPresenter)
	return r
}

func explainVoucher(encoded string, claims wire.Object, now time.Time) Report {
	r := begin("grant voucher", claims)
	r.judgeInTime(func(at time.Time) error {
		_, err := tct.VerifyVoucher(encoded, keyOf(claimed(claims, "iss", "issuer")), claimed(claims, "sub", "subject"), at)
		return err
	}, now, expiry(claims), aitp.ErrDelegationExpired, stepOf("structure, and the issuer's signature"))
	r.skip("revocation of its token", needsIssuer)
	return r
}

func explainDelegation(encoded string, claims wire.Object, now time.Time) Report {
	r := begin("delegation", claims)
	hops, _ := delegation.DescribeChain(encoded) // without a tree, the fields still show
	for _, hop := range hops {
		r.Hops = append(r.Hops, Hop{hop.From.String(), hop.To.String(), hop.Scope, formatTime(hop.Expires)})
	}
	r.judgeInTime(func(at time.Time) error {
		_, err := delegation.VerifyChain(encoded, delegation.Expect{
			Revisions: revisions, Issuer: keyOf(claimed(claims, "aud", "audience")), Now: at,
			Revoked: func(string) (bool, error) { return false, nil },
		}, delegation.ChainPolicy{MaxHops: delegation.MaxHops, Revoked: func(delegation.Hop) (bool, error) { return false, nil }})
		return err
	}, now, expiry(claims), aitp.ErrDelegationExpired,
		// The checks of a chain repeat for each hop, so they have no one order.
		stepOf("structure, signatures, and a scope and expiry that only narrow"))
	r.skip("revocation, and the issuer's current rules", "only the issuer can tell")
	r.skip("possession", needsPresenter)
	return r
}

func explainList(document []byte, claims wire.Object, now time.Time) Report {
	r := begin("revocation list", claims)
	list, err := denylist.Verify(document, keyOf(claimed(claims, "issuer")), revisions...)
	if r.judge(err, stepOf("version and structure"), stepOf("signature", aitp.ErrRevocationSnapshotSignatureInvalid)); err != nil {
		return r
	}
	// Any age is allowed here, since each holder sets its own limit.
	c := list.Claims()
	_, err = denylist.Policy{MaxAge: cmp.Or(c.Expires.Sub(c.Published), time.Second)}.Decide(list, denylist.Query{Issuer: list.Issuer()}, now)
	r.judge(err, stepOf("expiry"))
	return r
}
