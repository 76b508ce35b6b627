package redisstore

import (
	"bytes"
	"crypto/x509"
	"encoding/json"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/aitp-go/aitp"
	"github.com/aitp-go/aitp/handshake"
	"github.com/aitp-go/aitp/internal/redistest"
	"github.com/aitp-go/aitp/internal/storetest"
	"github.com/aitp-go/aitp/internal/testkit"
	"github.com/aitp-go/aitp/manifest"
	"github.com/aitp-go/aitp/peer"
	"github.com/aitp-go/aitp/tct"
)

// A fleet is three real peers on one Redis, and two callers, on a clock that
// moves only when told to.
type fleet struct {
	*storetest.Fleet
	t       *testing.T
	dbs     []*DB
	elapsed atomic.Int64
}

var roomy = handshake.Limits{PerSource: 1 << 20, PerAID: 1 << 20}

func newFleet(t *testing.T, url string, staleness time.Duration, c storetest.FleetConfig) *fleet {
	f := &fleet{t: t}
	start := time.Now().Truncate(time.Second) // TLS checks certificates by the real clock
	c.Callers, c.Now = 2, func() time.Time { return start.Add(time.Duration(f.elapsed.Load())) }
	for range 3 {
		db := mustOpen(t, url, Config{Now: c.Now, Staleness: staleness})
		f.dbs, c.Stores = append(f.dbs, db), append(c.Stores, db.Store())
	}
	f.Fleet = storetest.NewFleet(t, c)
	return f
}

// settle waits for every replica to reach Redis, and lets the second pass in
// which an epoch may have begun.
func (f *fleet) settle() {
	f.t.Helper()
	awaitRefresh(f.t, f.dbs...)
	f.elapsed.Add(int64(time.Second))
}

func (f *fleet) shake(caller int) *tct.Token {
	f.t.Helper()
	token, err := f.Callers[caller].Handshake(f.t.Context(), f.URL)
	require.NoError(f.t, err)
	return token
}

// An answer is a status, and the code in either shape of error.
type answer struct {
	status int
	code   aitp.Code
}

var (
	ok          = answer{status: http.StatusOK}
	revoked     = answer{http.StatusUnauthorized, aitp.ErrTCTRevoked}
	replayed    = answer{http.StatusBadRequest, aitp.ErrReplayDetected}
	limited     = answer{status: http.StatusTooManyRequests}
	unavailable = answer{http.StatusServiceUnavailable, aitp.ErrUnavailable}
)

func (f *fleet) send(replica int, r *http.Request) (answer, []byte) {
	w := httptest.NewRecorder()
	f.Replicas[replica].Handler().ServeHTTP(w, r)
	var body struct{ Error, Payload struct{ Code aitp.Code } }
	_ = json.Unmarshal(w.Body.Bytes(), &body) // a 429 has no body
	return answer{w.Code, body.Error.Code + body.Payload.Code}, w.Body.Bytes()
}

// use presents a token over a channel that holds its subject's key.
func (f *fleet) use(replica int, token *tct.Token) answer {
	r := httptest.NewRequest(http.MethodGet, "https://fleet/aitp/whoami", nil)
	r.Header.Set("X-Aitp-Tct", token.Encoded())
	for _, name := range []string{"caller-0", "caller-1"} {
		if key := testkit.V03.Key(name); key.AID() == token.Subject() {
			r.TLS.PeerCertificates = []*x509.Certificate{{PublicKey: key.Public()}}
		}
	}
	a, _ := f.send(replica, r)
	return a
}

func (f *fleet) everywhere(want answer, token *tct.Token) {
	f.t.Helper()
	for replica := range f.Replicas {
		assert.Equal(f.t, want, f.use(replica, token), "at replica %d", replica)
	}
}

func (f *fleet) post(replica int, source string, message []byte) (answer, []byte) {
	r := httptest.NewRequest(http.MethodPost, "https://fleet/aitp/handshake/hello", bytes.NewReader(message))
	r.Header.Set("Content-Type", "application/json")
	r.RemoteAddr = source + ":1"
	return f.send(replica, r)
}

// hello starts a handshake from the agent with this name, whose clock is ahead
// by lead.
func (f *fleet) hello(name string, lead time.Duration) (*handshake.Initiator, []byte) {
	now := f.dbs[0].config.Now()
	_, document := f.send(0, httptest.NewRequest(http.MethodGet, "https://fleet"+manifest.Path, nil))
	theirs := testkit.Must(manifest.Verify(document, now, aitp.V03))
	agent := testkit.V03.Agent(name, func(c *manifest.Claims) {
		c.Published, c.Expires, c.Offered = now, now.Add(24*time.Hour), []string{peer.Ping}
	})
	agent.Clock, agent.Rules[theirs.AID()] = now.Add(lead), handshake.Allowance{Grants: []string{peer.Ping}}
	initiator, hello, err := agent.Start(f.t.Context(), theirs)
	require.NoError(f.t, err)
	return initiator, hello
}

// race posts copies of a message to every replica at once. It returns the one
// reply, having checked that there was just one.
func (f *fleet) race(message []byte) []byte {
	var mu sync.Mutex
	var replies [][]byte
	storetest.Spread(12, 12, func(_, n int) {
		a, body := f.post(n%3, "192.0.2.1", message)
		mu.Lock()
		defer mu.Unlock()
		if a == ok {
			replies = append(replies, body)
		} else {
			assert.Equal(f.t, http.StatusBadRequest, a.status)
		}
	})
	require.Len(f.t, replies, 1)
	return replies[0]
}

func (f *fleet) call() {
	f.t.Helper()
	response, err := f.Callers[0].Client().Get(f.URL + "/aitp/whoami")
	require.NoError(f.t, err)
	defer response.Body.Close()
	require.Equal(f.t, http.StatusOK, response.StatusCode, "%s", testkit.Must(io.ReadAll(response.Body)))
}

// Consecutive requests go to different replicas: HELLO and COMMIT, a challenge
// and its answer, a token's issue and its first use.
func TestAnyReplicaServesAnyStep(t *testing.T) {
	t.Parallel()
	for _, channel := range []bool{false, true} {
		f := newFleet(t, redistest.Start(t).URL(), 0, storetest.FleetConfig{TLS: channel})
		for range 4 {
			f.call()
		}
		for _, replica := range f.Replicas {
			assert.Len(t, testkit.Must(replica.Tokens(t.Context())), 1)
		}
	}
}

func TestOfRacedCopiesOnePasses(t *testing.T) {
	t.Parallel()
	f := newFleet(t, redistest.Start(t).URL(), 0, storetest.FleetConfig{Limits: roomy})
	const rounds = 5
	for range rounds {
		initiator, hello := f.hello("caller-0", 0)
		commit, _, err := initiator.Commit(t.Context(), f.race(hello))
		require.NoError(t, err)
		testkit.Must(initiator.Finish(f.race(commit)))
	}
	assert.Len(t, testkit.Must(f.Replicas[0].Tokens(t.Context())), rounds)
}

func TestLimitsHoldAcrossTheFleet(t *testing.T) {
	t.Parallel()
	f := newFleet(t, redistest.Start(t).URL(), 0, storetest.FleetConfig{Limits: handshake.Limits{PerSource: 4, PerAID: 2, Sessions: 3, Replays: 8}})
	greet := func(name string, replica int, source string) answer {
		_, hello := f.hello(name, 0)
		a, _ := f.post(replica%3, source, hello)
		return a
	}
	for n := range 5 {
		assert.Equal(t, n == 4, greet("stranger", n, "192.0.2.1") == limited, "message %d from one source", n)
	}
	for n := range 20 {
		assert.Equal(t, http.StatusBadRequest, greet(fmt.Sprint("stranger-", n), n, fmt.Sprint("198.51.100.", n)).status)
	}
	for n, want := range []answer{ok, ok, limited} {
		assert.Equal(t, want, greet("caller-0", n, "192.0.2.2"), "strangers filled nothing")
	}
	for n, want := range []answer{ok, unavailable} {
		assert.Equal(t, want, greet("caller-1", n, "192.0.2.3"), "the third session is the last")
	}
}

func TestRevocationReachesEveryReplica(t *testing.T) {
	t.Parallel()
	server := redistest.Start(t)
	f := newFleet(t, server.URL(), time.Hour, storetest.FleetConfig{})
	token, other := f.shake(0), f.shake(1)
	f.everywhere(ok, token)

	server.Do("CLIENT", "KILL", "TYPE", "normal")
	awaitRefresh(t, f.dbs[1])
	require.Len(t, testkit.Must(f.Replicas[1].Revoke(t.Context(), token.ID())), 1)
	assert.Equal(t, revoked, f.use(1, token), "at once where it was made")
	for replica := range f.Replicas {
		redistest.Await(t, "the poll brings the revocation", func() bool { return f.use(replica, token) == revoked })
	}
	f.everywhere(ok, other)

	f.Only.Store(0)
	fresh := f.shake(1)
	require.Len(t, testkit.Must(f.Replicas[2].RevokePeer(t.Context(), "caller-1")), 2)
	assert.Equal(t, revoked, f.use(2, fresh), "it covers what another replica has only just issued")
}

func TestOutage(t *testing.T) {
	t.Parallel()
	for _, staleness := range []time.Duration{time.Hour, time.Second} {
		server := redistest.Start(t)
		f := newFleet(t, server.URL(), staleness, storetest.FleetConfig{})
		token := f.shake(0)
		f.everywhere(ok, token)
		redistest.Await(t, "the replica is ready", func() bool { return f.dbs[0].Ready() == nil })

		server.Do("SAVE")
		server.Kill()
		_, hello := f.hello("caller-1", 0)
		a, _ := f.post(0, "192.0.2.1", hello)
		assert.Equal(t, unavailable, a)
		_, err := f.Replicas[0].Revoke(t.Context(), token.ID())
		require.ErrorIs(t, err, aitp.ErrUnavailable)
		require.ErrorIs(t, f.dbs[0].Ready(), aitp.ErrUnavailable)
		if staleness == time.Hour {
			f.everywhere(ok, token) // so a warm request makes no round trip
		} else {
			time.Sleep(staleness)
			f.everywhere(unavailable, token)
		}

		server.Restart()
		f.settle()
		f.everywhere(ok, token)
		f.everywhere(ok, f.shake(1))
	}
}

func TestLostWritesReviveNothing(t *testing.T) {
	t.Parallel()
	for name, lose := range map[string]func(*redistest.Server){
		"flushed":                   func(s *redistest.Server) { s.Do("FLUSHALL") },
		"restarted empty":           func(s *redistest.Server) { s.DeleteSnapshot(); s.Restart() },
		"restarted from a snapshot": (*redistest.Server).Restart,
		"reloaded in place":         func(s *redistest.Server) { s.Do("DEBUG", "RELOAD", "NOSAVE") },
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			server := redistest.Start(t, "enable-debug-command local")
			f := newFleet(t, server.URL(), 0, storetest.FleetConfig{Limits: roomy})
			token := f.shake(0)
			initiator, early := f.hello("caller-1", 0)
			_, ack := f.post(0, "192.0.2.1", early)
			server.Do("SAVE") // with the token in force, and a handshake in flight

			commit, _, err := initiator.Commit(t.Context(), ack)
			require.NoError(t, err)
			_, hello := f.hello("caller-1", 0)
			_, ahead := f.hello("caller-1", time.Minute)
			captured := [][]byte{commit, hello, ahead}
			for _, message := range captured {
				a, _ := f.post(0, "192.0.2.1", message)
				require.Equal(t, ok, a)
			}
			testkit.Must(f.Replicas[0].Revoke(t.Context(), token.ID()))
			f.settle()

			lose(server)
			f.settle()
			f.everywhere(revoked, token)
			for _, message := range captured {
				a, _ := f.post(1, "192.0.2.1", message) // which never saw them
				assert.Equal(t, replayed, a)
			}
			newcomer := mustOpen(t, server.URL(), Config{Now: f.dbs[0].config.Now})
			assert.NotZero(t, storetest.Get(t, newcomer.Store(), token.ID()).Revoked, "Redis has the revocation again")
			f.call() // shakes hands again by itself
		})
	}
}

func TestFailover(t *testing.T) {
	t.Parallel()
	for name, start := range map[string]func(*testing.T) (url string, master *redistest.Server, promote func()){
		"sentinel": func(t *testing.T) (string, *redistest.Server, func()) {
			g := redistest.StartGroup(t)
			return g.URL, g.Master, func() {
				g.Sentinel.AwaitReply("OK", "SENTINEL", "FAILOVER", "main")
				g.Sentinel.AwaitReply(strings.Replace(g.Replica.Addr, ":", " ", 1), "SENTINEL", "GET-MASTER-ADDR-BY-NAME", "main")
				g.Master.Kill()
			}
		},
		"cluster": func(t *testing.T) (string, *redistest.Server, func()) {
			c := redistest.StartCluster(t)
			master := c.Owner("{test}")
			replica := c.AddReplica(t, master)
			return c.URL, master, func() {
				master.Kill()
				replica.Do("CLUSTER", "FAILOVER", "TAKEOVER")
			}
		},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			url, master, promote := start(t)
			f := newFleet(t, url, 0, storetest.FleetConfig{})
			ended, kept := f.shake(0), f.shake(1)
			testkit.Must(f.Replicas[0].Revoke(t.Context(), ended.ID()))
			f.settle()
			master.AwaitReplication("{test}")

			promote()
			f.settle()
			f.everywhere(revoked, ended)
			f.everywhere(ok, kept)
			f.everywhere(ok, f.shake(0))
		})
	}
}
