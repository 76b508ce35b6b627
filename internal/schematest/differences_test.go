package schematest

import (
	"encoding/json"
	"regexp"
	"slices"
	"strings"

	"github.com/aitp-go/aitp"
	"github.com/aitp-go/aitp/aid"
)

type disagreement struct {
	revision aitp.Revision
	kind     string
	mutation
}

// at reports whether the changed member has one of these names.
func (d disagreement) at(names ...string) bool {
	return slices.Contains(names, d.path[strings.LastIndexByte(d.path, '.')+1:])
}

// text returns the new value if it is a string, or the first one in a list.
func (d disagreement) text() string {
	value := d.now
	if list, _ := value.([]any); len(list) > 0 {
		value = list[0]
	}
	text, _ := value.(string)
	return text
}

// A difference is a deliberate departure from the schemas.
type difference struct {
	accepted bool // by us
	reason   string
	covers   func(disagreement) bool
}

var (
	// strayBits matches the end of an Ed25519 AID, or a nonce, whose last
	// character has bits that no byte uses.
	strayBits = regexp.MustCompile(`^(aid:pubkey:(ed25519:)?[\w-]{42}[^AEIMQUYcgkosw048]|[\w-]{21}[^AQgw])$`)
	notInURI  = regexp.MustCompile(`[^!-~]`)
)

var differences = []difference{
	{true, "pinned-key peers send no trust anchors at 0.1 too", func(d disagreement) bool {
		list, isList := d.now.([]any)
		return d.revision == aitp.V01 && d.at("accepted_trust_anchors") && isList && len(list) == 0
	}},
	{true, "an endpoint on loopback may be plain HTTP", func(d disagreement) bool {
		return d.at("handshake_endpoint") && strings.HasPrefix(d.text(), "http://localhost")
	}},
	{true, "RFC-AITP-0009 §4 allows the ed25519 tag at 0.1", func(d disagreement) bool {
		return d.revision == aitp.V01 && d.at("signature", "pop_signature") && strings.HasPrefix(d.text(), "ed25519.")
	}},
	{true, "0.3 ignores unknown accepted identity types, which its schema predates", func(d disagreement) bool {
		return d.revision == aitp.V03 && d.at("accepted_identity_types") && d.text() != ""
	}},
	{true, "0.3 has SPIFFE hints, which its schema predates", func(d disagreement) bool {
		hint, _ := d.now.(map[string]any)
		return d.revision == aitp.V03 && d.at("identity_hint") && hint["type"] == "spiffe"
	}},
	{false, "a key or nonce has one spelling, so stray bits in its base64 are refused", func(d disagreement) bool {
		return strayBits.MatchString(d.text())
	}},
	{false, "a manifest's key must be a point on its curve (RFC-AITP-0001 §5.3)", func(d disagreement) bool {
		return d.path == "manifest.aid" && offCurve(d.text())
	}},
	{false, "RFC 8785 cannot tell a time of 2^53 or more from the next", func(d disagreement) bool {
		return d.now == json.Number("9007199254740992")
	}},
	{false, "a URI is printable ASCII (RFC 3986), which this validator does not check", func(d disagreement) bool {
		return d.at("issuer", "handshake_endpoint", "accepted_trust_anchors") && notInURI.MatchString(d.text())
	}},
	{false, "a 0.1 grant proof is rebuilt into a token, so its capabilities follow the token's rule", func(d disagreement) bool {
		return d.revision == aitp.V01 && d.kind == "voucher" && d.at("capabilities") && strings.ContainsAny(d.text(), " \n\u00a0")
	}},
	{false, "jti and chain_hash belong to multi-hop delegation (RFC-AITP-0006 §2)", func(d disagreement) bool {
		return d.revision == aitp.V03 && d.kind == "delegation" && d.at("jti", "chain_hash") && d.was == absent{}
	}},
}

func offCurve(text string) bool {
	name, err := aid.ParseName(text)
	if err == nil {
		_, err = name.AID.PublicKey()
		return err != nil
	}
	return false
}
