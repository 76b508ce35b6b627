package wire_test

import (
	"bytes"
	"crypto/rand"
	"encoding/json"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/aitp-go/aitp"
	"github.com/aitp-go/aitp/aid"
	"github.com/aitp-go/aitp/internal/testkit"
	"github.com/aitp-go/aitp/internal/wire"
)

// envelope is alice's, and the same in every process. Its payload imitates a
// header, to mislead a scan.
func envelope(s testkit.Suite) []byte {
	h := wire.Header{Revision: s.Revision, Type: wire.Challenge, ID: testkit.ID(1), Time: testkit.Now, Sender: aid.Name{AID: s.AID("alice")}}
	return testkit.Must(h.Seal(s.Key("alice"), wire.String("message_id", testkit.ID(2)), wire.String("note", `"},"timestamp":1,\`)))
}

func TestOpenEnvelope(t *testing.T) {
	testkit.Each(t, func(t *testing.T, s testkit.Suite) {
		alice, good, set := s.Key("alice"), envelope(s), testkit.Set
		resign := func(edits ...testkit.Edit) []byte { return testkit.Resign(alice, good, edits...) }
		signature := strings.TrimPrefix(testkit.Get[string](good, "signature"), "p256.")
		tagged := func(tag string) []byte { return testkit.Tamper(good, set("signature", tag+signature)) }
		asEd, asP256 := testkit.OK, testkit.Pick(s, aitp.ErrInvalidEnvelope, aitp.ErrInvalidSignature)
		if s.Algorithm == aid.P256 {
			asEd, asP256 = aitp.ErrInvalidSignature, testkit.OK
		}
		now := testkit.Now.Unix()
		for name, c := range map[string]struct {
			data []byte
			want aitp.Code
		}{
			"as sealed":           {good, testkit.OK},
			"indented":            {testkit.Must(json.MarshalIndent(json.RawMessage(good), "", " ")), testkit.OK},
			"with extensions":     {resign(set("extensions", testkit.Object{"x": 1})), testkit.OK},
			"300 s old":           {resign(set("timestamp", now-300)), testkit.OK},
			"300 s ahead":         {resign(set("timestamp", now+300)), testkit.OK},
			"301 s old":           {resign(set("timestamp", now-301)), aitp.ErrTimestampExpired},
			"301 s ahead":         {resign(set("timestamp", now+301)), aitp.ErrTimestampExpired},
			"aeons ahead":         {resign(set("timestamp", int64(1<<53-1))), aitp.ErrTimestampExpired},
			"not JSON":            {good[1:], aitp.ErrInvalidEnvelope},
			"retired version":     {resign(set("version", "aitp/0.2"), set("more", 1)), aitp.ErrUnknownVersion},
			"the other version":   {resign(set("version", testkit.Pick(s, aitp.V03, aitp.V01))), aitp.ErrUnknownVersion},
			"unknown member":      {resign(set("more", 1)), s.Unknown(aitp.ErrInvalidEnvelope)},
			"another type":        {resign(set("message_type", wire.Response)), aitp.ErrInvalidEnvelope},
			"another sender":      {testkit.Resign(s.Key("bob"), good, set("sender.agent_id", s.AID("bob"))), aitp.ErrPeerMismatch},
			"another signer":      {testkit.Resign(s.Key("bob"), good), aitp.ErrInvalidSignature},
			"changed payload":     {testkit.Tamper(good, set("payload.note", "")), aitp.ErrInvalidSignature},
			"changed ID":          {testkit.Tamper(good, set("message_id", testkit.ID(3))), aitp.ErrInvalidSignature},
			"changed time":        {testkit.Tamper(good, set("timestamp", now+1)), aitp.ErrInvalidSignature},
			"added extensions":    {testkit.Tamper(good, set("extensions", testkit.Object{})), testkit.Pick(s, testkit.OK, aitp.ErrInvalidSignature)},
			"no canonical form":   {bytes.Replace(good, []byte(`"note"`), []byte(`"n":1e400,"note"`), 1), aitp.ErrInvalidEnvelope},
			"untagged signature":  {tagged(""), asEd},
			"ed25519 tag":         {tagged("ed25519."), asEd},
			"p256 tag":            {tagged("p256."), asP256},
			"an unregistered tag": {tagged("rsa."), aitp.ErrInvalidEnvelope},
		} {
			t.Run(name, func(t *testing.T) {
				_, err := wire.OpenEnvelope(c.data, s.Revision, wire.Challenge, alice.PublicKey(), testkit.Now)
				testkit.Code(t, c.want, err)
			})
		}
	})
}

func TestSealRefusesWhatARevisionLacks(t *testing.T) {
	for _, rev := range []aitp.Revision{aitp.V01, "aitp/0.2"} {
		_, err := wire.Seal(rev, wire.Hello, testkit.V03P256.Key("alice"), testkit.Now, rand.Reader)
		testkit.Code(t, aitp.ErrUnknownVersion, err)
	}
}

func TestCheckTimeCountsWholeSeconds(t *testing.T) {
	assert.NoError(t, wire.CheckTime(testkit.Now, testkit.Now.Add(wire.Window+time.Second-1), wire.Window))
}

func TestScanOfACutBodyIsNeverWrong(t *testing.T) {
	data := envelope(testkit.V03)
	whole := testkit.Must(wire.ParseEnvelope(data, aitp.V03)).Header
	for n := range data {
		h := wire.Scan(data[:n])
		assert.Contains(t, []string{"", whole.ID}, h.ID)
		assert.Contains(t, []time.Time{{}, whole.Time}, h.Time)
		assert.Contains(t, []aid.Name{{}, whole.Sender}, h.Sender)
	}
	assert.Equal(t, whole, wire.Scan(data[:len(data)-1]))
}

func FuzzEnvelope(f *testing.F) {
	var originals []testkit.Object
	for _, s := range testkit.Suites {
		data := envelope(s)
		originals = append(originals, signedPart(data, s.Revision))
		f.Add(data)
		f.Add(testkit.Must(json.MarshalIndent(json.RawMessage(data), "", "\t")))
		f.Add([]byte(strings.NewReplacer("sender", `s\u0065nder`, "aid:", `\u0061id:`, "1711900000", "17119e5").Replace(string(data))))
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		head := wire.Scan(data)
		e, err := wire.ParseEnvelope(data, testkit.Revisions...)
		if err != nil {
			require.Contains(t, []aitp.Code{aitp.ErrInvalidEnvelope, aitp.ErrUnknownVersion, aitp.ErrUnknownField}, aitp.CodeOf(err))
			return
		}
		require.Equal(t, e.Header, head)
		if key, err := e.Sender.AID.PublicKey(); err == nil && e.Verify(key) == nil {
			require.Contains(t, originals, signedPart(data, e.Revision))
		}
	})
}

// signedPart drops what a revision's signature does not cover.
func signedPart(data []byte, rev aitp.Revision) testkit.Object {
	o := testkit.Decode(data)
	delete(o, "signature")
	if rev == aitp.V01 {
		delete(o, "message_type")
		delete(o, "extensions")
	}
	return testkit.Decode(testkit.Canonical(o))
}

// A number can be slow to convert, and Scan runs before the rate limit. Each
// conversion of a long one allocates, which is how they are counted here.
func TestScanConvertsOneTimestamp(t *testing.T) {
	allocations := func(timestamps int) float64 {
		body := []byte("{" + strings.Repeat(`"timestamp":1.`+strings.Repeat("0", 64)+",", timestamps))
		return testing.AllocsPerRun(10, func() { assert.Equal(t, int64(1), wire.Scan(body).Time.Unix()) })
	}
	assert.Less(t, allocations(500), allocations(1)+10)
}
