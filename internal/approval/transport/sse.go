package transport

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"
	"time"
)

// events serves a stream of Server-Sent Events (appendix B.1).
func (e endpoint) events(w http.ResponseWriter, r *http.Request) {
	stream, err := e.producer.Listen(e.who, r.URL.Query().Get("subscription_id"), r.Header.Get("Last-Event-ID"))
	if err != nil {
		refuse(w, err)
		return
	}
	defer stream.Close()

	w.Header().Set("Content-Type", "text/event-stream")
	const comment = ":\n\n"
	for chunk := comment; flush(w, chunk) == nil; {
		idle, cancel := context.WithTimeout(r.Context(), keepAlive)
		event, err := stream.Next(idle)
		cancel()
		switch {
		case err == nil:
			chunk = fmt.Sprintf("event: aaep.event\nid: %s\ndata: %s\n\n", event.ID, event.JSON)
		case errors.Is(err, context.DeadlineExceeded) && r.Context().Err() == nil:
			chunk = comment
		default:
			return
		}
	}
}

// flush sends a chunk now. The deadline covers only this write: in HTTP/2 one
// left standing would end an idle stream.
func flush(w http.ResponseWriter, chunk string) error {
	control := http.NewResponseController(w)
	_ = control.SetWriteDeadline(time.Now().Add(ioTimeout)) // without one, the backlog limit still drops a stalled reader
	defer func() { _ = control.SetWriteDeadline(time.Time{}) }()
	if _, err := io.WriteString(w, chunk); err != nil {
		return err
	}
	return control.Flush()
}
