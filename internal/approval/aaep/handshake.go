package aaep

import (
	"fmt"
	"regexp"

	"github.com/go-json-experiment/json"
)

var supportedVersion = regexp.MustCompile(`^1\.\d+\.\d+(-[A-Za-z0-9.-]+)?$`)

type accepted struct {
	Type           string       `json:"type"`
	SubscriptionID string       `json:"subscription_id"`
	Version        string       `json:"aaep_version"`
	Producer       identity     `json:"producer"`
	Honored        capabilities `json:"honored_capabilities"`
	SignedManifest string       `json:"signed_manifest"`
}

type rejected struct {
	Type    string `json:"type"`
	Code    string `json:"reason_code"`
	Message string `json:"reason_message"`
}

// request answers a subscription.request (§5.2). A second one on a connection
// replaces the terms of the first.
func (p *Producer) request(from sender, m message) (Response, error) {
	if m.SubscriberID == "" {
		return Response{}, fmt.Errorf("%w: it has no subscriber_id", ErrMalformed)
	}
	if !supportedVersion.MatchString(m.Version) {
		return reject("version_unsupported", "this producer speaks AAEP "+version)
	}
	terms, err := capabilities{}.amend(m.Capabilities, from.who.Role)
	if err != nil {
		return reject("capabilities_incompatible", err.Error())
	}
	manifest, err := p.Manifest()
	if err != nil {
		return reject("unknown", err.Error())
	}

	p.mu.Lock()
	defer p.unlock()
	sub := from.own
	if sub == nil {
		if sub, err = p.subscribe(from.who, true); err != nil {
			return reject("rate_limit", err.Error())
		}
	}
	return sub.accept(terms, manifest)
}

// renegotiate changes some of a subscription's terms. If they cannot be
// honoured, the subscription ends (§5.7).
func (p *Producer) renegotiate(from sender, m message) (Response, error) {
	manifest, err := p.Manifest()
	if err != nil {
		return Response{}, err
	}
	p.mu.Lock()
	defer p.unlock()
	sub := p.subscriptionOf(from, m.names)
	if sub == nil {
		return Response{}, ErrUnknown
	}
	terms, err := sub.terms.amend(m.Capabilities, from.who.Role)
	if err != nil {
		sub.end(ErrClosed)
		return reject("capabilities_incompatible", err.Error())
	}
	return sub.accept(terms, manifest)
}

func (sub *subscription) accept(terms capabilities, manifest Manifest) (Response, error) {
	if sub.ended {
		return Response{}, ErrClosed
	}
	sub.agree(terms)
	encoded, err := json.Marshal(accepted{
		Type: "subscription.accepted", SubscriptionID: sub.id, Version: version,
		Producer: manifest.signer, Honored: terms, SignedManifest: manifest.JWS,
	})
	return Response{JSON: encoded, SubscriptionID: sub.id}, err
}

func reject(code, reason string) (Response, error) {
	encoded, err := json.Marshal(rejected{Type: "subscription.rejected", Code: code, Message: reason})
	return Response{JSON: encoded}, err
}
