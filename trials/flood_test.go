package trials

import (
	"bufio"
	"bytes"
	"context"
	"fmt"
	"math/rand/v2"
	"net/http"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/aitp-go/aitp"
	"github.com/aitp-go/aitp/handshake"
	"github.com/aitp-go/aitp/internal/testkit"
	"github.com/aitp-go/aitp/internal/wire"
	"github.com/aitp-go/aitp/manifest"
)

const (
	perAddress = 100 // messages, on one connection
	flooders   = 32  // connections at once
	// trustedPace keeps an agent within the default of ten handshakes a minute.
	trustedPace = 6500 * time.Millisecond
	memoryLimit = 128 // MiB
)

// A kind is a way for a message to be hostile.
type kind string

const (
	replay   kind = "replay"
	forgery  kind = "forgery"
	stranger kind = "stranger"
	garbage  kind = "garbage"
)

var (
	mixture = [...]kind{replay, forgery, garbage, stranger, replay, forgery, garbage, replay, forgery, garbage}
	// refusals are what each kind gets while its source has a budget.
	refusals = map[kind]aitp.Code{
		replay: aitp.ErrReplayDetected, forgery: aitp.ErrInvalidSignature, stranger: aitp.ErrIdentityFailed, garbage: aitp.ErrInvalidEnvelope,
	}
)

type outcome struct {
	kind kind
	code aitp.Code
}

type flood struct {
	*sidecar
	target   *manifest.Manifest
	victims  []*handshake.Agent // whose names are forged
	accepted []byte             // what is replayed

	mu       sync.Mutex
	outcomes map[outcome]int
}

func TestFlood(t *testing.T) {
	addresses, trusted := size(40, 10_000), size(4, 20)
	s := newSidecar(t, trusted+1, "")
	s.quiet = true
	noneLeaked := s.start().goroutines()
	early := s.agent(trusted)
	f := &flood{sidecar: s, target: early.peer, accepted: hello(early.Agent, early.peer), outcomes: map[outcome]int{}}
	// This one is not in the flood, so nothing keeps it fresh in any cache.
	earlier := hello(early.Agent, early.peer)
	for _, message := range [][]byte{earlier, f.accepted} {
		_, err := early.post(message)
		require.NoError(t, err)
	}
	early.hangUp()

	var friends sync.WaitGroup
	var tried, completed atomic.Int64
	flooding, stop := context.WithCancel(t.Context())
	defer stop()
	for n := range trusted {
		a := s.agent(n)
		f.victims = append(f.victims, a.Agent)
		friends.Go(func() {
			for pause := trustedPace * time.Duration(n) / time.Duration(trusted); ; pause = trustedPace {
				select {
				case <-flooding.Done():
				case <-time.After(pause):
				}
				tried.Add(1)
				if _, err := a.shake(); err != nil {
					t.Log("a trusted handshake failed:", err)
				} else {
					completed.Add(1)
				}
				if a.hangUp(); flooding.Err() != nil {
					return
				}
			}
		})
	}
	began := time.Now()
	each(addresses, flooders, func(n int) { assert.NoError(t, f.send(n)) })
	took := time.Since(began)
	stop()
	friends.Wait()

	answered := 0
	for o, count := range f.outcomes {
		answered += count
		if o.code != aitp.ErrRateLimited || o.kind == replay {
			assert.Equal(t, refusals[o.kind], o.code, "%d of kind %s", count, o.kind)
		}
	}
	for k, code := range refusals {
		assert.Positive(t, f.outcomes[outcome{k, code}], "no %s got as far as its own check", k)
	}
	assert.Equal(t, addresses*perAddress, answered)
	assert.GreaterOrEqual(t, 100*completed.Load(), 99*tried.Load())
	assert.EqualValues(t, completed.Load(), s.metric(`aitp_events_total{kind="handshake"}`))
	assert.Less(t, s.memory("VmHWM"), float64(memoryLimit))
	_, err := early.post(earlier)
	testkit.Code(t, aitp.ErrReplayDetected, err)
	early.hangUp()
	noneLeaked()
	t.Logf("%d messages from %d addresses in %v, for %v of the peer's CPU: %v", answered, addresses, took.Round(time.Second), s.cpu(), f.outcomes)
	t.Logf("peak %.0f MiB; %d of %d trusted handshakes; %s", s.memory("VmHWM"), completed.Load(), tried.Load(), s.mustRun("audit", "verify"))
}

// each calls do for every number below count, this many at once.
func each(count, atOnce int, do func(n int)) {
	var workers sync.WaitGroup
	var next atomic.Int64
	for range atOnce {
		workers.Go(func() {
			for n := int(next.Add(1)); n <= count; n = int(next.Add(1)) {
				do(n - 1)
			}
		})
	}
	workers.Wait()
}

// send pipelines the messages of the nth address, and counts their answers.
func (f *flood) send(n int) error {
	requests := f.requests(n)
	conn, err := f.dial(source(hostileNet, n))
	if err != nil {
		return err
	}
	defer conn.Close()
	go conn.Write(requests) //nolint:errcheck // an answer would be missing
	replies := bufio.NewReader(conn)
	for i := range perAddress {
		a, err := read(http.ReadResponse(replies, nil))
		if err != nil {
			return err
		}
		o := outcome{mixture[i%len(mixture)], a.code()}
		f.mu.Lock()
		f.outcomes[o]++
		f.mu.Unlock()
	}
	return nil
}

func (f *flood) requests(n int) (requests []byte) {
	random := rand.NewChaCha8([32]byte{byte(n & 0xff), byte(n >> 8 & 0xff)})
	genuine := hello(f.victims[n%len(f.victims)], f.target) // never sent as it is
	id := []byte(wire.Scan(genuine).ID)
	for i := range perAddress {
		var message []byte
		switch mixture[i%len(mixture)] {
		case replay:
			message = f.accepted
		case forgery:
			message = bytes.Replace(genuine, id, []byte(testkit.Must(wire.NewID(random))), 1)
		case stranger:
			message = hello(speaker(-1-n*perAddress-i), f.target)
		case garbage:
			message = make([]byte, random.Uint64()%1024)
			_, _ = random.Read(message) // it never fails
		}
		requests = append(requests, postHead(fmt.Sprint("Content-Length: ", len(message)))...)
		requests = append(requests, message...)
	}
	return requests
}

// postHead begins an HTTP/1 handshake request with one further header.
func postHead(header string) string {
	return "POST " + helloPath + " HTTP/1.1\r\nHost: peer\r\nContent-Type: application/json\r\n" + header + "\r\n\r\n"
}
