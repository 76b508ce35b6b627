// Package a2a binds an Agent2Agent (A2A) agent card to an AITP manifest
// (RFC-AITP-0014, a draft).
//
// A server lists its interfaces in its manifest under [ManifestKey], and serves
// the card that [Declare] returns. A client reads a card with [ParseCard],
// fetches and verifies the manifest that it points to, and calls [Card.Bind]
// before it sends anything. A card is only a pointer: every decision is taken
// from the manifest.
package a2a

import (
	"encoding/json"
	"slices"
	"strings"

	"github.com/aitp-go/aitp"
	"github.com/aitp-go/aitp/aid"
	"github.com/aitp-go/aitp/internal/wire"
	"github.com/aitp-go/aitp/manifest"
)

const (
	// ExtensionURI names the binding in a card, and in the A2A-Extensions header
	// of each request.
	ExtensionURI = "https://agentidentitytrustprotocol.io/ext/a2a/v1"
	// ManifestKey is the manifest extension that lists the URLs at which an
	// agent takes A2A requests.
	ManifestKey = "rfc-aitp-0014.a2a_interfaces"
	// CardPath is where an agent serves its card.
	CardPath = "/.well-known/agent-card.json"
	// MaxCardSize is the size of the largest card, in bytes.
	MaxCardSize = 1 << 20
)

const (
	failed      = aitp.ErrIdentityFailed
	tokenHeader = "x-aitp-tct" //nolint:gosec // a header's name
)

// A Card is what an agent card claims. Nothing shows who wrote it.
type Card struct {
	AID         aid.AID
	ManifestURL string
	Interfaces  []string // the URL of each, the preferred one first
}

// ParseCard finds the binding in a card (RFC-AITP-0014 §4.2, step 2).
func ParseCard(document []byte) (Card, error) {
	o, err := parse(document)
	if err != nil {
		return Card{}, err
	}
	entries := slices.DeleteFunc(objects(o.Open("capabilities"), "extensions"), func(e wire.Object) bool { return e.Peek("uri") != ExtensionURI })
	if len(entries) != 1 {
		return Card{}, aitp.Errorf(failed, "the card must declare the extension %s once, and does %d times", ExtensionURI, len(entries))
	}
	params := entries[0].Open("params")
	c := Card{AID: params.Name("aid", aitp.V03).AID, ManifestURL: params.String("manifestUrl")}
	params.Check(isHTTPS(c.ManifestURL), "manifestUrl", "be an https URL without user information")
	name, schemes := params.String("securityScheme"), o.Open("securitySchemes")
	if params.Check(schemes.Kind(name) == '{', "securityScheme", "name one of securitySchemes"); o.Err() == nil {
		scheme := schemes.Open(name).Open("apiKeySecurityScheme")
		o.Check(scheme.Peek("location") == "header" && scheme.Peek("name") == tokenHeader, "the scheme", "be the header "+tokenHeader)
	}
	for _, entry := range objects(o, "supportedInterfaces") {
		c.Interfaces = append(c.Interfaces, entry.Peek("url"))
	}
	if err := o.Err(); err != nil {
		return Card{}, aitp.Errorf(failed, "in the card, %w", err)
	}
	return c, nil
}

func parse(document []byte) (wire.Object, error) {
	if len(document) > MaxCardSize {
		return wire.Object{}, aitp.Errorf(failed, "the card is larger than %d bytes", MaxCardSize)
	}
	o, err := wire.Parse(document)
	if err != nil {
		return wire.Object{}, aitp.Errorf(failed, "the card: %w", err)
	}
	return o, nil
}

// objects reads an array that may be absent or null, as A2A writes an empty one.
func objects(o wire.Object, name string) []wire.Object {
	if kind := o.Kind(name); kind == 0 || kind == 'n' {
		return nil
	}
	return o.Objects(name)
}

// Bind checks that m is the manifest of the card's agent, and that the agent
// takes A2A requests at url (steps 4 and 5). Send a token to no other URL. It
// does not say that the agent is to be trusted: compare m's AID with your own
// rules, and shake hands at m's endpoint.
func (c Card) Bind(m *manifest.Manifest, url string) error {
	switch {
	case m.Claims().Revision != aitp.V03:
		return aitp.Errorf(aitp.ErrManifestVersionUnknown, "the A2A binding needs %s", aitp.V03)
	case m.AID() != c.AID:
		return aitp.Errorf(failed, "the card names %s, and its manifest is of %s", c.AID, m.AID())
	case !slices.Contains(interfaces(m), url):
		return aitp.Errorf(failed, "the manifest of %s does not list the https interface %.200q", m.AID(), url)
	}
	return nil
}

// interfaces returns the https URLs that m lists, or none if the list is not all
// strings.
func interfaces(m *manifest.Manifest) []string {
	var listed []*string
	if json.Unmarshal(m.Claims().Extensions[ManifestKey], &listed) != nil || slices.Contains(listed, nil) {
		return nil
	}
	var urls []string
	for _, url := range listed {
		if isHTTPS(*url) {
			urls = append(urls, *url)
		}
	}
	return urls
}

// isHTTPS is RFC-AITP-0014 §4.1.1.
func isHTTPS(s string) bool {
	authority, ok := strings.CutPrefix(s, "https://")
	if end := strings.IndexAny(authority, "/?#"); end >= 0 {
		authority = authority[:end]
	}
	return ok && authority != "" && !strings.ContainsAny(authority, "@%") &&
		!strings.ContainsFunc(s, func(r rune) bool { return r < '!' || r > '~' || r == '\\' })
}
