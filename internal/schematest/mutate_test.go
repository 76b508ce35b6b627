package schematest

import (
	"encoding/json"
	"maps"
	"math/rand/v2"
	"slices"
	"strings"

	"github.com/aitp-go/aitp/internal/testkit"
)

// A mutation is a document with one value changed, added or removed.
type mutation struct {
	document any
	path     string // without indexes, as in "entries.jti"
	was, now any
}

type absent struct{}

// pool holds values on both sides of each rule in the schemas.
func pool() []any {
	ed, ec, signature := testkit.V03.AID("dave"), testkit.V03P256.AID("dave"), strings.Repeat("A", 86)
	var values []any
	for _, text := range strings.Fields(`null true 0 1 -1 1.5 2.0 1e3 9007199254740992 [] [1] [""] ["a"] ["a","a"] [[]] {} {"x":1} {"type":"spiffe","subject":"spiffe://a.example/b"}`) {
		values = append(values, testkit.Decode(`{"v":` + text + `}`)["v"])
	}
	for _, text := range []string{
		"", "x", "1", "*", "a b", "a\u00a0b", "a\u0085b", "a.b.c", "a..c", strings.Repeat("é", 128), strings.Repeat("é", 129),
		"aitp/0.1", "aitp/0.2", "aitp/0.3", "oidc", "pinned_key", "spiffe", "p256", "error", "identity_presentation",
		"https://a.example/x", "http://a.example", "http://localhost:1", "urn:x:y", "/relative", "https://a.example/é",
		ed.String(), "aid:pubkey:ed25519:" + ed.Identifier(), ec.String(), ed.DID(), ed.Identifier(), ec.Identifier(),
		"aid:pubkey:Ag" + strings.Repeat("A", 41), "aid:pubkey:" + strings.Repeat("B", 43),
		signature, "ed25519." + signature, "p256." + signature, "rsa." + signature, signature[:22], strings.Repeat("B", 22),
		testkit.ID(9), strings.ToUpper(testkit.ID(9)), strings.Replace(testkit.ID(9), "-4", "-1", 1),
	} {
		values = append(values, text)
	}
	return values
}

// strangers are added to each object that lacks them.
var strangers = testkit.Object{
	"more": "x", "extensions": testkit.Object{}, "ext": testkit.Object{}, "issuer": testkit.Issuer, "public_key": strings.Repeat("A", 43),
	"jti": testkit.ID(9), "chain_hash": strings.Repeat("A", 43), "chain": []any{}, "Version": "aitp/0.3", "signature": strings.Repeat("A", 86),
}

type mutator struct {
	random *rand.Rand
	pool   []any
	opaque []string // paths whose insides another schema describes
}

// sample lists the mutations of an artefact. A payload's each cost a handshake,
// so only some of its replaced values are tried.
func (m mutator) sample(k kind) []mutation {
	m.opaque = k.opaque
	return slices.DeleteFunc(m.mutate(k.valid, ""), func(c mutation) bool {
		return k.name == "payload" && c.was != absent{} && c.now != absent{} && m.random.IntN(5) > 0
	})
}

// mutate lists every replacement of value, and every change inside it.
func (m mutator) mutate(value any, path string) (list []mutation) {
	if path != "" {
		for _, other := range append(m.nearby(value), m.pool...) {
			if _, isObject := other.(testkit.Object); !isObject || !slices.Contains(m.opaque, path) {
				list = append(list, mutation{other, path, value, other})
			}
		}
	}
	switch v := value.(type) {
	case testkit.Object:
		if !slices.Contains(m.opaque, path) {
			list = append(list, m.mutateObject(v, path)...)
		}
	case []any:
		if len(v) > 0 {
			for _, inner := range m.mutate(v[0], path) {
				inner.document = append([]any{inner.document}, v[1:]...)
				list = append(list, inner)
			}
			list = append(list, mutation{append(slices.Clone(v), v[0]), path, absent{}, v[0]})
		}
	}
	return list
}

func (m mutator) mutateObject(o testkit.Object, path string) (list []mutation) {
	with := func(name string, value any) testkit.Object {
		changed := maps.Clone(o)
		if changed[name] = value; value == (absent{}) {
			delete(changed, name)
		}
		return changed
	}
	child := func(name string) string { return strings.TrimPrefix(path+"."+name, ".") }
	for _, name := range slices.Sorted(maps.Keys(o)) {
		list = append(list, mutation{with(name, absent{}), child(name), o[name], absent{}})
		for _, inner := range m.mutate(o[name], child(name)) {
			inner.document = with(name, inner.document)
			list = append(list, inner)
		}
	}
	for _, name := range slices.Sorted(maps.Keys(strangers)) {
		if _, present := o[name]; !present {
			list = append(list, mutation{with(name, strangers[name]), child(name), absent{}, strangers[name]})
		}
	}
	return list
}

// nearby returns values one slip away from value.
func (m mutator) nearby(value any) (list []any) {
	const slips = "aZ9_-+/=.: \n"
	switch v := value.(type) {
	case json.Number:
		return []any{v + ".0", "-" + v, string(v)}
	case string:
		for range 4 {
			i, slip := m.random.IntN(len(v)), string(slips[m.random.IntN(len(slips))])
			list = append(list, v[:i]+slip+v[i+1:], v[:i]+slip+v[i:], v[:i]+v[i+1:])
		}
		return append(list, v+"\n", v+"=")
	}
	return nil
}
