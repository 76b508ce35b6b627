package keys

import (
	"crypto/sha256"
	"crypto/tls"
	"crypto/x509"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/aitp-go/aitp/aid"
)

const (
	testURL        = "https://localhost:8443"
	testPassphrase = "correct hörse battery" //nolint:gosec // for tests
	testWorkFactor = 2
)

// A site is a peer's directory, with a clock and an operator who types.
type site struct {
	tb      testing.TB
	config  Config
	now     time.Time
	answer  string
	prompts int
}

func newSite(tb testing.TB) *site {
	s := &site{tb: tb, now: time.Now().UTC().Truncate(time.Second), answer: testPassphrase}
	s.config = Config{Dir: tb.TempDir(), URL: testURL, Now: func() time.Time { return s.now }}
	s.config.Prompt = func(string) (string, error) {
		s.prompts++
		return s.answer, nil
	}
	return s
}

// ring is the ring as a new process finds it.
func (s *site) ring() *Ring {
	r := NewRing(s.config)
	r.workFactor = testWorkFactor
	return r
}

func (s *site) init(spec Spec) *Set {
	s.tb.Helper()
	ref, set, err := s.ring().Init(spec)
	require.NoError(s.tb, err)
	s.config.Key = ref
	return set
}

func (s *site) load() *Set { return s.must(s.ring().Load()) }

func (s *site) must(set *Set, err error) *Set {
	s.tb.Helper()
	require.NoError(s.tb, err)
	return set
}

func (s *site) prepare(spec Spec) aid.AID {
	s.tb.Helper()
	next, err := s.ring().Prepare(spec)
	require.NoError(s.tb, err)
	return next
}

func (s *site) path(name string) string { return filepath.Join(s.config.Dir, name) }

func (s *site) read(name string) []byte {
	data, err := os.ReadFile(s.path(name))
	require.NoError(s.tb, err)
	return data
}

func (s *site) write(name string, data []byte) string {
	require.NoError(s.tb, os.WriteFile(s.path(name), data, 0o600))
	return s.path(name)
}

func (s *site) open(ref string) (heldKey, error) { return s.ring().opener.open(ref) }

func newKey(tb testing.TB, alg aid.Algorithm) (*aid.Key, []byte) {
	key, err := aid.Generate(alg)
	require.NoError(tb, err)
	text, err := encode(key)
	require.NoError(tb, err)
	return key, text
}

func run(t *testing.T, program string, args ...string) []byte {
	t.Helper()
	out, err := exec.Command(program, args...).CombinedOutput()
	require.NoError(t, err, "%s", out)
	return out
}

func sign(key *aid.Key) error {
	_, err := key.SignDigest(sha256.Sum256(nil))
	return err
}

// requireUsable checks that set's key signs for AITP, and for TLS in both roles.
func requireUsable(t *testing.T, set *Set) {
	t.Helper()
	digest := sha256.Sum256([]byte("message"))
	signature, err := set.Current.SignDigest(digest)
	require.NoError(t, err)
	require.True(t, set.Current.PublicKey().VerifyDigest(digest, signature))

	roots := x509.NewCertPool()
	roots.AddCert(set.Certificate.Leaf)
	config := &tls.Config{
		Certificates: []tls.Certificate{set.Certificate}, MinVersion: tls.VersionTLS13, ServerName: "localhost",
		RootCAs: roots, ClientCAs: roots, ClientAuth: tls.RequireAndVerifyClientCert, SessionTicketsDisabled: true,
	}
	near, far := net.Pipe()
	defer near.Close()
	defer far.Close()
	served := make(chan error, 1)
	go func() { served <- tls.Server(far, config).Handshake() }()
	require.NoError(t, tls.Client(near, config).Handshake())
	require.NoError(t, <-served)
}
