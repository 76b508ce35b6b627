package redisstore

import (
	"bytes"
	"cmp"
	"context"
	"crypto/tls"
	"io"
	"net"
	"net/netip"
	"regexp"
	"strconv"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/aitp-go/aitp"
	"github.com/aitp-go/aitp/denylist"
	"github.com/aitp-go/aitp/handshake"
	"github.com/aitp-go/aitp/internal/redistest"
	"github.com/aitp-go/aitp/internal/storetest"
	"github.com/aitp-go/aitp/internal/testkit"
)

var now = storetest.Now

const prefix = "aitp:{test}:"

func refusal(t *testing.T, url string, c Config) string {
	t.Helper()
	c.Timeout = cmp.Or(c.Timeout, redistest.Patience)
	_, err := Open(t.Context(), url, c)
	require.Error(t, err)
	return err.Error()
}

func TestConfigIsChecked(t *testing.T) {
	url := "redis://127.0.0.1:" + redistest.FreePort(t)
	for _, name := range []string{"", "a b", "a}b", "{a", strings.Repeat("a", 256)} {
		assert.Contains(t, refusal(t, url, Config{Name: name}), "needs a name")
	}
	assert.Contains(t, refusal(t, url, Config{Name: "a", Staleness: time.Millisecond}), "at least 1s")
	assert.Contains(t, refusal(t, url, Config{Name: "a", Timeout: -1}), "negative")
	assert.Contains(t, refusal(t, url, Config{Name: "a", TLS: &tls.Config{MinVersion: tls.VersionTLS13}}), "rediss://")
	assert.Contains(t, refusal(t, url+"?name=a", Config{}), "UNAVAILABLE: Redis: dial tcp")
}

func TestEvictionPolicy(t *testing.T) {
	t.Parallel()
	server := redistest.Start(t)
	for _, policy := range []string{"allkeys-lru", "allkeys-lfu", "allkeys-random"} {
		server.Do("CONFIG", "SET", "maxmemory-policy", policy)
		assert.Contains(t, refusal(t, server.URL(), Config{Name: "test"}), "maxmemory-policy "+policy)
		assert.Equal(t, "0", server.Do("DBSIZE"))
	}
	server.Do("CONFIG", "SET", "maxmemory-policy", "volatile-lru")
	f := newFleet(t, server.URL(), 0, storetest.FleetConfig{})
	f.call()
	assert.Contains(t, server.Do("INFO", "keyspace"), "expires=0,", "a volatile policy finds nothing to drop")
}

func TestNewerFormatIsRefusedUntouched(t *testing.T) {
	t.Parallel()
	server := redistest.Start(t)
	server.Do("HSET", prefix+"meta", "version", "2")
	assert.Contains(t, refusal(t, server.URL(), Config{Name: "test"}), `format version "2"`)
	assert.Contains(t, server.Do("INFO", "persistence"), "rdb_changes_since_last_save:1\r")
}

func TestPasswordsAndPermissions(t *testing.T) {
	t.Parallel()
	server := redistest.Start(t,
		"user peer on >s3cr/et ~aitp:* +@read +@write +@scripting +@connection +info",
		"user blind on >s3cr/et ~aitp:* +@all -info")
	as := func(user, password string) string {
		return "redis://" + user + ":" + password + "@" + server.Addr + "/1"
	}
	newFleet(t, as("peer", "s3cr%2Fet"), 0, storetest.FleetConfig{}).call()

	deaf := redistest.Start(t, `rename-command AUTH ""`, `rename-command HELLO ""`)
	for url, want := range map[string]string{
		as("peer", "s3cr-wrong"):     "WRONGPASS",
		as("blind", "s3cr%2Fet"):     "+info",
		"redis://:s3cr@" + deaf.Addr: "unknown command",
	} {
		message := refusal(t, url, Config{Name: "test"})
		assert.Contains(t, message, want)
		assert.NotContains(t, message, "s3cr")
	}
}

func TestPermissionsInACluster(t *testing.T) {
	t.Parallel()
	cluster := redistest.StartCluster(t)
	for _, node := range cluster.Nodes {
		node.Do("ACL", "SETUSER", "peer", "on", ">pw", "~aitp:*", "+@read", "+@write", "+@scripting", "+@connection", "+info", "+cluster|slots")
	}
	newFleet(t, strings.Replace(cluster.URL, "//", "//peer:pw@", 1), 0, storetest.FleetConfig{}).call()
}

func TestSentinelHasItsOwnPassword(t *testing.T) {
	t.Parallel()
	g := redistest.StartGroup(t)
	g.Master.Do("ACL", "SETUSER", "default", "resetpass", ">s3cr-master")
	g.Sentinel.Do("ACL", "SETUSER", "default", "resetpass", ">s3cr-sentinel")
	url := strings.Replace(g.URL, "//", "//:s3cr-master@", 1) + "&sentinel_password="
	assert.NotContains(t, refusal(t, url+"s3cr-wrong", Config{Name: "test"}), "s3cr")
	mustOpen(t, url+"s3cr-sentinel", Config{})
}

func TestCertificateIsVerified(t *testing.T) {
	t.Parallel()
	url, _ := redistest.StartTLS(t)
	assert.Contains(t, refusal(t, url, Config{Name: "test"}), "x509")
}

func TestDemotedMasterIsNotBelieved(t *testing.T) {
	t.Parallel()
	server := redistest.Start(t)
	db := mustOpen(t, server.URL(), Config{})
	server.Do("CONFIG", "SET", "min-replicas-to-write", "1")
	require.ErrorContains(t, db.refresh(t.Context()), "NOREPLICAS")
	server.Do("REPLICAOF", "127.0.0.1", redistest.FreePort(t))
	require.ErrorContains(t, db.refresh(t.Context()), "READONLY")
}

func TestFullRedis(t *testing.T) {
	t.Parallel()
	server := redistest.Start(t)
	s := mustOpen(t, server.URL(), Config{}).Store()
	require.NoError(t, s.Issued.Put(t.Context(), storetest.Record(1)))
	server.Do("CONFIG", "SET", "maxmemory", "1")
	err := s.Issued.Put(t.Context(), storetest.Record(2))
	require.ErrorIs(t, err, aitp.ErrUnavailable)
	require.ErrorContains(t, err, "OOM")
	assert.Len(t, testkit.Must(s.Issued.All(t.Context())), 1)
	require.NoError(t, s.Issued.Put(t.Context(), storetest.Revoked(storetest.Record(1))), "the token still works, so it must be revocable")
	assert.NotZero(t, storetest.Get(t, s, storetest.Record(1).ID).Revoked)
	server.Do("CONFIG", "SET", "maxmemory", "0")
	require.NoError(t, s.Issued.Put(t.Context(), storetest.Record(2)))
}

// Redis serves nobody else during a script, and one script for a whole ledger
// outlasts the timeout.
func TestManyRevocationsGoInShortScripts(t *testing.T) {
	t.Parallel()
	server := redistest.Start(t, "slowlog-log-slower-than 0", "slowlog-max-len 100000")
	s := mustOpen(t, server.URL(), Config{}).Store()
	records := storetest.Records(0, 2*pageSize+1)
	for i, r := range records {
		records[i] = storetest.Revoked(r)
	}
	require.NoError(t, s.Issued.Put(t.Context(), records...))
	assert.Equal(t, strconv.Itoa(len(records)), server.Do("HLEN", prefix+"revoked"))
	assert.NotZero(t, storetest.Get(t, s, records[len(records)-1].ID).Revoked)
	longest := 0
	for _, rest := range regexp.MustCompile(`\((\d+) more arguments`).FindAllStringSubmatch(server.Do("SLOWLOG", "GET", -1), -1) {
		longest = max(longest, testkit.Must(strconv.Atoi(rest[1])))
	}
	assert.InDelta(t, 4*pageSize, longest, 32, "the log shows a command's first 31 arguments, and counts the rest")
}

// Nobody who saw the revocation, the message or the answers is still running.
func TestOlderSnapshotWithoutAWitness(t *testing.T) {
	t.Parallel()
	server, ctx := redistest.Start(t), t.Context()
	db, r := mustOpen(t, server.URL(), Config{}), storetest.Record(1)
	s := db.Store()
	require.NoError(t, s.Issued.Put(ctx, r))
	require.NoError(t, s.Challenges.Add(ctx, r.ID, "nonce", now))
	require.NoError(t, s.Gate.Sessions.Put(ctx, handshake.Entry{Key: "nonce", Value: []byte("v"), Expires: now.Add(time.Minute)}, now, 1))
	server.Do("SAVE")
	require.NoError(t, s.Issued.Put(ctx, storetest.Revoked(r)))
	require.NoError(t, s.Gate.Replays.Add(ctx, "message", now, now, time.Minute, 10))
	require.NoError(t, db.Close())
	server.Restart()

	s = mustOpen(t, server.URL(), Config{}).Store()
	assert.Nil(t, storetest.Get(t, s, r.ID))
	assert.False(t, testkit.Must(s.Challenges.Spend(ctx, r.ID, "nonce", now)))
	assert.Nil(t, testkit.Must(s.Gate.Sessions.Take(ctx, "nonce", now)))
	require.ErrorContains(t, s.Gate.Replays.Add(ctx, "message", now, now, time.Minute, 10), "may be a replay")
	require.NoError(t, s.Gate.Replays.Add(ctx, "fresh", now.Add(time.Second), now, time.Minute, 10))
}

func TestLedgerThatWentBackEndsEveryToken(t *testing.T) {
	t.Parallel()
	server := redistest.Start(t)
	db := mustOpen(t, server.URL(), Config{})
	require.NoError(t, db.Store().Issued.Put(t.Context(), storetest.Record(1)))
	server.Do("SAVE")
	require.NoError(t, db.Store().Issued.Put(t.Context(), storetest.Record(2)))
	require.Len(t, testkit.Must(db.Store().Issued.All(t.Context())), 2)
	server.Restart()
	awaitRefresh(t, db)
	assert.Empty(t, db.mirror.all())
}

func TestTokensOutliveTheReplicas(t *testing.T) {
	t.Parallel()
	url := redistest.Start(t).URL()
	db := mustOpen(t, url, Config{})
	records := storetest.Records(0, 2*pageSize+1)
	require.NoError(t, db.Store().Issued.Put(t.Context(), records...))
	require.NotNil(t, storetest.Get(t, db.Store(), records[0].ID))
	require.NoError(t, db.Close())
	_, err := db.Store().Issued.Get(t.Context(), records[0].ID)
	require.ErrorIs(t, err, aitp.ErrUnavailable)
	require.ErrorIs(t, db.Ready(), aitp.ErrUnavailable)

	db = mustOpen(t, url, Config{})
	assert.Len(t, db.mirror.all(), len(records))
	require.NoError(t, db.Store().Gate.Replays.Add(t.Context(), "message", now, now, time.Hour, 10))
	for _, step := range []struct {
		after            time.Duration
		records, replays int
	}{{time.Hour - time.Second, len(records), 1}, {time.Hour + time.Second, 0, 0}} {
		db.sweep(now.Add(step.after))
		assert.Len(t, db.mirror.all(), step.records)
		assert.Len(t, db.own.arguments(), 2*step.replays)
	}
}

func TestFloodOfSourcesRefusesNobody(t *testing.T) {
	t.Parallel()
	server := redistest.Start(t)
	limiter := mustOpen(t, server.URL(), Config{}).Store().Gate.Limiter
	spend := func(b handshake.Bucket) time.Duration { return testkit.Must(limiter.Spend(t.Context(), b, 1, 1, now)) }
	require.Zero(t, spend(handshake.Bucket{Name: "agent"}))
	server.Do("EVAL", "for i = 1, ARGV[1] do redis.call('ZADD', KEYS[1], ARGV[2], i) end return 1", 1, prefix+"sources", maxSources, now.Add(time.Minute).UnixMicro())
	for addr, n := netip.MustParseAddr("192.0.2.1"), 0; n < 10; addr, n = addr.Next(), n+1 {
		assert.Zero(t, spend(handshake.Bucket{Source: addr}))
	}
	assert.Equal(t, strconv.Itoa(maxSources), server.Do("ZCARD", prefix+"sources"))
	assert.Equal(t, time.Minute, spend(handshake.Bucket{Name: "agent"}), "nor does it refill an agent's budget")
}

func TestUnequalClocksKeepTheLimit(t *testing.T) {
	t.Parallel()
	limiter, passed := mustOpen(t, redistest.Start(t).URL(), Config{}).Store().Gate.Limiter, 0
	for n := range 40 {
		clock := now.Add(time.Duration(n%2) * 20 * time.Second)
		if testkit.Must(limiter.Spend(t.Context(), handshake.Bucket{Name: "agent"}, 6, 1, clock)) == 0 {
			passed++
		}
	}
	assert.Equal(t, 7, passed, "the gap between the clocks refills it once, and not at each turn")
}

// The scripts take their limits as arguments, so small ones stand for the real.
func TestTotalLimits(t *testing.T) {
	t.Parallel()
	server := redistest.Start(t)
	db := mustOpen(t, server.URL(), Config{})
	put := func(r denylist.Record) []string {
		args := testkit.Must(putArguments([]denylist.Record{r}, 1))
		return testkit.Must(db.run(t.Context(), putRecords, args...))
	}
	assert.Empty(t, put(storetest.Record(1)))
	assert.Empty(t, put(storetest.Revoked(storetest.Record(1))))
	assert.Contains(t, put(storetest.Record(2)), "full")

	for n := range int64(3) {
		testkit.Must(db.run(t.Context(), addChallenge, digest(testkit.ID(int(n))), digest("nonce"), 0, 100+n, maxTokenChallenges, 2))
	}
	for n, want := range []bool{false, true, true} {
		assert.Equal(t, want, testkit.Must(db.Store().Challenges.Spend(t.Context(), testkit.ID(n), "nonce", time.Unix(0, 0))))
	}
	assert.Equal(t, "0", server.Do("EXISTS", prefix+challengeKeys[0], prefix+challengeKeys[1]))
}

// A cutConn loses the reply to the first command that contains a mark.
type cutConn struct {
	net.Conn
	mark []byte
	sent *atomic.Int64
	cut  bool
}

func (c *cutConn) Write(p []byte) (int, error) {
	c.cut = bytes.Contains(p, c.mark) && c.sent.Add(1) == 1
	return c.Conn.Write(p)
}

func (c *cutConn) Read(p []byte) (int, error) {
	n, err := c.Conn.Read(p)
	if c.cut {
		return 0, io.EOF
	}
	return n, err
}

func TestCommandIsNotSentAgainAfterALostReply(t *testing.T) {
	t.Parallel()
	for _, url := range []string{redistest.Start(t).URL(), redistest.StartCluster(t).URL} {
		var sent atomic.Int64
		c := Config{Name: "test", Staleness: time.Hour, Timeout: redistest.Patience, Now: func() time.Time { return now }}
		o := options(testkit.Must(parseURL(url)), c)
		o.Dialer = func(ctx context.Context, network, addr string) (net.Conn, error) {
			conn, err := new(net.Dialer).DialContext(ctx, network, addr)
			return &cutConn{Conn: conn, mark: []byte(digest("cut")), sent: &sent}, err
		}
		db := testkit.Must(open(t.Context(), connect(o, c), c))
		add := func(id string) error { return db.Store().Gate.Replays.Add(t.Context(), id, now, now, time.Minute, 10) }
		require.NoError(t, add("loads the script"))
		require.ErrorIs(t, add("cut"), aitp.ErrUnavailable)
		assert.EqualValues(t, 1, sent.Load())
		require.ErrorIs(t, add("cut"), aitp.ErrReplayDetected, "the first did run")
		require.NoError(t, db.Close())
	}
}

func TestSilentRedisEndsWarmRequests(t *testing.T) {
	t.Parallel()
	server := redistest.Start(t)
	db := mustOpen(t, server.URL(), Config{Staleness: time.Second})
	r := storetest.Record(1)
	require.NoError(t, db.Store().Issued.Put(t.Context(), r))
	require.NotNil(t, storetest.Get(t, db.Store(), r.ID))
	server.Do("CLIENT", "PAUSE", time.Hour.Milliseconds(), "WRITE")
	time.Sleep(time.Second)
	require.ErrorIs(t, db.Ready(), aitp.ErrUnavailable)
	ctx, cancel := context.WithTimeout(t.Context(), 50*time.Millisecond)
	defer cancel()
	_, err := db.Store().Issued.Get(ctx, r.ID)
	require.ErrorIs(t, err, aitp.ErrUnavailable)
	_, err = Open(t.Context(), server.URL(), Config{Name: "test", Timeout: 50 * time.Millisecond})
	require.ErrorIs(t, err, aitp.ErrUnavailable)
	server.Do("CLIENT", "UNPAUSE")
	awaitRefresh(t, db)
	assert.Equal(t, &r, storetest.Get(t, db.Store(), r.ID))
}
