package handshake_test

import (
	"crypto/sha256"
	"errors"
	"math"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/aitp-go/aitp"
	"github.com/aitp-go/aitp/aid"
	"github.com/aitp-go/aitp/handshake"
	"github.com/aitp-go/aitp/internal/testkit"
	"github.com/aitp-go/aitp/manifest"
)

// Each side signs two envelopes, an identity proof, a token, a voucher and a
// nonce. It verifies all of the other's but the voucher, which only its issuer
// reads, and the two signatures of a manifest that it has not seen.
var rows = []struct {
	name            string
	suite           testkit.Suite
	first           bool
	signs, verifies int
}{
	{"ed25519/first", testkit.V03, true, 12, 14},
	{"ed25519/returning", testkit.V03, false, 12, 10},
	{"p256/first", testkit.V03P256, true, 12, 14},
}

// BenchmarkHandshake times both sides, from the responder's manifest as bytes
// to the last token verified. In a first handshake neither side has seen the
// other's manifest or key.
func BenchmarkHandshake(b *testing.B) {
	const batch = 256 // initiators that a gate meets before it is replaced
	limits := handshake.Limits{PerSource: math.MaxInt32, PerAID: math.MaxInt32, Replays: math.MaxInt32}
	for _, row := range rows {
		b.Run(row.name, func(b *testing.B) {
			bob := row.suite.Agent("bob")
			bob.Restart(limits)
			initiators := make([]*testkit.Agent, batch)
			for i := range initiators {
				initiators[i] = row.suite.Agent(testkit.ID(i))
				testkit.Acquaint(initiators[i], bob)
			}
			require.NoError(b, shake(initiators[0], bob))
			document, n := bob.Manifest.Document(), 0
			b.ReportAllocs()
			for b.Loop() {
				alice, responder := initiators[0], *bob
				if row.first {
					if n%batch == 0 {
						bob.Restart(limits)
					}
					alice, responder.Gate = initiators[n%batch], bob.Gate
					responder.Manifest = testkit.Must(manifest.Verify(document, alice.Clock, aitp.V03))
					n++
				}
				if x, err := testkit.Shake(alice, &responder); err != nil || x.Initiator.Received.Voucher() == "" {
					b.Fatal("no token and voucher: ", err)
				}
			}
		})
	}
}

// BenchmarkFloorHandshake times the signatures alone, with keys already decoded.
func BenchmarkFloorHandshake(b *testing.B) {
	for _, row := range rows {
		b.Run(row.name, func(b *testing.B) { signatures(b, row.suite.Key("alice"), row.signs, row.verifies) })
	}
}

func signatures(b *testing.B, key *aid.Key, signs, verifies int) {
	// Verifying takes longer for some signatures than others, so use many.
	var digests [64][sha256.Size]byte
	var made [len(digests)][]byte
	for i := range digests {
		digests[i] = sha256.Sum256([]byte(testkit.ID(i)))
		made[i] = testkit.Must(key.SignDigest(digests[i]))
	}
	n := 0
	for b.Loop() {
		for i := range signs {
			testkit.Must(key.SignDigest(digests[i]))
		}
		for range verifies {
			if n = (n + 1) % len(digests); !key.PublicKey().VerifyDigest(digests[n], made[n]) {
				b.Fatal("the signature does not verify")
			}
		}
	}
}

// BenchmarkGateRefusal times a whole HELLO being refused at steps 1 and 2.
func BenchmarkGateRefusal(b *testing.B) {
	for _, row := range []struct {
		name   string
		limits handshake.Limits
		want   aitp.Code
	}{
		{"replay", handshake.Limits{}, aitp.ErrReplayDetected},
		{"rate/source", handshake.Limits{PerSource: 1}, aitp.ErrRateLimited},
		{"rate/aid", handshake.Limits{PerSource: math.MaxInt32, PerAID: 1}, aitp.ErrRateLimited},
	} {
		b.Run(row.name, func(b *testing.B) {
			alice, bob := testkit.V03.Pair()
			bob.Restart(row.limits)
			request := handshake.Request{Source: alice.Address, ContentType: "application/json", Body: hello(alice, bob)}
			require.NoError(b, send(bob, request.Source, request.Body))
			if row.want != aitp.ErrReplayDetected {
				request.Body = hello(alice, bob)
			}
			ctx, now, want := b.Context(), testkit.Now.Add(time.Second), error(row.want)
			b.ReportAllocs()
			for b.Loop() {
				if _, err := bob.Gate.Admit(ctx, request, now); !errors.Is(err, want) {
					b.Fatal("refused with: ", err)
				}
			}
		})
	}
}

// BenchmarkFloorGateRefusal times the one signature check that a refusal spares.
func BenchmarkFloorGateRefusal(b *testing.B) { signatures(b, testkit.V03.Key("alice"), 0, 1) }
