package kat_test

import (
	"crypto/sha256"
	"encoding/hex"
	"io/fs"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/aitp-go/aitp/aid"
	"github.com/aitp-go/aitp/internal/testenv"
	"github.com/aitp-go/aitp/internal/testkit"
)

// A vector is one published test case. Reading a member removes it, and one
// that is left over fails the test: nothing pinned goes unchecked.
type vector struct {
	*testing.T
	suite   string // the folder of its revision's vectors
	members map[string]jsontext.Value
}

// remarks describe a vector, and pin nothing that it does not say elsewhere.
var remarks = []string{"id", "$comment", "rfc_refs", "draft", "source_fixture", "_kat_input"}

func TestPublishedVectors(t *testing.T) {
	for _, revision := range []string{"0.1", "0.3"} {
		suite := testenv.Conformance(t, revision, "known-answer")
		require.NoError(t, fs.WalkDir(os.DirFS(suite), ".", func(name string, entry fs.DirEntry, err error) error {
			if err == nil && !entry.IsDir() {
				t.Run(revision+"/"+name, func(t *testing.T) { checkFile(t, suite, revision, name) })
			}
			return err
		}))
	}
}

func checkFile(t *testing.T, suite, revision, name string) {
	if example, ok := strings.CutPrefix(name, "signed-examples/"); ok {
		kind, _, _ := strings.Cut(example, "/")
		vector{T: t, suite: suite}.open(name).check(signedExamples[kind])
		return
	}
	vectors := vector{T: t, suite: suite}.list(name)
	require.NotEmpty(t, vectors)
	for _, v := range vectors {
		id := v.text("id")
		t.Run(id, func(t *testing.T) {
			v.T = t
			v.check(tableChecks(revision, name, id))
		})
	}
}

func (v vector) check(handle func(vector)) {
	require.NotNil(v, handle, "no test handles this vector")
	handle(v)
	unread := slices.DeleteFunc(slices.Sorted(maps.Keys(v.members)), func(name string) bool { return slices.Contains(remarks, name) })
	assert.Empty(v, unread, "no test handles these members")
}

func (v vector) with(object []byte) vector {
	v.members = decode[map[string]jsontext.Value](v.T, object)
	return v
}

// open reads another file of the same revision.
func (v vector) open(name string) vector {
	return v.with(testkit.Must(os.ReadFile(filepath.Join(v.suite, name))))
}

func (v vector) list(name string) (vectors []vector) {
	for _, object := range take[[]jsontext.Value](v.open(name), "vectors") {
		vectors = append(vectors, v.with(object))
	}
	return vectors
}

func (v vector) find(file, id string) vector {
	vectors := v.list(file)
	i := slices.IndexFunc(vectors, func(other vector) bool { return other.text("id") == id })
	require.GreaterOrEqual(v, i, 0, "%s has no %s", file, id)
	return vectors[i]
}

func take[T any](v vector, name string) (value T) {
	v.Helper()
	require.NoError(v, json.Unmarshal(v.members[name], &value), name)
	delete(v.members, name)
	return value
}

func (v vector) has(name string) bool { return v.members[name] != nil }

func (v vector) text(name string) string { return take[string](v, name) }

func (v vector) raw(name string) string { return string(take[jsontext.Value](v, name)) }

// pins asserts that a member has the value that we computed.
func (v vector) pins(name string, computed any) {
	v.Helper()
	assert.JSONEq(v, v.raw(name), string(testkit.Must(json.Marshal(computed))), name)
}

// negatives returns those of the named values that the vector has.
func (v vector) negatives(names ...string) (values []string) {
	for _, name := range names {
		if v.has(name) {
			values = append(values, v.text(name))
		}
	}
	return values
}

// pinsBytes checks the bytes under prefix_hex, their length and their digest.
func (v vector) pinsBytes(prefix string, computed []byte) {
	v.Helper()
	v.pins(prefix+"_hex", hex.EncodeToString(computed))
	if v.has(prefix + "_len_bytes") {
		v.pins(prefix+"_len_bytes", len(computed))
	}
	sum := sha256.Sum256(computed)
	digest := "sha256_hex"
	if !v.has(digest) {
		digest = prefix + "_sha256_hex"
	}
	v.pins(digest, hex.EncodeToString(sum[:]))
	if v.has("sha256_b64url") {
		v.pins("sha256_b64url", digestOf(string(computed)))
	}
}

func digestOf(text string) string {
	sum := sha256.Sum256([]byte(text))
	return testkit.B64.EncodeToString(sum[:])
}

// keypair derives the key of a vector of keypairs.json.
func (v vector) keypair() *aid.Key {
	if v.has("algorithm") {
		return seeded{AID: v.text("aid"), Algorithm: take[aid.Algorithm](v, "algorithm"), Seed: v.text("private_scalar_hex")}.key(v.T)
	}
	return seeded{AID: v.text("aid"), Seed: v.text("seed_hex")}.key(v.T)
}

func (v vector) keyNamed(id string) *aid.Key { return v.find("keypairs.json", id).keypair() }

func (v vector) keyOf(name string) *aid.Key {
	for _, pair := range v.list("keypairs.json") {
		if key := pair.keypair(); key.String() == name {
			return key
		}
	}
	require.FailNow(v, "keypairs.json has no "+name)
	return nil
}
