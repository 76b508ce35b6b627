package identity_test

import (
	"context"
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/rsa"
	"crypto/x509"
	"encoding/base64"
	"fmt"
	"math/big"
	"net/url"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/spiffe/go-spiffe/v2/bundle/spiffebundle"
	"github.com/spiffe/go-spiffe/v2/spiffeid"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/aitp-go/aitp"
	"github.com/aitp-go/aitp/aid"
	"github.com/aitp-go/aitp/identity"
	kit "github.com/aitp-go/aitp/internal/testkit"
	"github.com/aitp-go/aitp/manifest"
)

const workload = "spiffe://prod.example/agent"

var (
	prodDomain, testDomain = kit.NewDomain("prod.example", kit.Now), kit.NewDomain("test.example", kit.Now)
	bothDomains            = spiffebundle.NewSet(prodDomain.Bundle, testDomain.Bundle)
	spiffeTrust            = identity.Trust{X509Bundles: bothDomains, JWTBundles: bothDomains}
	svidSender             = kit.V03.Key("bob")
	svidBinding            = identity.Binding{
		Revision: aitp.V03, Sender: aid.Name{AID: svidSender.AID()}, Receiver: aid.Name{AID: kit.V03.AID("alice")},
		MessageID: kit.ID(1), Time: kit.Now, Nonce: [16]byte{1},
	}
)

func verifySVID(trust identity.Trust, sent identity.Proof, b identity.Binding) (identity.Identity, error) {
	p, err := identity.ParseProof(sent.JSON(), aitp.V03)
	if err != nil {
		return identity.Identity{}, err
	}
	return trust.Verify(context.Background(), p, p.Hint, kit.Must(b.Sender.AID.PublicKey()), b, kit.Now)
}

func x509Proof(d *kit.Domain, leaf kit.Suite, changes ...func(*x509.Certificate)) identity.Proof {
	svid := d.SVID(workload, leaf.Key("leaf"), changes...)
	return kit.Must(identity.X509SVID{ID: svid.ID, Source: svid}.Prove(context.Background(), svidSender, svidBinding))
}

const svidHeader = `{"alg":"ES256","kid":"k1"}`

func jwtSVIDProof(signer *aid.Key, header string, edits ...kit.Edit) identity.Proof {
	mint := func(_ context.Context, c identity.JWTClaims) (string, error) {
		claims := kit.Object{
			"sub": workload, "aud": []string{c.Audience}, "nonce": c.Nonce, "cnf": kit.Object{"jkt": c.Thumbprint},
			"iat": kit.Now.Unix(), "exp": kit.Now.Unix() + 60,
		}
		for _, edit := range edits {
			edit(claims)
		}
		return kit.JWS(signer, header, string(kit.Canonical(claims))), nil
	}
	return kit.Must(identity.JWTSVID{ID: spiffeid.RequireFromString(workload), Mint: mint}.Prove(context.Background(), svidSender, svidBinding))
}

func validSVIDs() []identity.Proof {
	return []identity.Proof{
		x509Proof(prodDomain, kit.V03), x509Proof(prodDomain, kit.V03P256), jwtSVIDProof(kit.V03P256.Key("prod.example"), svidHeader),
	}
}

func TestSVIDIsGoodForOneMessage(t *testing.T) {
	for _, proof := range validSVIDs() {
		who, err := verifySVID(spiffeTrust, proof, svidBinding)
		require.NoError(t, err)
		assert.Equal(t, identity.Identity{AID: svidSender.AID(), Type: manifest.SPIFFE, Subject: workload}, who)
		for _, change := range []func(*identity.Binding){
			func(b *identity.Binding) { b.Nonce[0]++ },
			func(b *identity.Binding) { b.Receiver.AID = kit.V03.AID("eve") },
			func(b *identity.Binding) { b.Sender.AID = kit.V03.AID("eve") },
		} {
			other := svidBinding
			change(&other)
			_, err = verifySVID(spiffeTrust, proof, other)
			kit.Code(t, aitp.ErrIdentityFailed, err)
		}
		_, err = verifySVID(identity.Trust{}, proof, svidBinding)
		kit.Code(t, aitp.ErrIncompatibleIdentityType, err)
		_, err = verifySVID(identity.Trust{X509Bundles: testDomain.Bundle, JWTBundles: testDomain.Bundle}, proof, svidBinding)
		assert.ErrorContains(t, err, "authority is trusted for prod.example")
	}
	_, err := verifySVID(identity.Trust{JWTBundles: bothDomains}, validSVIDs()[0], svidBinding)
	assert.ErrorContains(t, err, "this form of SVID")
}

func TestSVIDRefusals(t *testing.T) {
	leaf := func(change func(*x509.Certificate)) identity.Proof { return x509Proof(prodDomain, kit.V03, change) }
	edited := func(change func(*identity.Proof)) identity.Proof {
		p := x509Proof(prodDomain, kit.V03P256)
		change(&p)
		return p
	}
	subject := func(s string) identity.Proof { return edited(func(p *identity.Proof) { p.Subject = s }) }
	authority := kit.V03P256.Key("prod.example")
	p384 := edited(func(p *identity.Proof) {
		template := prodDomain.SVID(workload, authority).Certificates[0]
		key := kit.Must(ecdsa.GenerateKey(elliptic.P384(), rand.Reader))
		der := kit.Must(x509.CreateCertificate(rand.Reader, template, prodDomain.Bundle.X509Authorities()[0], key.Public(), prodDomain.Key))
		p.Certificates[0] = base64.StdEncoding.EncodeToString(der)
	})
	for name, c := range map[string]struct {
		proof identity.Proof
		cause string
	}{
		"capitals":            {subject("spiffe://PROD.example/agent"), "not a SPIFFE ID"},
		"no path":             {subject("spiffe://prod.example"), "not a workload"},
		"too long":            {subject(workload + strings.Repeat("x", 2048)), "at most 2048"},
		"another workload":    {subject(workload + "2"), "not of the proof's subject"},
		"another domain's CA": {x509Proof(testDomain, kit.V03), "unknown authority"},
		"expired leaf":        {leaf(func(c *x509.Certificate) { c.NotAfter = kit.Now.Add(-time.Second) }), "expired"},
		"a CA":                {leaf(func(c *x509.Certificate) { c.IsCA = true }), "CA flag"},
		"signs CRLs":          {leaf(func(c *x509.Certificate) { c.KeyUsage |= x509.KeyUsageCRLSign }), "KeyCrlSign"},
		"cannot sign":         {leaf(func(c *x509.Certificate) { c.KeyUsage = x509.KeyUsageKeyAgreement }), "digitalSignature"},
		"two URIs":            {leaf(func(c *x509.Certificate) { c.URIs = append(c.URIs, &url.URL{Scheme: "a", Host: "b"}) }), "more than one URI"},
		"a capital scheme":    {leaf(func(c *x509.Certificate) { c.URIs[0].Scheme = "SPIFFE" }), "not of the proof's subject"},
		"P-384":               {p384, "Ed25519 or P-256"},
		"untagged P-256":      {edited(func(p *identity.Proof) { p.Value = strings.TrimPrefix(p.Value, "p256.") }), "did not sign"},
		"a line break":        {edited(func(p *identity.Proof) { p.Certificates[0] += "\n" }), "padded base64"},
		"a long chain":        {edited(func(p *identity.Proof) { p.Certificates = slices.Repeat(p.Certificates, 9) }), "1 to 8"},

		"another domain's key": {jwtSVIDProof(kit.V03P256.Key("test.example"), svidHeader), "no key of the issuer"},
		"EdDSA":                {jwtSVIDProof(svidSender, `{"alg":"EdDSA","kid":"k1"}`), "signed with one of"},
		"no kid":               {jwtSVIDProof(authority, `{"alg":"ES256"}`), "kid must"},
		"an unknown kid":       {jwtSVIDProof(authority, `{"alg":"ES256","kid":"k2"}`), "has no key"},
		"another typ":          {jwtSVIDProof(authority, `{"alg":"ES256","kid":"k1","typ":"at+jwt"}`), "typ must"},
		"another header":       {jwtSVIDProof(authority, `{"alg":"ES256","kid":"k1","jku":"https://example.com"}`), "only alg"},
		"two audiences":        {jwtSVIDProof(authority, svidHeader, kit.Set("aud", []string{svidBinding.Receiver.String(), "x"})), "exactly one"},
		"another sub":          {jwtSVIDProof(authority, svidHeader, kit.Set("sub", workload+"2")), "sub must"},
		"expired JWT":          {jwtSVIDProof(authority, svidHeader, kit.Set("exp", kit.Now.Unix())), "exp must"},
		"a bearer token":       {jwtSVIDProof(authority, svidHeader, kit.Delete("cnf")), "cnf must"},
	} {
		t.Run(name, func(t *testing.T) {
			_, err := verifySVID(spiffeTrust, c.proof, svidBinding)
			kit.Code(t, aitp.ErrIdentityFailed, err)
			assert.ErrorContains(t, err, c.cause)
		})
	}
}

// subordinate returns an authority that d certifies, and its entry for x5c.
func subordinate(d *kit.Domain, name string) (*kit.Domain, string) {
	sub := kit.NewDomain(name, kit.Now)
	template := *sub.Bundle.X509Authorities()[0]
	der := kit.Must(x509.CreateCertificate(rand.Reader, &template, d.Bundle.X509Authorities()[0], sub.Key.Public(), d.Key))
	return sub, base64.StdEncoding.EncodeToString(der)
}

func TestX509SVIDThroughIntermediates(t *testing.T) {
	upper, upperEntry := subordinate(prodDomain, "upper.example")
	lower, lowerEntry := subordinate(upper, "lower.example")
	root := base64.StdEncoding.EncodeToString(prodDomain.Bundle.X509Authorities()[0].Raw)
	through := func(intermediates ...string) error {
		proof := x509Proof(lower, kit.V03)
		proof.Certificates = append(proof.Certificates, intermediates...)
		_, err := verifySVID(spiffeTrust, proof, svidBinding)
		return err
	}
	require.NoError(t, through(lowerEntry, upperEntry))
	require.NoError(t, through(lowerEntry, upperEntry, root))
	assert.ErrorContains(t, through(lowerEntry), "unknown authority")
}

// A stranger could send an RSA key that takes seconds to use.
func TestAStrangersIntermediateIsNeverUsed(t *testing.T) {
	stranger := testDomain.Bundle.X509Authorities()[0]
	key := &rsa.PublicKey{N: new(big.Int).SetBit(big.NewInt(1), 100_000, 1), E: 65537}
	der := kit.Must(x509.CreateCertificate(rand.Reader, stranger, stranger, key, testDomain.Key))
	proof := x509Proof(testDomain, kit.V03)
	_, alone := verifySVID(spiffeTrust, proof, svidBinding)
	kit.Code(t, aitp.ErrIdentityFailed, alone)

	proof.Certificates = append(proof.Certificates, base64.StdEncoding.EncodeToString(der))
	_, err := verifySVID(spiffeTrust, proof, svidBinding)
	assert.EqualError(t, err, alone.Error(), "crypto/x509 names a candidate that it tried")
}

func TestX509SVIDPresentsOnlyItsOwnID(t *testing.T) {
	prover := identity.X509SVID{ID: spiffeid.RequireFromString(workload + "2"), Source: prodDomain.SVID(workload, svidSender)}
	_, err := prover.Prove(t.Context(), svidSender, svidBinding)
	assert.ErrorContains(t, err, "holds no X509-SVID")
}

func TestX509SVIDKnownAnswer(t *testing.T) {
	v := kit.KnownAnswer[kit.Object](t, "jcs-sha256.json", "kat-spiffe-x509-proof-001")
	b := identity.Binding{
		Revision: aitp.V03, Sender: kit.Must(aid.ParseName(v["sender_aid"].(string))), Receiver: kit.Must(aid.ParseName(v["receiver_aid"].(string))),
		MessageID: v["message_id"].(string), Time: time.Unix(int64(v["timestamp"].(float64)), 0),
		Nonce: [16]byte(kit.Must(kit.B64.DecodeString(v["pop_nonce"].(string)))),
	}
	svid := prodDomain.SVID(workload, kit.KnownKey(t, "003"))
	proof, err := identity.X509SVID{ID: svid.ID, Source: svid}.Prove(t.Context(), kit.KnownKey(t, "002"), b)
	require.NoError(t, err)
	assert.Equal(t, v["signature_b64url"], proof.Value)
	_, err = verifySVID(spiffeTrust, proof, b)
	assert.NoError(t, err)
}

// The authorities vouched for one workload, so nothing proves another.
func FuzzSVID(f *testing.F) {
	for _, proof := range validSVIDs() {
		f.Add(proof.JSON())
	}
	f.Fuzz(func(t *testing.T, descriptor []byte) {
		proof, err := identity.ParseProof(descriptor, aitp.V03)
		if err != nil {
			return
		}
		who, err := verifySVID(spiffeTrust, proof, svidBinding)
		if err == nil {
			require.Equal(t, workload, who.Subject)
		} else {
			require.NotEmpty(t, aitp.CodeOf(err))
		}
	})
}

func ExampleX509SVID() {
	// In production these are the Workload API's X509Source.
	svid, bundle := prodDomain.SVID(workload, kit.V03P256.Key("leaf")), prodDomain.Bundle

	prover := identity.X509SVID{ID: svid.ID, Source: svid}
	proof, _ := prover.Prove(context.Background(), svidSender, svidBinding)

	trust := identity.Trust{X509Bundles: bundle}
	who, err := trust.Verify(context.Background(), proof, prover.Hint(svidSender.AID()), svidSender.PublicKey(), svidBinding, kit.Now)
	fmt.Println(who.Subject, err)
	// Output: spiffe://prod.example/agent <nil>
}
