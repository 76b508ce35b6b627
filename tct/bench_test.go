package tct_test

import (
	"context"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/aitp-go/aitp"
	"github.com/aitp-go/aitp/denylist"
	"github.com/aitp-go/aitp/internal/testkit"
	"github.com/aitp-go/aitp/tct"
)

// issued returns distinct tokens from alice to bob, and her ledger of them.
func issued(b *testing.B) ([]string, *denylist.Ledger) {
	tokens, ledger, claims := make([]string, 1024), new(denylist.Ledger), testkit.V03.TokenClaims()
	for i := range tokens {
		claims.ID = testkit.ID(i)
		tokens[i] = testkit.Must(tct.Issue(testkit.V03.Key("alice"), claims)).Encoded()
		require.NoError(b, ledger.Put(b.Context(), denylist.Record{ID: claims.ID, Issued: claims.Issued, Expires: claims.Expires}))
	}
	return tokens, ledger
}

// authorize is all that an issuer does with a token on each request.
func authorize(ctx context.Context, verifier *tct.Verifier, ledger *denylist.Ledger, encoded string, proof tct.Proof) error {
	presented, err := verifier.Verify(encoded, testkit.Now)
	if err != nil {
		return err
	}
	if record, err := ledger.Get(ctx, presented.Possession().ID); err != nil || record == nil || !record.Revoked.IsZero() {
		return aitp.ErrTCTRevoked
	}
	token, err := presented.Prove(proof, testkit.Now)
	if err != nil {
		return err
	}
	if allowed, _ := tct.Permits(token.Grants(), "write"); !allowed {
		return aitp.ErrPolicyViolation
	}
	return nil
}

func BenchmarkVerify(b *testing.B) {
	tokens, ledger := issued(b)
	ctx, key, proof := b.Context(), testkit.V03.Key("alice").PublicKey(), tct.Proof{Channel: testkit.V03.AID("bob")}
	b.Run("uncached", func(b *testing.B) {
		var verifier *tct.Verifier
		n := 0
		b.ReportAllocs()
		for b.Loop() {
			if n%len(tokens) == 0 {
				verifier = tct.NewVerifier(testkit.Revisions, key)
			}
			if err := authorize(ctx, verifier, ledger, tokens[n%len(tokens)], proof); err != nil {
				b.Fatal(err)
			}
			n++
		}
	})
	b.Run("cached", func(b *testing.B) {
		verifier := tct.NewVerifier(testkit.Revisions, key)
		for _, token := range tokens {
			require.NoError(b, authorize(ctx, verifier, ledger, token, proof))
		}
		token := strings.Clone(tokens[0]) // as from a request: equal to the cached one, at another address
		b.ReportAllocs()
		for b.Loop() {
			if err := authorize(ctx, verifier, ledger, token, proof); err != nil {
				b.Fatal(err)
			}
		}
	})
}

// BenchmarkFloorVerify times the signature alone. A cached token needs none.
func BenchmarkFloorVerify(b *testing.B) {
	b.Run("uncached", func(b *testing.B) {
		tokens, _ := issued(b)
		var inputs, signatures [][]byte
		for _, token := range tokens {
			dot := strings.LastIndexByte(token, '.')
			inputs, signatures = append(inputs, []byte(token[:dot])), append(signatures, testkit.Must(testkit.B64.DecodeString(token[dot+1:])))
		}
		key, n := testkit.V03.Key("alice").PublicKey(), 0
		for b.Loop() {
			if n = (n + 1) % len(tokens); !key.VerifyJWS(inputs[n], signatures[n]) {
				b.Fatal("the signature does not verify")
			}
		}
	})
}
