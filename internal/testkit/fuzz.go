package testkit

import (
	"strings"
	"testing"

	"github.com/gowebpki/jcs"
	"github.com/stretchr/testify/require"

	"github.com/aitp-go/aitp"
)

// Fuzz holds a verifier to two rules: every refusal has a code, and a changed
// artefact verifies only with its meaning unchanged. The artefact must be the
// same in every process.
//
// Each input is also tried as the body of an artefact that signer has signed,
// which reaches the checks behind the signature.
func Fuzz[M any](f *testing.F, signer string, artefact func(Suite) string, verify func(Suite, string) (M, error)) {
	var originals []string
	var meanings []M
	for i, s := range Suites {
		original := artefact(s)
		originals, meanings = append(originals, original), append(meanings, Must(verify(s, original)))
		spaced, fractional := strings.ReplaceAll(original, `":`, "\" :\n"), strings.Replace(original, "00000,", "00000.0,", 1)
		for _, seed := range []string{original, spaced, fractional, string(Canonical(Body(original)))} {
			f.Add(uint(i), seed)
		}
	}
	f.Fuzz(func(t *testing.T, suite uint, input string) {
		i := suite % uint(len(Suites))
		if meaning, err := verify(Suites[i], input); err == nil {
			require.Equal(t, meanings[i], meaning)
		} else {
			require.NotEmpty(t, aitp.CodeOf(err), err)
		}
		if body, ok := Canonicalized(input); ok {
			_, err := verify(Suites[i], Resign(Suites[i].Key(signer), originals[i], Replace(body)))
			require.True(t, err == nil || aitp.CodeOf(err) != "", err)
		}
	})
}

// Canonicalized reads a fuzzer's input, if it is an object that can be signed.
func Canonicalized(input string) (Object, bool) {
	const deepest = 100 // well within what encoding/json reads
	canonical, err := jcs.Transform([]byte(input))
	if err != nil || canonical[0] != '{' || strings.Count(input, "[")+strings.Count(input, "{") > deepest {
		return nil, false
	}
	return Decode(canonical), true
}
