// Package testkit is what the tests of the protocol packages share: named
// keys, valid artefacts, ways to change them, and agents that shake hands in
// memory.
package testkit

import (
	"crypto"
	"crypto/ecdsa"
	"crypto/ed25519"
	"crypto/elliptic"
	"crypto/sha256"
	"fmt"
	"regexp"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"

	"github.com/aitp-go/aitp"
	"github.com/aitp-go/aitp/aid"
)

// Now is when every artefact is made.
var Now = time.Unix(1711900000, 0)

// Revisions lists every supported revision.
var Revisions = []aitp.Revision{aitp.V03, aitp.V01}

// OK is the code that [Code] expects of a success.
const OK aitp.Code = ""

// OffCurve is spelled like an Ed25519 AID, but no point has its y of 2.
const OffCurve = "aid:pubkey:AgAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAA"

// A Suite is a revision and an algorithm that it allows.
type Suite struct {
	Revision  aitp.Revision
	Algorithm aid.Algorithm
}

// The suites.
var (
	V01     = Suite{aitp.V01, aid.Ed25519}
	V03     = Suite{aitp.V03, aid.Ed25519}
	V03P256 = Suite{aitp.V03, aid.P256}
	Suites  = []Suite{V01, V03, V03P256}
)

func (s Suite) String() string {
	return strings.TrimPrefix(string(s.Revision), "aitp/") + "-" + string(s.Algorithm)
}

// Each runs test once for each suite.
func Each(t *testing.T, test func(t *testing.T, s Suite)) {
	t.Helper()
	for _, s := range Suites {
		t.Run(s.String(), func(t *testing.T) { test(t, s) })
	}
}

// Pick returns the value for the suite's revision.
func Pick[T any](s Suite, v01, v03 T) T {
	if s.Revision == aitp.V01 {
		return v01
	}
	return v03
}

// Unknown returns the code for an unknown member of an artefact whose other
// structural faults get the code invalid.
func (s Suite) Unknown(invalid aitp.Code) aitp.Code { return Pick(s, invalid, aitp.ErrUnknownField) }

// Key returns the key that is derived from a name.
func (s Suite) Key(name string) *aid.Key {
	label := string(s.Algorithm) + " " + name
	if key, ok := keys.Load(label); ok {
		return key.(*aid.Key)
	}
	seed := sha256.Sum256([]byte(name))
	var signer crypto.Signer = ed25519.NewKeyFromSeed(seed[:])
	if s.Algorithm == aid.P256 {
		signer = Must(ecdsa.ParseRawPrivateKey(elliptic.P256(), seed[:]))
	}
	key := Must(aid.NewKey(signer))
	keys.Store(label, key)
	return key
}

var keys sync.Map

// AID returns the identifier of [Suite.Key].
func (s Suite) AID(name string) aid.AID { return s.Key(name).AID() }

// ID returns the nth of a series of distinct UUIDs.
func ID(n int) string { return fmt.Sprintf("abcdef00-0000-4000-8000-%012x", n) }

// Must unwraps the result of a step that only prepares a test.
func Must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

// Code asserts the outermost code of err, or with [OK] that err is nil.
func Code(tb testing.TB, want aitp.Code, err error) bool {
	tb.Helper()
	if want == OK {
		return assert.NoError(tb, err)
	}
	return assert.Equal(tb, string(want), string(aitp.CodeOf(err)), "the error is: %v", err)
}

// Artefacts are the cases of a table, by name.
type Artefacts map[string]string

// Expect checks that verifying each artefact gives one code, and that no error
// quotes the artefact.
func (cases Artefacts) Expect(t *testing.T, want aitp.Code, verify func(artefact string) error) {
	t.Helper()
	for name, artefact := range cases {
		t.Run(name, func(t *testing.T) {
			if err := verify(artefact); Code(t, want, err) && err != nil {
				for _, secret := range secrets.FindAllString(artefact, -1) {
					assert.NotContains(t, err.Error(), secret[:20])
				}
			}
		})
	}
}

// secrets matches signatures and JWS segments, which are longer than AIDs.
var secrets = regexp.MustCompile(`[\w-]{86,}`)

// Printed returns value as every formatting verb shows it.
func Printed(value any) string {
	var out strings.Builder
	for _, verb := range strings.Fields("%v %+v %#v %s %q %x %X %d %b %o %c %U %e %t %p") {
		fmt.Fprintf(&out, verb+"\n", value)
	}
	return out.String()
}
