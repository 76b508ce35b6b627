package release

import (
	"crypto"
	"encoding/json"
	"io/fs"
	"os"
	"path/filepath"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/aitp-go/aitp"
	"github.com/aitp-go/aitp/aid"
	"github.com/aitp-go/aitp/internal/audit"
	"github.com/aitp-go/aitp/internal/config"
	"github.com/aitp-go/aitp/internal/keys"
	"github.com/aitp-go/aitp/internal/testkit"
	"github.com/aitp-go/aitp/peer"
	"github.com/aitp-go/aitp/store/boltstore"
	"github.com/aitp-go/aitp/tct"
)

// testdata/v1 is the directory of a calendar, with test keys, that issued a
// token to a planner and revoked it, issued another that was delegated to a
// worker, refused that worker's own handshake, rotated its key, and called the
// planner.
var (
	stored  = time.Unix(1797751243, 0)
	oldKey  = testkit.Must(aid.Parse("aid:pubkey:tOJZ6_92OrQsgM4cX4FCZ0xh9pL2cZFNgoupI1704m8"))
	newKey  = testkit.Must(aid.Parse("aid:pubkey:pjlC8P7_Buzy5x0X-5kt-NDp5cAFYNB52y3BxrIBULs"))
	planner = testkit.Must(aid.Parse("aid:pubkey:YeqcApCyCkfl7i3jBm2UADTqjjejF8JZI9Y6RYmRSe4"))
	worker  = testkit.Must(aid.Parse("aid:pubkey:hbPvhBVNdzH6yMV8JrL19P5705EUhUxOmDnsP1Pdl4s"))
)

// restore copies the directory with the modes that git does not keep.
func restore(t *testing.T) string {
	dir, from := t.TempDir(), os.DirFS("testdata/v1")
	require.NoError(t, fs.WalkDir(from, ".", func(path string, entry fs.DirEntry, err error) error {
		if err != nil {
			return err
		}
		if entry.IsDir() {
			return os.MkdirAll(filepath.Join(dir, path), 0o700)
		}
		return os.WriteFile(filepath.Join(dir, path), testkit.Must(fs.ReadFile(from, path)), 0o600)
	}))
	return dir
}

func TestVersion1OpensWhole(t *testing.T) {
	dir, then := restore(t), func() time.Time { return stored }

	c, err := config.Load(dir)
	require.NoError(t, err)
	settings := c.Peer()
	require.Len(t, settings.Trust, 1)
	assert.Equal(t, peer.Rule{Name: "planner", AID: planner, URL: "https://localhost:19443", Grant: []string{"calendar.read"}, Delegate: true},
		withoutEmptyLists(settings.Trust[0]))
	require.Len(t, c.Routes, 1)
	assert.Equal(t, "GET /events/", c.Routes[0].Match)

	set, err := keys.NewRing(keys.Config{Dir: dir, Key: c.Key, URL: c.URL, Now: then}).Load()
	require.NoError(t, err)
	require.Len(t, set.Previous, 1)
	assert.Equal(t, []aid.AID{oldKey, newKey}, []aid.AID{set.Previous[0].Key.AID(), set.Current.AID()})

	report, err := audit.Verify(dir, audit.VerifyOptions{Keys: set.History})
	require.NoError(t, err)
	assert.EqualValues(t, 16, report.Records)
	assert.Zero(t, report.Unsigned)

	db, err := boltstore.Open(filepath.Join(dir, "state.db"))
	require.NoError(t, err)
	defer db.Close()
	settings.Key, settings.Previous, settings.Store, settings.Now = set.Current, []crypto.Signer{set.Previous[0].Key}, db.Store(), then
	checkIssued(t, testkit.Must(peer.New(settings)))
	checkHeld(t, db.Store().Held)
}

func withoutEmptyLists(r peer.Rule) peer.Rule {
	if len(r.Also) == 0 {
		r.Also = nil
	}
	return r
}

func checkIssued(t *testing.T, p *peer.Peer) {
	type summary struct {
		issuer, subject aid.AID
		grants          int
		source          string
		revoked         bool
	}
	got := map[string]summary{}
	for _, r := range testkit.Must(p.Tokens(t.Context())) {
		got[r.ID] = summary{r.Issuer, r.Subject, len(r.Grants), r.Source, !r.Revoked.IsZero()}
		assert.Equal(t, "planner", r.Peer)
		assert.Equal(t, planner, r.Principal.AID)
		assert.Equal(t, stored.Add(time.Hour).Unix(), r.Expires.Unix())
	}
	assert.Equal(t, map[string]summary{
		"a35c23d7-ca97-49ac-a1c9-c1d04a75ff20": {oldKey, planner, 2, "", true},
		"733d2289-43d0-4d5f-b060-2f3b33b67616": {oldKey, planner, 2, "", false},
		"2f5b2b1f-dcdc-44a6-ab32-4cc00d7a704b": {oldKey, worker, 1, "733d2289-43d0-4d5f-b060-2f3b33b67616", false},
		"ebef9067-6fa0-4781-a60e-1c114d77fdf7": {newKey, planner, 2, "", false},
	}, got)
}

func checkHeld(t *testing.T, wallet peer.Wallet) {
	var held struct{ Token string }
	require.NoError(t, json.Unmarshal(testkit.Must(wallet.Get(t.Context(), "token "+newKey.String()+" https://localhost:19443")), &held))
	token, err := tct.Verify(held.Token, tct.Expect{Revision: aitp.V03, Issuer: testkit.Must(planner.PublicKey()), Holder: newKey, Now: stored})
	require.NoError(t, err)
	assert.Equal(t, []string{peer.Ping, "plan.read"}, token.Grants())
}

func TestVersion1OpensFromTheCommandLine(t *testing.T) {
	dir := restore(t)
	assert.Contains(t, aitpPeer(t, "--dir", dir, "check"), newKey.String())
	assert.Contains(t, aitpPeer(t, "--dir", dir, "audit", "verify"), "16 records")
	assert.Contains(t, aitpPeer(t, "--dir", dir, "audit", "show", "--kind", "revocation"), "a35c23d7-ca97-49ac-a1c9-c1d04a75ff20")
}
