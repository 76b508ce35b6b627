package transport

import (
	"context"
	"errors"
	"net/http"
	"time"

	"github.com/coder/websocket"

	"github.com/aitp-go/aitp/internal/approval/aaep"
)

// Close codes of appendix B.2.6.
const (
	closedCleanly   websocket.StatusCode = 4000
	closedDenied    websocket.StatusCode = 4003
	closedViolation websocket.StatusCode = 4004
)

// webSocket serves one message to a frame (appendix B.2).
func (e endpoint) webSocket(w http.ResponseWriter, r *http.Request) {
	stream, err := e.producer.Connect(e.who)
	if err != nil {
		refuse(w, err)
		return
	}
	conn, err := websocket.Accept(w, r, &websocket.AcceptOptions{Subprotocols: []string{"aaep.v1"}})
	if err != nil { // Accept has answered
		stream.Close()
		return
	}
	conn.SetReadLimit(aaep.MaxMessage)
	ctx, cancel := context.WithCancel(r.Context())
	defer cancel()
	l := webSocketLink{ctx, conn}
	go l.ping(cancel)

	code, reason := closedCleanly, ""
	switch err := converse(ctx, stream, l); {
	case errors.Is(err, aaep.ErrDenied):
		code, reason = closedDenied, err.Error()
	case errors.Is(err, aaep.ErrMalformed):
		code, reason = closedViolation, aaep.ErrMalformed.Error() // a close frame holds 123 bytes
	case errors.Is(err, aaep.ErrTooSlow), errors.Is(err, aaep.ErrUnknown):
		code, reason = closedViolation, err.Error()
	case err != nil:
		code = websocket.StatusGoingAway
	}
	_ = conn.Close(code, reason) // the subscriber may have gone
}

type webSocketLink struct {
	ctx  context.Context
	conn *websocket.Conn
}

func (l webSocketLink) read() ([]byte, error) {
	_, message, err := l.conn.Read(l.ctx)
	return message, err
}

func (l webSocketLink) answer(response aaep.Response, err error) error {
	return answerBare(l, response, err)
}

func (l webSocketLink) emit(message []byte) error {
	ctx, cancel := context.WithTimeout(l.ctx, ioTimeout)
	defer cancel()
	return l.conn.Write(ctx, websocket.MessageText, message)
}

// ping calls gone when the subscriber stops answering, so that a dead
// connection does not count as an approver. A subscriber may not read while it
// waits for its person, so it has several intervals to answer.
func (l webSocketLink) ping(gone func()) {
	defer gone()
	for {
		select {
		case <-l.ctx.Done():
			return
		case <-time.After(keepAlive):
		}
		ctx, cancel := context.WithTimeout(l.ctx, 8*keepAlive)
		err := l.conn.Ping(ctx)
		cancel()
		if err != nil {
			return
		}
	}
}
