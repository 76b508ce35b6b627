package aaep

import (
	"fmt"

	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"
)

// The types of message that a subscriber sends.
const (
	TypeRequest     = "subscription.request"
	TypeRenegotiate = "subscription.renegotiate"
	TypeClose       = "subscription.close"
	TypeReply       = "confirmation.reply"
)

// A message has the members that we read of any message from a subscriber.
// Others, extensions among them, are ignored.
type message struct {
	Type           string `json:"type"`
	SubscriptionID string `json:"subscription_id"`

	Version      string         `json:"aaep_version"`
	SubscriberID string         `json:"subscriber_id"`
	Capabilities jsontext.Value `json:"capabilities"`

	ReplyToken     string         `json:"reply_token"`
	Decision       string         `json:"decision"`
	Timestamp      string         `json:"timestamp"`
	ModifiedAction jsontext.Value `json:"modified_action"`
}

// A Response answers a subscription request. Other messages get the zero Response.
type Response struct {
	JSON           []byte
	SubscriptionID string // empty if the request was rejected
}

// A sender is where a message came from.
type sender struct {
	who Subscriber
	own *subscription // that of the connection, or nil for a POST
}

// Post handles a message that came by HTTP POST.
func (p *Producer) Post(who Subscriber, message []byte) (Response, error) {
	if err := who.Authorize(); err != nil {
		return Response{}, err
	}
	return p.receive(sender{who: who}, message)
}

func (p *Producer) receive(from sender, raw []byte) (Response, error) {
	var m message
	if len(raw) > MaxMessage {
		return Response{}, fmt.Errorf("%w: it is over %d bytes", ErrMalformed, MaxMessage)
	}
	// The parser's own error is not passed on: it may quote a reply token.
	if json.Unmarshal(raw, &m) != nil {
		return Response{}, fmt.Errorf("%w: it must be a JSON object in UTF-8, with unique names and AAEP's types", ErrMalformed)
	}
	switch m.Type {
	case TypeRequest:
		return p.request(from, m)
	case TypeRenegotiate:
		return p.renegotiate(from, m)
	case TypeClose:
		return Response{}, p.unsubscribe(from, m)
	case TypeReply:
		return Response{}, p.reply(from, m)
	}
	return Response{}, fmt.Errorf("%w: its type must be %s, %s, %s or %s",
		ErrMalformed, TypeRequest, TypeRenegotiate, TypeClose, TypeReply)
}

// subscriptionOf returns a subscription that the sender may speak for: the one
// on its connection, or for a POST, one of its own over HTTP.
func (p *Producer) subscriptionOf(from sender, match func(*subscription) bool) *subscription {
	if from.own == nil {
		return p.find(from.who, match)
	}
	if from.own.ended || from.own.terms == nil || !match(from.own) {
		return nil
	}
	return from.own
}

func (p *Producer) unsubscribe(from sender, m message) error {
	p.mu.Lock()
	defer p.unlock()
	sub := p.subscriptionOf(from, m.names)
	if sub == nil {
		return ErrUnknown
	}
	sub.end(ErrClosed)
	return nil
}

func (m message) names(sub *subscription) bool {
	return m.SubscriptionID == sub.id
}
