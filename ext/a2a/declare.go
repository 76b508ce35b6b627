package a2a

import (
	"cmp"
	"net/url"
	"slices"

	"github.com/aitp-go/aitp"
	"github.com/aitp-go/aitp/internal/wire"
	"github.com/aitp-go/aitp/manifest"
)

const schemeName = "aitp"

// Declare returns an A2A 1.0 card with the binding to m added
// (RFC-AITP-0014 §3), in place of any that it had.
//
// Each of the card's security requirements gains the AITP scheme. An interface
// that m does not list takes the listed URL with the same path, if there is one,
// so an agent behind a proxy need not know its public address. The card's own
// signatures, which would no longer verify, are dropped.
func Declare(card []byte, m *manifest.Manifest, manifestURL string) ([]byte, error) {
	o, err := parse(card)
	if err != nil {
		return nil, err
	}
	capabilities := o.Extensions("capabilities")
	declared := replace(o,
		edit{"supportedInterfaces", relocate(objects(o, "supportedInterfaces"), interfaces(m))},
		edit{"capabilities", replace(capabilities, edit{"extensions", withExtension(objects(capabilities, "extensions"), m, manifestURL)})},
		edit{"securitySchemes", replace(o.Extensions("securitySchemes"), edit{schemeName, scheme()})},
		edit{"securityRequirements", withRequirement(objects(o, "securityRequirements"))},
		edit{"signatures", nil})
	if err := o.Err(); err != nil {
		return nil, aitp.Errorf(failed, "in the card, %w", err)
	}
	c, err := ParseCard(declared)
	if err != nil {
		return nil, err
	}
	if !slices.ContainsFunc(c.Interfaces, func(url string) bool { return c.Bind(m, url) == nil }) {
		return nil, aitp.Errorf(failed, "the manifest lists none of the card's supportedInterfaces")
	}
	return declared, nil
}

// An edit gives a member a new value, or removes it if that is nil.
type edit struct {
	name  string
	value []byte
}

// replace writes o with edits, and its other members as they were.
func replace(o wire.Object, edits ...edit) []byte {
	var members []wire.Member
	for name, value := range o.Members() {
		if !slices.ContainsFunc(edits, func(e edit) bool { return e.name == name }) {
			members = append(members, wire.Raw(name, value))
		}
	}
	for _, e := range edits {
		members = append(members, wire.Raw(e.name, e.value).If(e.value != nil))
	}
	return wire.Build(members...)
}

func array(items [][]byte) []byte {
	return wire.Array(items, func(out, item []byte) []byte { return append(out, item...) })
}

func relocate(entries []wire.Object, listed []string) []byte {
	var items [][]byte
	for _, entry := range entries {
		item, own := entry.Bytes(), entry.Peek("url")
		i := slices.IndexFunc(listed, func(public string) bool { return samePath(own, public) })
		if i >= 0 && !slices.Contains(listed, own) {
			item = replace(entry, edit{"url", wire.Quote(listed[i])})
		}
		items = append(items, item)
	}
	return array(items)
}

func samePath(own, public string) bool {
	a, errA := url.Parse(own)
	b, errB := url.Parse(public)
	return errA == nil && errB == nil && (a.Scheme == "http" || a.Scheme == "https") && cmp.Or(a.Path, "/") == cmp.Or(b.Path, "/")
}

// withExtension does not mark the extension required. That would oblige the
// server to refuse a caller that has a token but omits A2A-Extensions.
func withExtension(entries []wire.Object, m *manifest.Manifest, manifestURL string) []byte {
	var items [][]byte
	for _, entry := range entries {
		if entry.Peek("uri") != ExtensionURI {
			items = append(items, entry.Bytes())
		}
	}
	params := wire.Build(wire.String("aid", m.Name().String()), wire.String("manifestUrl", manifestURL), wire.String("securityScheme", schemeName))
	return array(append(items, wire.Build(
		wire.String("uri", ExtensionURI), wire.String("description", "Callers shake hands over AITP, as the manifest describes."), wire.Raw("params", params))))
}

func scheme() []byte {
	return wire.Build(wire.Raw("apiKeySecurityScheme", wire.Build(
		wire.String("description", "A token bound to the caller's key: "+ExtensionURI), wire.String("location", "header"), wire.String("name", tokenHeader))))
}

func withRequirement(alternatives []wire.Object) []byte {
	noScopes := wire.Build(wire.Strings("list", nil))
	if len(alternatives) == 0 {
		return array([][]byte{wire.Build(wire.Raw("schemes", wire.Build(wire.Raw(schemeName, noScopes))))})
	}
	var items [][]byte
	for _, entry := range alternatives {
		items = append(items, replace(entry, edit{"schemes", replace(entry.Extensions("schemes"), edit{schemeName, noScopes})}))
	}
	return array(items)
}
