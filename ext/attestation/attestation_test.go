package attestation_test

import (
	"encoding/json"
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/aitp-go/aitp"
	"github.com/aitp-go/aitp/aid"
	"github.com/aitp-go/aitp/ext/attestation"
	kit "github.com/aitp-go/aitp/internal/testkit"
	"github.com/aitp-go/aitp/tct"
)

var alice, eve = kit.V03.Key("alice"), kit.V03.Key("eve")

func claims() attestation.Claims {
	return attestation.Claims{ID: kit.ID(1), Issued: kit.Now, Expires: kit.Now.Add(48 * time.Hour), Key: "example", Statement: json.RawMessage(`{"a":1}`)}
}

func expect(trusted aid.AID) attestation.Expect {
	return attestation.Expect{
		Key: "example", Now: kit.Now.Add(time.Minute), NoManifest: true,
		Trusted: func(issuer aid.AID, issued time.Time) bool { return issuer == trusted && issued.Equal(kit.Now) },
		Revoked: func(_ aid.AID, id string) (bool, error) { return id == kit.ID(2), nil },
	}
}

func TestAttestationGrantsNothing(t *testing.T) {
	for _, key := range []*aid.Key{alice, kit.V03P256.Key("alice")} {
		encoded := kit.Must(attestation.Issue(key, claims()))
		assert.Equal(t, attestation.Attestation{Issuer: key.AID(), Claims: claims()}, kit.Must(attestation.Verify(encoded, expect(key.AID()))))
		_, err := tct.NewVerifier(kit.Revisions, key.PublicKey()).Verify(encoded, kit.Now)
		kit.Code(t, aitp.ErrTCTSignatureInvalid, err)
	}
}

func TestAnUnsetClockIsAnError(t *testing.T) {
	e := expect(alice.AID())
	e.Now = time.Time{}
	_, err := attestation.Verify(kit.Must(attestation.Issue(alice, claims())), e)
	require.ErrorContains(t, err, "Expect.Now")
}

func TestVerifyRefuses(t *testing.T) {
	genuine := kit.Must(attestation.Issue(alice, claims()))
	edited := func(path string, value any) string { return kit.Resign(alice, genuine, kit.Set(path, value)) }
	for encoded, cause := range map[string]string{
		kit.Resign(eve, genuine):                   "TCT_SIGNATURE_INVALID: the attestation is not signed",
		kit.Must(attestation.Issue(eve, claims())): "TCT_SIGNATURE_INVALID: nothing shows",
		kit.V03.Token().Voucher():                  "TOKEN_TYP_MISMATCH",
		kit.JWS(alice, `{"alg":"none","typ":"aitp-tct+jwt"}`, string(kit.Canonical(kit.Body(genuine)))): "TOKEN_ALG_MISMATCH",
		edited("iat", 1):                                     "nothing shows",
		edited("ver", "aitp/0.2"):                            "UNKNOWN_VERSION",
		edited("note", 1):                                    "UNKNOWN_FIELD",
		edited("sub", eve.AID()):                             "must all be its issuer",
		edited("aud", eve.AID()):                             "must all be its issuer",
		edited("cnf.jkt", eve.AID().Thumbprint()):            "must all be its issuer",
		edited("grants", []string{"aitp.attestation", "go"}): "only grant",
		edited("ext", kit.Object{"other": 1}):                "no statement",
		edited("exp", kit.Now.Unix()+60):                     "TCT_EXPIRED",
		edited("jti", kit.ID(2)):                             "TCT_REVOKED",
	} {
		_, err := attestation.Verify(encoded, expect(alice.AID()))
		assert.ErrorContains(t, err, cause)
	}
}

func TestManifestBoundsItUnlessWaived(t *testing.T) {
	long, e := kit.Must(attestation.Issue(alice, claims())), expect(alice.AID())
	e.NoManifest = false
	_, err := attestation.Verify(long, e)
	assert.ErrorContains(t, err, "not waived")
	e.Manifest = kit.V03.Manifest(eve)
	_, err = attestation.Verify(long, e)
	assert.ErrorContains(t, err, "not the expected issuer")
	e.Manifest = kit.V03.Manifest(alice)
	_, err = attestation.Verify(long, e)
	kit.Code(t, aitp.ErrTCTExpiresAfterManifest, err)
	_, err = attestation.Verify(kit.Resign(alice, long, kit.Set("exp", e.Manifest.Claims().Expires.Unix())), e)
	assert.NoError(t, err)
}

func TestIssueRefuses(t *testing.T) {
	for statement, cause := range map[string]string{
		``: "one JSON value", `1,"other":2`: "one JSON value", `{"a":1,"a":2}`: "duplicate", `1e999`: "canonical",
		`"` + strings.Repeat("x", 64<<10) + `"`: "at most",
	} {
		c := claims()
		c.Statement = json.RawMessage(statement)
		_, err := attestation.Issue(alice, c)
		assert.ErrorContains(t, err, cause)
	}
}

func TestKnownAnswer(t *testing.T) {
	encoded := kit.KnownAnswer[kit.Object](t, "signed-examples/tct/kat-keypair-001-self-attestation.json", "")["tct_token"].(string)
	key := kit.KnownKey(t, "001")
	e := expect(key.AID())
	e.Key = "io.agentidentitytrustprotocol.kat"
	a, err := attestation.Verify(encoded, e)
	require.NoError(t, err)
	assert.Equal(t, encoded, kit.Must(attestation.Issue(key, a.Claims)))
}

// Whatever a key signs, it is never both an attestation and a grant.
func FuzzVerify(f *testing.F) {
	f.Add(string(kit.Canonical(kit.Body(kit.Must(attestation.Issue(alice, claims()))))))
	f.Add(string(kit.Canonical(kit.Body(kit.V03.Token().Encoded()))))
	grants := tct.NewVerifier(kit.Revisions, alice.PublicKey())
	f.Fuzz(func(t *testing.T, body string) {
		encoded := kit.JWS(alice, `{"alg":"EdDSA","typ":"aitp-tct+jwt"}`, body)
		a, err := attestation.Verify(encoded, expect(alice.AID()))
		if err != nil {
			require.NotEmpty(t, aitp.CodeOf(err))
			return
		}
		require.True(t, json.Valid(a.Statement))
		_, err = grants.Verify(encoded, kit.Now)
		require.Error(t, err)
	})
}

func Example() {
	key, _ := aid.Generate(aid.Ed25519)
	now := time.Now()
	encoded, _ := attestation.Issue(key, attestation.Claims{
		ID: "5f0c1c52-0000-4000-8000-000000000001", Issued: now, Expires: now.AddDate(10, 0, 0),
		Key: "com.example.decision", Statement: json.RawMessage(`{"approved": true}`),
	})

	enrolled, revoked := map[aid.AID]bool{key.AID(): true}, map[string]bool{}
	a, err := attestation.Verify(encoded, attestation.Expect{
		Key: "com.example.decision", Now: now, NoManifest: true,
		Trusted: func(issuer aid.AID, _ time.Time) bool { return enrolled[issuer] },
		Revoked: func(_ aid.AID, id string) (bool, error) { return revoked[id], nil },
	})
	fmt.Println(string(a.Statement), err)
	// Output: {"approved":true} <nil>
}
