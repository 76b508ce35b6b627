package aaep

import (
	"context"
	"time"

	"github.com/go-json-experiment/json"
)

// recheckInterval is how soon an idle stream ends once its grant has. Left open,
// it would be offered the next request, and reject it by leaving.
const recheckInterval = time.Second

// A Stream is one connection's view of a subscription.
type Stream struct {
	sub   *subscription
	who   Subscriber
	ready chan struct{} // something changed
	err   error         // why the stream ended; guarded by the producer's lock
}

// An Event is ready to send. Its JSON is on one line.
type Event struct {
	ID   string
	JSON []byte
}

// Next waits for the next event that the subscription's terms allow. An error
// other than ctx's means that the stream has ended.
func (s *Stream) Next(ctx context.Context) (Event, error) {
	for {
		e, delay, err := s.poll()
		if err != nil {
			return Event{}, err
		}
		if e != nil {
			if err := s.authorize(); err != nil {
				return Event{}, err
			}
			encoded, err := json.Marshal(e)
			return Event{ID: e.ID, JSON: encoded}, err
		}
		var paced, idle <-chan time.Time
		if s.who.Recheck != nil {
			idle = time.After(recheckInterval)
		}
		if delay > 0 {
			paced = time.After(delay)
		}
		select {
		case <-s.ready:
		case <-paced:
		case <-idle:
			if err := s.authorize(); err != nil {
				return Event{}, err
			}
		case <-ctx.Done():
			return Event{}, ctx.Err()
		}
	}
}

// Receive handles a message that came over the stream's own connection.
func (s *Stream) Receive(message []byte) (Response, error) {
	if err := s.authorize(); err != nil {
		return Response{}, err
	}
	return s.sub.producer.receive(sender{who: s.who, own: s.sub}, message)
}

// Close says that the connection has gone. Requests that no other subscriber
// could decide are rejected.
func (s *Stream) Close() {
	s.sub.producer.mu.Lock()
	defer s.sub.producer.unlock()
	switch {
	case s.sub.stream != s:
	case s.sub.overHTTP:
		s.sub.detach(ErrClosed)
	default:
		s.sub.end(ErrClosed)
	}
}

func (s *Stream) poll() (*event, time.Duration, error) {
	p := s.sub.producer
	p.mu.Lock()
	defer p.unlock()
	if s.err != nil {
		return nil, 0, s.err
	}
	e, delay := s.sub.outbox.pop(p.cfg.Now())
	if e == nil && p.closed {
		return nil, 0, ErrClosed
	}
	return e, delay, nil
}

// authorize ends the subscription if its subscriber has lost the right to it.
func (s *Stream) authorize() error {
	err := s.who.Authorize()
	if err != nil {
		s.sub.producer.mu.Lock()
		defer s.sub.producer.unlock()
		s.sub.end(err)
	}
	return err
}
