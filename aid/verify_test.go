package aid_test

import (
	"bytes"
	"crypto"
	"crypto/ecdsa"
	"crypto/ed25519"
	"crypto/elliptic"
	"crypto/sha256"
	"crypto/sha512"
	"encoding/hex"
	"math/big"
	"math/rand/v2"
	"slices"
	"testing"

	"filippo.io/edwards25519"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/aitp-go/aitp/aid"
	"github.com/aitp-go/aitp/internal/testkit"
)

// referenceEd25519 is the standard library plus RFC-AITP-0001 §5.4.7. The
// library already refuses S ≥ L and a non-canonical R, and is cofactorless.
func referenceEd25519(public, message, signature []byte) bool {
	point, err := new(edwards25519.Point).SetBytes(public)
	return err == nil && bytes.Equal(point.Bytes(), public) &&
		point.MultByCofactor(point).Equal(edwards25519.NewIdentityPoint()) == 0 && ed25519.Verify(public, message, signature)
}

func referenceP256(public *ecdsa.PublicKey, digest [sha256.Size]byte, signature []byte) bool {
	if len(signature) != 64 {
		return false
	}
	r, s := new(big.Int).SetBytes(signature[:32]), new(big.Int).SetBytes(signature[32:])
	return new(big.Int).Lsh(s, 1).Cmp(elliptic.P256().Params().N) < 0 && ecdsa.Verify(public, digest[:], r, s)
}

// verifyEd25519 takes the path of a key that arrives in a message.
func verifyEd25519(public, message, signature []byte) bool {
	name, err := aid.ParseName("aid:pubkey:" + testkit.B64.EncodeToString(public))
	if err != nil {
		return false
	}
	key, err := name.AID.PublicKey()
	return err == nil && key.VerifyJWS(message, signature)
}

// torsion returns the eight points of small order, the identity first.
func torsion() []*edwards25519.Point {
	const orderEight = "26e8958fc2b227b045c3f489f2ef98f0d5dfac05d3c63339b13802886d53fc05"
	step := testkit.Must(new(edwards25519.Point).SetBytes(testkit.Must(hex.DecodeString(orderEight))))
	points := []*edwards25519.Point{edwards25519.NewIdentityPoint()}
	for len(points) < 8 {
		points = append(points, new(edwards25519.Point).Add(points[len(points)-1], step))
	}
	return points
}

// weakEncodings lists every encoding that is of small order or not canonical.
func weakEncodings() (list [][]byte) {
	for _, point := range torsion() {
		list = append(list, point.Bytes())
	}
	for low := byte(0xed); low != 0; low++ { // y ≥ p
		list = append(list, slices.Concat([]byte{low}, bytes.Repeat([]byte{0xff}, 30), []byte{0x7f}))
	}
	for _, encoding := range slices.Clone(list) {
		list = append(list, append(slices.Clone(encoding[:31]), encoding[31]^0x80))
	}
	return list
}

func randomScalar(random *rand.ChaCha8) *edwards25519.Scalar {
	var wide [64]byte
	testkit.Must(random.Read(wide[:]))
	return testkit.Must(edwards25519.NewScalar().SetUniformBytes(wide[:]))
}

// signAs signs with the scalars a and r, whatever encodings stand for them.
func signAs(a, r *edwards25519.Scalar, public, commitment, message []byte) []byte {
	digest := sha512.Sum512(slices.Concat(commitment, public, message))
	k := testkit.Must(edwards25519.NewScalar().SetUniformBytes(digest[:]))
	return slices.Concat(commitment, k.MultiplyAdd(k, a, r).Bytes())
}

// A tally compares verdicts, and counts them to show that each kind was met.
type tally struct{ accepted, refused, onlyLax int }

func (c *tally) compare(t *testing.T, public, message, signature []byte) {
	t.Helper()
	want := referenceEd25519(public, message, signature)
	require.Equal(t, want, verifyEd25519(public, message, signature), "key %x, message %x, signature %x", public, message, signature)
	switch {
	case want:
		c.accepted++
	case ed25519.Verify(public, message, signature):
		c.onlyLax++
	default:
		c.refused++
	}
}

func TestEd25519AgreesOnRandomInputs(t *testing.T) {
	var c tally
	random := rand.New(rand.NewChaCha8([32]byte{1})) //nolint:gosec // a seeded test
	for n := range 150 {
		key, message := testkit.V03.Key(testkit.ID(n)), bytes.Repeat([]byte{byte(n)}, n)
		all := slices.Concat(key.Public().(ed25519.PublicKey), testkit.Must(key.SignJWS(message)), message)
		c.compare(t, all[:32], all[96:], all[32:96])
		c.compare(t, all[:32], all[96:], all[32:32+random.IntN(64)])
		all[random.IntN(len(all))] ^= 1 << random.IntN(8)
		c.compare(t, all[:32], all[96:], all[32:96])
	}
	assert.Equal(t, tally{accepted: 150, refused: 300}, c)
}

func TestEd25519AgreesOnMixedOrder(t *testing.T) {
	var c tally
	random := rand.NewChaCha8([32]byte{2})
	mixed := func(s *edwards25519.Scalar, small *edwards25519.Point) []byte {
		point := new(edwards25519.Point).ScalarBaseMult(s)
		return point.Add(point, small).Bytes()
	}
	for _, inKey := range torsion() {
		for _, inR := range torsion() {
			for n := range 4 {
				a, r, message := randomScalar(random), randomScalar(random), []byte{byte(n)}
				c.compare(t, mixed(a, inKey), message, signAs(a, r, mixed(a, inKey), mixed(r, inR), message))
			}
		}
	}
	// A cofactored verifier would accept every one of these.
	assert.Greater(t, c.accepted, 4)
	assert.Greater(t, c.refused, 100)
}

func TestEd25519AgreesOnWeakEncodings(t *testing.T) {
	var asKey, asR tally
	zero, a := edwards25519.NewScalar(), randomScalar(rand.NewChaCha8([32]byte{3}))
	honest := new(edwards25519.Point).ScalarBaseMult(a).Bytes()
	for _, weak := range weakEncodings() {
		for n := range 8 {
			message := []byte{byte(n)}
			asKey.compare(t, weak, message, signAs(zero, a, weak, honest, message))
			asR.compare(t, honest, message, signAs(a, zero, honest, weak, message))
		}
	}
	assert.Zero(t, asKey.accepted)
	assert.Positive(t, asKey.onlyLax, "the standard library alone accepts signatures made without a private key")
	assert.Equal(t, 8, asR.accepted, "only the canonical identity will do as R")
}

func TestEd25519RefusesNonCanonicalS(t *testing.T) {
	order, _ := new(big.Int).SetString("1000000000000000000000000000000014def9dea2f79cd65812631a5cf5d3ed", 16)
	key, message := testkit.V03.Key("alice"), []byte("message")
	signature := testkit.Must(key.SignJWS(message))
	var c tally
	for range 8 { // S, S + L, S + 2L...
		c.compare(t, key.Public().(ed25519.PublicKey), message, signature)
		s := signature[32:]
		slices.Reverse(s)
		slices.Reverse(new(big.Int).Add(new(big.Int).SetBytes(s), order).FillBytes(s))
	}
	assert.Equal(t, tally{accepted: 1, refused: 7}, c)
}

// TLS checks a certificate's key with the standard library, so anyone could
// pass as the owner of a weak one.
func TestTrap3WeakKeysAreNobodysAID(t *testing.T) {
	for _, weak := range weakEncodings() {
		_, err := aid.FromPublic(ed25519.PublicKey(weak))
		assert.Error(t, err, "%x", weak)
		_, err = aid.Parse("aid:pubkey:" + testkit.B64.EncodeToString(weak))
		assert.Error(t, err, "%x", weak)
		_, err = aid.Parse(did("\xed\x01", weak))
		assert.Error(t, err, "%x", weak)
	}
}

func TestTrap3P256HashesOnceAndNeedsLowS(t *testing.T) {
	order := elliptic.P256().Params().N
	join := func(r, s *big.Int) []byte {
		return slices.Concat(r.FillBytes(make([]byte, 32)), s.FillBytes(make([]byte, 32)))
	}
	for n := range 20 {
		key, digest := testkit.V03P256.Key(testkit.ID(n)), sha256.Sum256([]byte{byte(n)})
		public, good := key.Public().(*ecdsa.PublicKey), testkit.Must(key.SignDigest(digest))
		r, s := new(big.Int).SetBytes(good[:32]), new(big.Int).SetBytes(good[32:])
		high := new(big.Int).Sub(order, s)
		require.True(t, ecdsa.Verify(public, digest[:], r, high))
		require.True(t, key.PublicKey().VerifyDigest(digest, good))
		for name, bad := range map[string][]byte{
			"high S": join(r, high), "zero R": join(new(big.Int), s), "zero S": join(r, new(big.Int)),
			"R = n": join(order, s), "S = n": join(r, order), "swapped": join(s, r),
			"short": good[:63], "long": append(slices.Clone(good), 0), "empty": nil,
			"DER":          testkit.Must(key.Sign(nil, digest[:], crypto.SHA256)),
			"hashed twice": testkit.Must(key.SignJWS(digest[:])),
		} {
			assert.False(t, key.PublicKey().VerifyDigest(digest, bad), name)
		}
	}
}

func TestZeroPublicKeyVerifiesNothing(t *testing.T) {
	assert.False(t, new(aid.PublicKey).VerifyJWS(nil, make([]byte, 64)))
}

func FuzzVerify(f *testing.F) {
	ed, ec, message := testkit.V03.Key("alice"), testkit.V03P256.Key("alice"), []byte("message")
	public := []byte(ed.Public().(ed25519.PublicKey))
	f.Add(public, message, testkit.Must(ed.SignJWS(message)))
	f.Add(public, message, testkit.Must(ec.SignJWS(message)))
	for _, point := range torsion() {
		f.Add(point.Bytes(), message, append(point.Bytes(), make([]byte, 32)...))
	}
	f.Fuzz(func(t *testing.T, public, message, signature []byte) {
		require.Equal(t, referenceEd25519(public, message, signature), verifyEd25519(public, message, signature))
		require.Equal(t, referenceP256(ec.Public().(*ecdsa.PublicKey), sha256.Sum256(message), signature), ec.PublicKey().VerifyJWS(message, signature))
	})
}
