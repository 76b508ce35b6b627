package inspect

import (
	"bytes"
	"errors"
	"fmt"
	"strings"
	"time"

	"github.com/aitp-go/aitp"
	"github.com/aitp-go/aitp/aid"
	"github.com/aitp-go/aitp/internal/wire"
)

var revisions = []aitp.Revision{aitp.V03, aitp.V01}

var errUnknown = errors.New("this is no AITP artefact: expected an AID, a manifest, a message, a token, a voucher, a delegation, a revocation list, a bundle or an agent card")

// Explain recognises an artefact by its content, and verifies what can be
// verified from it alone.
func Explain(data []byte, now time.Time) (Report, error) {
	data = bytes.TrimSpace(data)
	if bytes.HasPrefix(data, []byte("{")) {
		return explainJSON(data, now)
	}
	// Anything else is one word, which a terminal or a mail may have wrapped.
	word := strings.Join(strings.Fields(string(data)), "")
	decoded, isBase64 := wire.Decode(word)
	switch {
	case strings.HasPrefix(word, "aid:") || strings.HasPrefix(word, "did:"):
		return explainAID(word), nil
	case strings.Count(word, ".") == 2:
		return explainJWS(word, now)
	case isBase64 && bytes.HasPrefix(decoded, []byte("{")): // a challenge or response header
		return explainJSON(decoded, now)
	}
	return Report{}, errUnknown
}

func explainJSON(data []byte, now time.Time) (Report, error) {
	o, err := wire.Parse(data)
	if err != nil {
		return Report{}, fmt.Errorf("this is not strict JSON: %w", err)
	}
	wrap := func(name string) []byte { return wire.Build(wire.Raw(name, data)) }
	switch {
	case o.Has("message_type"):
		return explainEnvelope(data, o, now), nil
	case o.Has("manifest"):
		return explainManifest(data, o.Open("manifest"), now), nil
	case o.Has("handshake_endpoint"):
		return explainManifest(wrap("manifest"), o, now), nil
	case o.Has("tct"):
		return explainToken(string(data), o.Open("tct"), now), nil
	case o.Has("binding"):
		return explainToken(string(wrap("tct")), o, now), nil
	case o.Has("source_tct_jti"):
		return explainVoucher(string(data), o, now), nil
	case o.Has("delegation"):
		return explainDelegation(string(data), o.Open("delegation"), now), nil
	case o.Has("revocation_list"):
		return explainList(data, o.Open("revocation_list"), now), nil
	}
	return explainDraft(data, o, now)
}

func explainJWS(compact string, now time.Time) (Report, error) {
	segments := strings.Split(compact, ".")
	var parts [2]wire.Object
	for i := range parts {
		data, _ := wire.Decode(segments[i]) // what does not decode does not parse
		var err error
		if parts[i], err = wire.Parse(data); err != nil {
			return Report{}, fmt.Errorf("part %d of the JWS is not strict JSON in base64url: %w", i+1, err)
		}
	}
	switch claims := parts[1]; parts[0].Peek("typ") {
	case wire.TypToken:
		if claims.Peek("iss") == claims.Peek("sub") && claims.Has("ext") {
			return explainAttestation(compact, claims, now), nil
		}
		return explainToken(compact, claims, now), nil
	case wire.TypVoucher:
		return explainVoucher(compact, claims, now), nil
	case wire.TypDelegation:
		return explainDelegation(compact, claims, now), nil
	}
	return Report{}, errors.New("this JWS is not AITP's: its typ names no token, voucher or delegation")
}

func explainAID(text string) Report {
	r := Report{Kind: "agent identifier"}
	id, err := aid.Parse(text)
	if r.judge(err, stepOf("grammar, and a key on its curve")); err == nil {
		r.Fields = []Field{{"aid", id.String()}, {"algorithm", string(id.Algorithm())}, {"did", id.DID()}, {"thumbprint", id.Thumbprint()}}
	}
	return r
}

// begin starts a report on an object's claims.
func begin(kind string, claims wire.Object) Report {
	r := Report{Kind: kind}
	r.describe("", claims.Bytes())
	return r
}

// include explains an artefact that lies inside r's.
func (r *Report) include(part []byte, now time.Time) {
	report, err := Explain(part, now)
	if err != nil {
		r.judge(err, stepOf("an embedded artefact"))
		return
	}
	r.Parts = append(r.Parts, report)
}
