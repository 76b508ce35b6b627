package keys

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"runtime"
	"sync"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/aitp-go/aitp/aid"
)

func (s *site) requireCertificateOf(id aid.AID) {
	s.tb.Helper()
	certified, err := aid.FromPublic(readCertificate(s.path(certificateFile)).PublicKey)
	require.NoError(s.tb, err)
	require.Equal(s.tb, id, certified)
}

func TestInit(t *testing.T) {
	for _, alg := range []aid.Algorithm{aid.Ed25519, aid.P256} {
		s := newSite(t)
		set := s.init(Spec{Algorithm: alg})
		require.Equal(t, alg, set.Current.AID().Algorithm())
		require.Empty(t, set.Warnings)
		requireUsable(t, set)
		require.Equal(t, set.Certificate.Leaf.Raw, s.load().Certificate.Leaf.Raw)
		info, err := os.Stat(s.path("key.pem"))
		require.NoError(t, err)
		require.True(t, runtime.GOOS == "windows" || info.Mode() == 0o600, info.Mode())

		before := s.read("key.pem")
		for _, spec := range []Spec{{}, {Encrypt: true}} {
			_, _, err = s.ring().Init(spec)
			require.ErrorContains(t, err, "never overwritten")
		}
		require.Equal(t, before, s.read("key.pem"))
	}
}

func TestInitRefusesWhatItCannotHonour(t *testing.T) {
	s := newSite(t)
	_, text := newKey(t, aid.Ed25519)
	for cause, spec := range map[string]Spec{
		"not p256":            {From: s.write("old", text), Algorithm: aid.P256},
		"unknown algorithm":   {Algorithm: "rsa"},
		"cannot be encrypted": {From: "ssh-agent:", Encrypt: true},
	} {
		_, _, err := s.ring().Init(spec)
		require.ErrorContains(t, err, cause)
	}
	s.config.URL = "localhost:8443"
	_, _, err := s.ring().Init(Spec{})
	require.ErrorContains(t, err, "has no host")
	require.NoFileExists(t, s.path("key.pem"))
}

func TestCertificateFollowsTheURL(t *testing.T) {
	s := newSite(t)
	s.init(Spec{})
	for url, host := range map[string]string{
		"https://Agent.Example.com./x": "agent.example.com", "https://127.0.0.1:1": "127.0.0.1",
		"https://[::1]:1": "::1", "https://bücher.example": "xn--bcher-kva.example", "https://my_agent:1": "my_agent",
	} {
		s.config.URL = url
		first := s.load().Certificate.Leaf
		require.NoError(t, first.VerifyHostname(host))
		require.Equal(t, first.Raw, s.load().Certificate.Leaf.Raw, "it is made once")
	}
	s.write(certificateFile, []byte("the operator's"))
	require.Contains(t, fmt.Sprint(s.load().Warnings), "neither used nor replaced")
	require.Equal(t, "the operator's", string(s.read(certificateFile)))
}

func TestWarnings(t *testing.T) {
	for _, encrypt := range []bool{false, true} {
		s := newSite(t)
		s.config.URL = "https://agent.example.com"
		warnings := s.init(Spec{Encrypt: encrypt}).Warnings
		require.Equal(t, !encrypt, len(warnings) == 1 && bytes.Contains([]byte(warnings[0]), []byte("plaintext")), warnings)

		s.now = s.now.Add(89 * 24 * time.Hour)
		require.Equal(t, warnings, s.load().Warnings)
		s.now = s.now.Add(2 * 24 * time.Hour)
		require.NoError(t, os.Chtimes(s.path(s.config.Key), s.now, s.now)) // a copy is no younger
		require.Contains(t, fmt.Sprint(s.load().Warnings), "91 days old")
		s.prepare(Spec{})
		require.Len(t, s.must(s.ring().Rotate()).Warnings, len(warnings))
	}
}

func TestRotation(t *testing.T) {
	s := newSite(t)
	first := s.init(Spec{Algorithm: aid.P256}).Current.AID()
	_, err := s.ring().Rotate()
	require.ErrorIs(t, err, ErrNotPrepared)

	next := s.prepare(Spec{})
	require.Equal(t, aid.P256, next.Algorithm())
	require.Equal(t, next, s.prepare(Spec{}))
	_, err = s.ring().Prepare(Spec{Algorithm: aid.Ed25519})
	require.ErrorContains(t, err, "already prepared")
	set := s.load()
	require.Equal(t, []aid.AID{first, next}, []aid.AID{set.Current.AID(), set.Next})

	set = s.must(s.ring().Rotate())
	requireUsable(t, set)
	s.requireCertificateOf(next)
	require.Equal(t, next, set.Current.AID())
	require.Zero(t, set.Next)
	require.Equal(t, []Previous{{Key: set.Previous[0].Key, Until: s.now.Add(24 * time.Hour)}}, set.Previous)
	require.Equal(t, first, set.Previous[0].Key.AID())
	_, err = s.ring().Prepare(Spec{From: s.path("key.pem")})
	require.ErrorContains(t, err, "already used")

	s.now = s.now.Add(Overlap - time.Second)
	require.Len(t, s.load().Previous, 1)
	s.now = s.now.Add(time.Second)
	set = s.load()
	require.Empty(t, set.Previous)
	require.Empty(t, set.Warnings)
	require.NoFileExists(t, s.path("key.pem"))
	history, err := s.ring().History()
	require.NoError(t, err)
	require.Equal(t, []aid.AID{first, next}, history)
}

func TestOnlyTheRingsOwnFilesAreDeleted(t *testing.T) {
	for _, name := range []string{"mine.pem", "key.pem"} {
		s := newSite(t)
		_, text := newKey(t, aid.Ed25519)
		s.write(name, text)
		s.config.Key = name
		s.must(s.ring().Compromised(Spec{}))
		if name == "key.pem" {
			_, text = newKey(t, aid.Ed25519)
			s.write(name, text)
		}
		s.now = s.now.Add(Overlap)
		require.Empty(t, s.load().Previous)
		require.Equal(t, text, s.read(name))
	}
}

func TestFileThatCannotBeOpenedIsNotDeleted(t *testing.T) {
	s := newSite(t)
	s.init(Spec{Encrypt: true})
	s.must(s.ring().Compromised(Spec{}))
	s.must(s.ring().Compromised(Spec{}))
	_, text := newKey(t, aid.Ed25519)
	other, err := encrypt(text, "another passphrase", testWorkFactor)
	require.NoError(t, err)
	s.write("key.age", other)

	s.now = s.now.Add(Overlap)
	set := s.load()
	require.FileExists(t, s.path("key.age"))
	require.Equal(t, other, s.read("key.age"))
	require.Empty(t, set.Previous)
	require.Contains(t, fmt.Sprint(set.Warnings), "delete key.age yourself")
	later, _ := filepath.Glob(s.path("keys/*"))
	require.Len(t, later, 1, "the other old key is deleted")

	require.NoError(t, os.Remove(s.path("key.age")))
	require.Empty(t, s.load().Warnings)
}

func TestCompromised(t *testing.T) {
	s := newSite(t)
	first := s.init(Spec{}).Current.AID()
	second := s.prepare(Spec{})
	s.must(s.ring().Rotate())
	prepared := s.prepare(Spec{})

	set := s.must(s.ring().Compromised(Spec{}))
	require.Equal(t, []aid.AID{first, second, prepared, set.Current.AID()}, set.History)
	require.NotEqual(t, prepared, set.Current.AID())
	require.Len(t, set.Previous, 3)
	for _, previous := range set.Previous {
		require.True(t, previous.Compromised)
	}
	s.requireCertificateOf(set.Current.AID())
}

func TestCompromisedNeedsNoOldKeyAndKeepsEncryption(t *testing.T) {
	s := newSite(t)
	s.init(Spec{Encrypt: true})
	s.prepare(Spec{})
	s.answer = "mistyped"
	_, err := s.ring().Compromised(Spec{})
	require.ErrorIs(t, err, errWrongPassphrase)

	s.answer = testPassphrase
	require.NoError(t, os.Remove(s.path("key.age")))
	set := s.must(s.ring().Compromised(Spec{}))
	require.Contains(t, fmt.Sprint(set.Warnings), "its tokens are refused")
	plain, _ := filepath.Glob(s.path("keys/*.pem"))
	require.Empty(t, plain)
}

func TestRunningPeerFollowsWithoutPrompting(t *testing.T) {
	s := newSite(t)
	s.init(Spec{Encrypt: true})
	running := s.ring()
	s.must(running.Load())
	next := s.prepare(Spec{})
	s.must(s.ring().Rotate())

	s.prompts = 0
	require.Equal(t, next, s.must(running.Reload()).Current.AID())
	_, text := newKey(t, aid.Ed25519)
	foreign, err := encrypt(text, "another passphrase", testWorkFactor)
	require.NoError(t, err)
	state, err := running.read()
	require.NoError(t, err)
	s.write(state.Current.Ref, foreign)
	_, err = running.Reload()
	require.ErrorIs(t, err, errWrongPassphrase)
	require.Zero(t, s.prompts)
	require.NotContains(t, fmt.Sprintf("%#v %#v", running, running.opener.passphrase), testPassphrase)
}

func TestEditsByHand(t *testing.T) {
	s := newSite(t)
	s.init(Spec{})
	next := s.prepare(Spec{})
	failure := func() error { _, err := s.ring().Load(); return err }

	require.NoError(t, os.Rename(s.path("key.pem"), s.path("moved.pem")))
	s.config.Key = "moved.pem"
	require.Equal(t, next, s.load().Next, "the same key may move")
	s.must(s.ring().Rotate())

	_, other := newKey(t, aid.Ed25519)
	s.config.Key = s.write("other.pem", other)
	require.ErrorContains(t, failure(), `set key: back to "moved.pem"`)
	s.config.Key = "moved.pem"

	original := s.read(stateFile)
	newer := bytes.Replace(original, []byte(`"version": 1`), []byte(`"version": 2`), 1)
	s.write(stateFile, newer)
	require.ErrorContains(t, failure(), "has version 2")
	_, err := s.ring().Compromised(Spec{})
	require.ErrorContains(t, err, "has version 2")
	require.Equal(t, newer, s.read(stateFile))

	s.write(stateFile, original[:40])
	require.ErrorContains(t, failure(), "damaged")
	require.NoError(t, os.Remove(s.path(stateFile)))
	require.ErrorContains(t, failure(), "a retired key would be used again")
}

func TestConcurrentPreparesAgree(t *testing.T) {
	s := newSite(t)
	s.init(Spec{})
	announced := make([]aid.AID, 4)
	var wg sync.WaitGroup
	for i := range announced {
		wg.Go(func() { announced[i], _ = s.ring().Prepare(Spec{}) })
	}
	wg.Wait()
	next := s.load().Next
	require.NotZero(t, next)
	require.Equal(t, []aid.AID{next, next, next, next}, announced)
}

var errCrash = errors.New("crashed")

// crashAfter lets r make n changes to its disk. The next leaves half a
// temporary file, as a crash does, and none after that happens.
func crashAfter(r *Ring, n int) (crashed func() bool) {
	sound := r.disk
	write := func(do func(string, []byte) error) func(string, []byte) error {
		return func(path string, data []byte) error {
			if n--; n >= 0 {
				return do(path, data)
			}
			if n == -1 {
				_ = sound.replace(filepath.Join(filepath.Dir(path), "."+filepath.Base(path)+".tmp-1"), data[:len(data)/2])
			}
			return errCrash
		}
	}
	remove := write(func(path string, _ []byte) error { return sound.remove(path) })
	r.disk = disk{write(sound.create), write(sound.replace), func(path string) error { return remove(path, nil) }}
	return func() bool { return n < 0 }
}

func TestEveryCrashPointLeavesADirectoryThatStarts(t *testing.T) {
	prepare := func(r *Ring) error { _, err := r.Prepare(Spec{}); return err }
	rotate := func(r *Ring) error { _, err := r.Rotate(); return err }
	compromised := func(r *Ring) error { _, err := r.Compromised(Spec{}); return err }
	for name, c := range map[string]struct {
		before []func(*Ring) error
		step   func(*Ring) error
		later  time.Duration
		points int
	}{
		"prepare":               {step: prepare, points: 3},
		"rotate":                {before: []func(*Ring) error{prepare}, step: rotate, points: 2},
		"compromised":           {step: compromised, points: 4},
		"compromised, prepared": {before: []func(*Ring) error{prepare, rotate, prepare}, step: compromised, points: 4},
		"drop": {before: []func(*Ring) error{prepare, rotate}, later: Overlap, points: 2,
			step: func(r *Ring) error { _, err := r.Load(); return err }},
	} {
		t.Run(name, func(t *testing.T) {
			for point := 0; point <= c.points; point++ {
				s := newSite(t)
				s.init(Spec{})
				for _, step := range c.before {
					require.NoError(t, step(s.ring()))
				}
				was := s.load()
				s.now = s.now.Add(c.later)
				r := s.ring()
				crashed := crashAfter(r, point)
				err := c.step(r)
				require.Equal(t, point < c.points, crashed(), "point %d: %v", point, err)

				is := s.load()
				require.Empty(t, is.Warnings)
				s.requireCertificateOf(is.Current.AID())
				if c.later == 0 {
					require.Subset(t, held(is), held(was), "point %d lost a key", point)
				} else {
					require.Equal(t, []aid.AID{was.Current.AID()}, held(is))
					_, err := os.Stat(s.path("key.pem"))
					require.ErrorIs(t, err, fs.ErrNotExist)
				}
				require.NoError(t, errors.Join(prepare(s.ring()), rotate(s.ring())), "point %d", point)
			}
		})
	}
}

func held(set *Set) []aid.AID {
	ids := []aid.AID{set.Current.AID()}
	for _, previous := range set.Previous {
		ids = append(ids, previous.Key.AID())
	}
	if !set.Next.IsZero() {
		ids = append(ids, set.Next)
	}
	return ids
}

func FuzzParseState(f *testing.F) {
	s := newSite(f)
	s.init(Spec{})
	s.must(s.ring().Compromised(Spec{}))
	s.prepare(Spec{})
	f.Add(s.read(stateFile))
	f.Fuzz(func(t *testing.T, text []byte) {
		state, err := parseState(text)
		if err != nil {
			return
		}
		history := state.history()
		require.NotContains(t, history[:len(history)-1], state.Current.AID, "a retired key is current")
		if text, err = json.Marshal(state); err == nil {
			again, err := parseState(text)
			require.NoError(t, err)
			require.Equal(t, history, again.history())
		}
	})
}
