package egress

import (
	"io"
	"net/http"
	"sync"
	"sync/atomic"
	"time"
)

// drainTime is how long the agent may go on sending a body that has been answered.
const drainTime = 10 * time.Second

// A lentBody is an HTTP/1 request's body, whose rest can still be read once the
// transport has closed it.
type lentBody struct {
	mu            sync.Mutex // held for a read, so that drain takes nothing from the middle
	reader        io.Reader
	closed, ended atomic.Bool
}

func (b *lentBody) Read(p []byte) (int, error) {
	b.mu.Lock()
	defer b.mu.Unlock()
	if b.closed.Load() {
		return 0, http.ErrBodyReadAfterClose
	}
	n, err := b.reader.Read(p)
	b.ended.Store(err != nil)
	return n, err
}

func (b *lentBody) Close() error {
	b.closed.Store(true)
	return nil
}

// drain reads the rest of a body that was answered early. Closing the connection
// on it would reset it, and a client that is still sending would lose the answer.
// An answer of unknown length cannot wait, since it ends only with its handler.
func (b *lentBody) drain(w http.ResponseWriter) {
	if b.ended.Load() || w.Header()["Content-Length"] == nil {
		return
	}
	b.closed.Store(true)
	client := http.NewResponseController(w)
	if client.SetReadDeadline(time.Now().Add(drainTime)) != nil || client.Flush() != nil {
		return
	}
	b.mu.Lock()
	defer b.mu.Unlock()
	_, _ = io.Copy(io.Discard, b.reader) // the answer has been sent
}
