package inspect

import (
	"errors"
	"time"

	"github.com/aitp-go/aitp"
	"github.com/aitp-go/aitp/aid"
	"github.com/aitp-go/aitp/ext/a2a"
	"github.com/aitp-go/aitp/ext/attestation"
	"github.com/aitp-go/aitp/ext/bundle"
	"github.com/aitp-go/aitp/internal/wire"
	"github.com/aitp-go/aitp/manifest"
)

func explainDraft(data []byte, o wire.Object, now time.Time) (Report, error) {
	switch {
	case o.Has("session_bundle"):
		return explainBundle(data, o.Open("session_bundle"), now), nil
	case o.Has("current_tct"):
		r := begin("renewal request", o)
		r.skip("proof of possession, and replay", "the issuer checks them")
		r.include([]byte(o.Peek("current_tct")), now)
		return r, nil
	case o.Has("verifier_aid"):
		r := begin("admission challenge", o)
		r.skip("origin", "a challenge is unsigned; its transport vouches for it")
		return r, nil
	case o.Has("capabilities"):
		return explainCard(data), nil
	}
	return Report{}, errUnknown
}

func explainAttestation(encoded string, claims wire.Object, now time.Time) Report {
	r := begin("self-attestation", claims)
	expect := attestation.Expect{
		NoManifest: true,
		Trusted:    func(aid.AID, time.Time) bool { return true },
		Revoked:    func(aid.AID, string) (bool, error) { return false, nil },
	}
	for expect.Key = range claims.Open("ext").Members() {
		break
	}
	r.judgeInTime(func(at time.Time) error {
		expect.Now = at
		_, err := attestation.Verify(encoded, expect)
		return err
	}, now, expiry(claims), aitp.ErrTCTExpired, stepOf("structure, signature, and that it grants nothing"))
	r.skip("trust in the key when it signed", "only your own records can tell")
	r.skip("revocation", needsIssuer)
	return r
}

func explainBundle(document []byte, claims wire.Object, now time.Time) Report {
	r := begin("session bundle", claims)
	noManifest := errors.New("not at hand")
	r.judgeInTime(func(at time.Time) error {
		_, err := bundle.Verify(document, bundle.Expect{Now: at, Resolve: func(aid.AID) (*manifest.Manifest, error) { return nil, noManifest }})
		if !errors.Is(err, noManifest) {
			return err
		}
		// The verifier stops for want of a manifest, but the AID holds the key.
		if !wire.Signature(claims.Peek("signature")).VerifyObject(keyOf(claimed(claims, "coordinator")), claims) {
			return aitp.Errorf(aitp.ErrBundleInvalidSignature, "the bundle is not signed by its coordinator")
		}
		return nil
	}, now, expiry(claims), aitp.ErrBundleExpired,
		stepOf("version, structure and expiry window"), stepOf("signature", aitp.ErrBundleInvalidSignature))
	r.skip("the coordinator's manifest, its tokens' place in the roster, and revocation", "each member checks them")
	members := claims.Objects("participants")
	for _, member := range members[:min(len(members), maxListed)] {
		r.include([]byte(member.Peek("tct")), now)
	}
	return r
}

func explainCard(document []byte) Report {
	r := Report{Kind: "A2A agent card"}
	card, err := a2a.ParseCard(document)
	if r.judge(err, stepOf("declares the AITP binding")); err == nil {
		r.Fields = []Field{{"aid", card.AID.String()}, {"manifest", card.ManifestURL}}
		for _, url := range card.Interfaces {
			r.add("interface", url)
		}
	}
	r.skip("agreement with the manifest", "a card is only a pointer; inspect the manifest's URL")
	return r
}
