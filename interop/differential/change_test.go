package differential

import (
	"encoding/json"
	"fmt"
	"maps"
	"strings"

	"github.com/aitp-go/aitp/aid"
	"github.com/aitp-go/aitp/internal/testkit"
)

// A change returns a member's new value, or false if it has the wrong type.
type change func(s scene, old any) (value any, fits bool)

func always(value any) change { return func(scene, any) (any, bool) { return value, true } }

func from[T any](edit func(s scene, old T) any) change {
	return func(s scene, old any) (any, bool) {
		typed, fits := old.(T)
		if !fits {
			return nil, false
		}
		return edit(s, typed), true
	}
}

func text(edit func(string) string) change {
	return from(func(_ scene, old string) any { return edit(old) })
}

func literal(value string) change { return text(func(string) string { return value }) }
func suffix(end string) change    { return text(func(old string) string { return old + end }) }

func number(format string) change {
	return from(func(_ scene, old json.Number) any { return json.Number(fmt.Sprintf(format, old)) })
}

func seconds(n int64) change { return from(func(scene, json.Number) any { return n }) }

func adding(name string, value any) change {
	return from(func(_ scene, o testkit.Object) any {
		o = maps.Clone(o)
		o[name] = value
		return o
	})
}

func agent(who func(scene) *aid.Key) change {
	return from(func(s scene, _ string) any { return who(s).AID().String() })
}

var changes = map[string]change{
	"deleted": always(deleted{}), "null": always(nil), "true": always(true), "a number": always(7),
	"a string": always("x"), "empty list": always([]any{}), "empty object": always(testkit.Object{}),
	"in a list": func(_ scene, old any) (any, bool) { return []any{old}, true },
	"repeated":  from(func(_ scene, old []any) any { return append(old, old[0]) }),

	"zero": seconds(0), "negative": seconds(-1), "just past": seconds(now.Unix() - 1), "now": seconds(now.Unix()),
	"just ahead": seconds(now.Unix() + 1), "300 s ago": seconds(now.Unix() - 300), "301 s ago": seconds(now.Unix() - 301),
	"next year": seconds(now.Unix() + 365*86400), "2^53": seconds(1 << 53),
	"with .0": number("%s.0"), "with e0": number("%se0"), "with .5": number("%s.5"),
	"quoted": from(func(_ scene, old json.Number) any { return old.String() }),

	"empty": literal(""), "capitals": text(strings.ToUpper), "long": suffix(strings.Repeat("a", 200)),
	"cut short": text(func(old string) string { return string([]rune(old)[1:]) }),
	"padded":    suffix("="), "newline": suffix("\n"), "space": suffix(" "), "no-break space": suffix("\u00a0"), "BOM": suffix("\ufeff"),

	"alice": agent(func(s scene) *aid.Key { return s.alice }), "bob": agent(func(s scene) *aid.Key { return s.bob }),
	"a stranger": agent(func(s scene) *aid.Key { return s.stranger }),
	"tagged": func(_ scene, old any) (any, bool) {
		name, err := aid.ParseName(fmt.Sprint(old))
		return aid.Name{AID: name.AID, Tagged: true}.String(), err == nil && name.AID.Algorithm() == aid.Ed25519
	},
	"off the curve": literal(testkit.OffCurve), "wildcard": literal("*"),

	"aitp/0.1": literal("aitp/0.1"), "aitp/0.2": literal("aitp/0.2"), "attestation": literal("aitp.attestation"),
	"http": literal("http://agent.example.com"), "queried ID": literal(queried), "UUID v1": literal("abcdef00-0000-1000-8000-000000000001"),
	"none": literal("none"), "EdDSA": literal("EdDSA"), "ES256": literal("ES256"),
	"token's typ": literal("aitp-tct+jwt"), "voucher's typ": literal("aitp-grant+jwt"),
	"oidc": literal("oidc"), "pinned_key": literal("pinned_key"), "spiffe": literal("spiffe"),

	"unknown member": adding("more", 1), "kid": adding("kid", "key-1"), "jti": adding("jti", testkit.ID(9)),
	"chain": adding("chain", []any{}), "chain_hash": adding("chain_hash", strings.Repeat("A", 43)),
}
