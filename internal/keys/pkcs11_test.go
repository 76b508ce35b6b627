//go:build pkcs11

package keys

import (
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/aitp-go/aitp"
	"github.com/aitp-go/aitp/aid"
	"github.com/aitp-go/aitp/internal/testenv"
)

const (
	softHSM = "/usr/lib/softhsm/libsofthsm2.so"
	testPIN = "246810"
)

func tokenRef(object string) string {
	return "pkcs11:token=aitp;object=" + object + "?module-path=" + softHSM
}

// startToken makes a SoftHSM token with the keys "ed", "ec" and "p384", and
// returns the folder that holds it.
func startToken(t *testing.T) string {
	util, tool := testenv.Program(t, "softhsm2-util"), testenv.Program(t, "pkcs11-tool")
	s := newSite(t)
	tokens := s.path("tokens")
	require.NoError(t, os.Mkdir(tokens, 0o700))
	t.Setenv("SOFTHSM2_CONF", s.write("conf", []byte("directories.tokendir = "+tokens+"\n")))
	run(t, util, "--init-token", "--free", "--label", "aitp", "--pin", testPIN, "--so-pin", "13579")
	for label, curve := range map[string]string{"ed": "edwards25519", "ec": "prime256v1", "p384": "secp384r1"} {
		run(t, tool, "--module", softHSM, "--login", "--pin", testPIN, "--keypairgen", "--key-type", "EC:"+curve, "--label", label)
	}
	t.Cleanup(func() {
		if m := moduleAt(softHSM); m.sessions != nil {
			m.sessions = nil
			require.NoError(t, m.ctx.Finalize())
		}
	})
	return tokens
}

func TestRotationInAnHSM(t *testing.T) {
	tokens := startToken(t)
	s := newSite(t)
	s.answer = testPIN
	set := s.init(Spec{From: tokenRef("ed"), Algorithm: aid.Ed25519})
	requireUsable(t, set)
	require.Equal(t, 1, s.prompts)

	s.write("pin", []byte(testPIN+"\r\n"))
	s.prepare(Spec{From: tokenRef("ec") + "&pin-source=pin", Algorithm: aid.P256})
	set = s.must(s.ring().Rotate())
	requireUsable(t, set)
	require.NotContains(t, string(s.read(stateFile)), testPIN)

	// The token is pulled out, and put back.
	away := filepath.Join(t.TempDir(), "away")
	require.NoError(t, os.Rename(tokens, away))
	require.ErrorIs(t, sign(set.Current), aitp.ErrUnavailable)
	require.NoError(t, os.Rename(away, tokens))
	requireUsable(t, set)
	require.NoError(t, sign(set.Previous[0].Key))
}

func TestPassphraseIsNotTriedAsThePIN(t *testing.T) {
	startToken(t)
	s := newSite(t)
	s.init(Spec{Encrypt: true})
	s.config.Prompt = func(question string) (string, error) {
		if strings.Contains(question, "PIN") {
			return testPIN, nil
		}
		return testPassphrase, nil
	}
	require.Equal(t, s.prepare(Spec{From: tokenRef("ec")}), s.must(s.ring().Rotate()).Current.AID())
}

func TestHSMFailuresNameTheCause(t *testing.T) {
	startToken(t)
	s := newSite(t)
	s.answer = "000000"
	_, err := s.open(tokenRef("ed"))
	require.ErrorIs(t, err, errPINRefused)
	s.answer = testPIN
	for cause, ref := range map[string]string{
		"exactly one private key":   tokenRef("absent"),
		"neither Ed25519 nor P-256": tokenRef("p384"),
		"0 tokens match":            "pkcs11:token=other;object=ed?module-path=" + softHSM,
		"cannot load":               "pkcs11:object=ed?module-path=" + s.path("absent.so"),
	} {
		_, err := s.open(ref)
		require.ErrorContains(t, err, cause)
	}
}
