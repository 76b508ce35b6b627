// Package kat_test pins the bytes on the wire. It checks the module against
// vectors.json, which is this project's own table, and against every vector and
// recording in the public test data.
package kat_test

import (
	"bytes"
	"crypto/ecdsa"
	"crypto/ed25519"
	"crypto/elliptic"
	"crypto/rand"
	_ "embed"
	"encoding/hex"
	"io"
	"strings"
	"testing"

	"github.com/go-json-experiment/json"
	"github.com/stretchr/testify/require"

	"github.com/aitp-go/aitp/aid"
	"github.com/aitp-go/aitp/internal/testkit"
)

//go:embed vectors.json
var ownVectors []byte

type table struct {
	Comment    string              `json:"$comment"`
	Possession []possessionVector  `json:"possession"`
	Exchanges  map[string]exchange `json:"exchanges"`
}

// decode fails on a member that T lacks, so that no pinned value goes unread.
func decode[T any](t *testing.T, data []byte) (v T) {
	t.Helper()
	require.NoError(t, json.Unmarshal(data, &v, json.RejectUnknownMembers(true)))
	return v
}

// A seeded key is a test key, and the AID that it must have.
type seeded struct {
	AID       string        `json:"aid"`
	Algorithm aid.Algorithm `json:"alg"`
	Seed      string        `json:"seed_hex"`
}

func (s seeded) key(t *testing.T) (key *aid.Key) {
	t.Helper()
	if s.Algorithm == aid.P256 {
		key = testkit.Must(aid.NewKey(testkit.Must(ecdsa.ParseRawPrivateKey(elliptic.P256(), fromHex(s.Seed)))))
	} else {
		key = testkit.Must(aid.NewKey(ed25519.NewKeyFromSeed(fromHex(s.Seed))))
	}
	require.Equal(t, s.AID, key.String())
	return key
}

func fromHex(text string) []byte { return testkit.Must(hex.DecodeString(text)) }

func fromBase64(text string) []byte { return testkit.Must(testkit.B64.DecodeString(text)) }

func fromUUID(text string) []byte { return fromHex(strings.ReplaceAll(text, "-", "")) }

// draws is a source of randomness that yields these values first.
func draws(values ...[]byte) io.Reader {
	return io.MultiReader(bytes.NewReader(bytes.Join(values, nil)), rand.Reader)
}

// canonical returns JSON in RFC 8785 form, as this module writes it, and a JWS
// as it is.
func canonical[T testkit.Text](artefact T) string {
	if artefact[0] != '{' {
		return string(artefact)
	}
	return string(testkit.Canonical(testkit.Decode(artefact)))
}
