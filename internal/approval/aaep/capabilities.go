package aaep

import (
	"errors"
	"fmt"
	"regexp"
	"slices"
	"strings"

	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"
)

// Limits on what a subscriber may ask for.
const (
	maxRate          = 100_000
	maxFilters       = 64
	maxFilterPattern = 256
)

// capabilities are those of §5.3 that bear on this producer.
type capabilities struct {
	MaxEventsPerSecond *int     `json:"max_events_per_second,omitzero"`
	Languages          []string `json:"languages,omitempty"`
	ConfirmationReply  bool     `json:"supports_confirmation_reply"`
	Filters            filters  `json:"event_filters,omitzero"`
	SignedOnly         bool     `json:"accept_signed_manifests_only,omitzero"`
}

// filters are event types, each of which may end in "*". A nil Include passes
// every type.
type filters struct {
	Include []string `json:"include,omitzero"`
	Exclude []string `json:"exclude,omitzero"`
}

// amend returns c changed by what a subscriber asks for, and cut down to what
// we can honour. It never grants more than was asked (§5.4.4).
func (c capabilities) amend(asked jsontext.Value, role Role) (capabilities, error) {
	c = c.clone()
	if asked.Kind() != '{' || json.Unmarshal(asked, &c) != nil {
		return c, errors.New("capabilities must be an object whose members have AAEP's types")
	}
	if n := c.MaxEventsPerSecond; n != nil && (*n < 1 || *n > maxRate) {
		return c, fmt.Errorf("max_events_per_second must be from 1 to %d", maxRate)
	}
	if !validPatterns(c.Filters.Include) || !validPatterns(c.Filters.Exclude) {
		return c, fmt.Errorf("a filter takes up to %d distinct patterns, each of 1 to %d bytes", maxFilters, maxFilterPattern)
	}
	if len(c.Languages) > 0 {
		english := slices.IndexFunc(c.Languages, englishTag.MatchString)
		if english < 0 {
			return c, errors.New("events are written in English only")
		}
		c.Languages = []string{c.Languages[english]}
	}
	c.ConfirmationReply = c.ConfirmationReply && role == Approver
	return c, nil
}

var englishTag = regexp.MustCompile(`^[eE][nN](-[a-zA-Z0-9]{1,8}){0,4}$`)

// clone returns a copy that decoding can overwrite without changing c.
func (c capabilities) clone() capabilities {
	if c.MaxEventsPerSecond != nil {
		c.MaxEventsPerSecond = new(*c.MaxEventsPerSecond)
	}
	c.Languages = slices.Clone(c.Languages)
	c.Filters = filters{slices.Clone(c.Filters.Include), slices.Clone(c.Filters.Exclude)}
	return c
}

func validPatterns(patterns []string) bool {
	if len(patterns) > maxFilters {
		return false
	}
	for i, pattern := range patterns {
		if pattern == "" || len(pattern) > maxFilterPattern || slices.Contains(patterns[:i], pattern) {
			return false
		}
	}
	return true
}

// admit reports whether these terms let an event through.
func (c capabilities) admit(e *event) bool {
	if e.Type == awaitingConfirmation {
		return c.ConfirmationReply
	}
	return e.critical() || c.Filters.pass(e.Type)
}

func (f filters) pass(eventType string) bool {
	matches := func(pattern string) bool {
		prefix, wildcard := strings.CutSuffix(pattern, "*")
		return pattern == eventType || wildcard && strings.HasPrefix(eventType, prefix)
	}
	return (f.Include == nil || slices.ContainsFunc(f.Include, matches)) && !slices.ContainsFunc(f.Exclude, matches)
}
