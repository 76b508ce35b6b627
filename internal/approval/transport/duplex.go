// Package transport carries AAEP between a producer and its subscribers (AAEP
// chapter 8 and appendix B). Each transport authenticates and frames; every
// decision is the producer's.
package transport

import (
	"context"
	"errors"
	"io"
	"sync"
	"time"

	"github.com/aitp-go/aitp/internal/approval/aaep"
)

const (
	ioTimeout = 10 * time.Second // for one write, or the body of one POST
	keepAlive = 15 * time.Second // how often an idle connection is tried
)

// A link is a two-way connection that keeps messages apart.
type link interface {
	read() ([]byte, error)
	// answer tells the subscriber what became of the message last read.
	answer(aaep.Response, error) error
	emit(event []byte) error
}

// converse runs a subscription over a link until either ends. The caller then
// closes the link, which releases any read or write still in progress.
func converse(ctx context.Context, stream *aaep.Stream, l link) error {
	defer stream.Close()
	ctx, stop := context.WithCancelCause(ctx)
	defer stop(nil)

	// turn is held from a message until its answer is written, so that
	// subscription.accepted precedes the events that it lets through.
	var turn sync.Mutex
	receive := func() error {
		message, err := l.read()
		if err != nil {
			return err
		}
		turn.Lock()
		defer turn.Unlock()
		return l.answer(stream.Receive(message))
	}
	send := func() error {
		event, err := stream.Next(ctx)
		turn.Lock()
		defer turn.Unlock()
		if err != nil {
			return err
		}
		return l.emit(event.JSON)
	}
	for _, step := range []func() error{receive, send} {
		go func() {
			for ctx.Err() == nil {
				if err := step(); err != nil {
					stop(err)
				}
			}
		}()
	}

	<-ctx.Done()
	err := context.Cause(ctx)
	if errors.Is(err, io.EOF) || errors.Is(err, aaep.ErrClosed) {
		return nil
	}
	return err
}

// answerBare answers on a link with no envelope of its own. AAEP acknowledges
// no reply there, and has no message for an error, so a malformed message ends
// the connection.
func answerBare(l link, response aaep.Response, err error) error {
	switch {
	case errors.Is(err, aaep.ErrReplyIgnored):
		return nil
	case err != nil || response.JSON == nil:
		return err
	}
	return l.emit(response.JSON)
}
