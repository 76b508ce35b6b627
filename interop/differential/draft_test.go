package differential

import (
	"encoding/json"
	"strings"

	"github.com/aitp-go/aitp/aid"
	"github.com/aitp-go/aitp/internal/testkit"
)

// A draft is an artefact taken apart, to be changed and signed again. The
// signing here shares no code with the module's own.
type draft struct {
	dice
	parts  testkit.Object // "body", and for a JWS "header"
	signer *aid.Key
	// document is what the schema describes, once the draft is signed.
	document testkit.Object
	// spoil changes the finished signature.
	spoil func(signature string) string
	// seal makes the artefact from a whole JWS, or from a JSON object's signature.
	seal func(string) string
}

// newDraft takes an artefact apart, and fills its slot for extensions.
func (d dice) newDraft(signer *aid.Key, artefact, slot string) *draft {
	body := testkit.Body(artefact)
	body[slot] = testkit.Decode(testkit.Must(json.Marshal(d.object(2))))
	same := func(s string) string { return s }
	out := &draft{dice: d, parts: testkit.Object{"body": body}, document: body, signer: signer, spoil: same, seal: same}
	if header, _, _ := strings.Cut(artefact, "."); artefact[0] != '{' {
		out.parts["header"] = testkit.Decode(testkit.Must(testkit.B64.DecodeString(header)))
	}
	return out
}

func (d *draft) body() testkit.Object { return d.parts["body"].(testkit.Object) }

func (d *draft) sign() string {
	header, isJWS := d.parts["header"]
	if !isJWS {
		return d.seal(d.spoil(testkit.Sign(d.signer, testkit.Canonical(d.body()))))
	}
	jws := testkit.JWS(d.signer, d.spell(header), d.spell(d.body()))
	cut := strings.LastIndexByte(jws, '.') + 1
	return d.seal(jws[:cut] + d.spoil(jws[cut:]))
}
