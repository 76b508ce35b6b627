package keys

import (
	"bytes"
	"crypto/ecdsa"
	"crypto/ed25519"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/x509"
	"encoding/hex"
	"encoding/pem"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"regexp"
	"runtime"
	"slices"
	"strings"
	"testing"

	"filippo.io/age"
	"filippo.io/age/armor"
	"github.com/stretchr/testify/require"
	"golang.org/x/crypto/ssh"
	"golang.org/x/text/encoding/unicode"

	"github.com/aitp-go/aitp/aid"
	"github.com/aitp-go/aitp/internal/testenv"
)

func pemOf(kind string, der []byte) []byte {
	return pem.EncodeToMemory(&pem.Block{Type: kind, Bytes: der})
}

func utf16(text []byte) []byte {
	out, _ := unicode.UTF16(unicode.LittleEndian, unicode.UseBOM).NewEncoder().Bytes(text)
	return out
}

type sample struct {
	text []byte
	id   aid.AID
}

func samples(tb testing.TB) map[string]sample {
	ed, edPEM := newKey(tb, aid.Ed25519)
	ec, ecPEM := newKey(tb, aid.P256)
	sec1, err := x509.MarshalECPrivateKey(ec.Signer().(*ecdsa.PrivateKey))
	require.NoError(tb, err)
	scalar, err := ec.Signer().(*ecdsa.PrivateKey).Bytes()
	require.NoError(tb, err)
	openSSH, err := ssh.MarshalPrivateKey(ed.Signer(), "")
	require.NoError(tb, err)
	sealed, err := encrypt(edPEM, testPassphrase, testWorkFactor)
	require.NoError(tb, err)
	seed := ed.Signer().(ed25519.PrivateKey).Seed()
	return map[string]sample{
		"PKCS#8":       {edPEM, ed.AID()},
		"PKCS#8 P-256": {ecPEM, ec.AID()},
		"SEC 1":        {append(pemOf("EC PARAMETERS", []byte{6, 0}), pemOf("EC PRIVATE KEY", sec1)...), ec.AID()},
		"OpenSSH":      {pem.EncodeToMemory(openSSH), ed.AID()},
		"age":          {sealed, ed.AID()},
		"keygen":       {fmt.Appendf(nil, "suite: p256\nseed:  %x\naid:   %s\n", scalar, ec), ec.AID()},
		"bare seed":    {fmt.Appendf(nil, "%X\n", seed), ed.AID()},
	}
}

func TestFormatsAsPeopleSaveThem(t *testing.T) {
	lineEnds := func(end string) func([]byte) []byte {
		return func(text []byte) []byte { return bytes.ReplaceAll(text, []byte("\n"), []byte(end)) }
	}
	s := newSite(t)
	for format, sample := range samples(t) {
		for way, save := range map[string]func([]byte) []byte{
			"as is": bytes.Clone, "no last newline": bytes.TrimSpace, "UTF-16": utf16,
			"CRLF": lineEnds("\r\n"), "indented": lineEnds(" \t\n\n\u00a0 "),
			"BOM": func(text []byte) []byte { return append([]byte("\ufeff"), text...) },
		} {
			key, err := s.open(s.write("key", save(sample.text)))
			require.NoError(t, err, "%s, %s", format, way)
			require.Equal(t, sample.id, key.AID(), "%s, %s", format, way)
			require.Equal(t, format == "age", key.encrypted)
		}
	}
}

func TestBinaryAgeFile(t *testing.T) {
	s, sample := newSite(t), samples(t)["age"]
	binary, err := io.ReadAll(armor.NewReader(bytes.NewReader(sample.text)))
	require.NoError(t, err)
	key, err := s.open(s.write("key", binary))
	require.NoError(t, err)
	require.Equal(t, sample.id, key.AID())
}

func TestBadKeyFilesNameTheCause(t *testing.T) {
	good := samples(t)
	text := good["PKCS#8"].text
	block, _ := pem.Decode(text)
	p384, _ := ecdsa.GenerateKey(elliptic.P384(), rand.Reader)
	p384DER, _ := x509.MarshalPKCS8PrivateKey(p384)
	mismatched, _ := ssh.MarshalPrivateKey(ed25519.PrivateKey(bytes.Repeat([]byte{9}, 64)), "")
	identity, _ := age.GenerateX25519Identity()
	var toRecipient bytes.Buffer
	w, _ := age.Encrypt(&toRecipient, identity.Recipient())
	require.NoError(t, w.Close())
	seed := strings.Repeat("ab", 32)

	s := newSite(t)
	for cause, content := range map[string][]byte{
		"no key found":             nil,
		"64 hex digits":            []byte(seed[2:]),
		"does not belong":          []byte("seed: " + seed + "\naid: " + good["age"].id.String()),
		`several "seed"`:           []byte("seed: " + seed + "\nseed: " + seed),
		"suite":                    []byte("suite: " + seed + "\nseed: " + seed),
		"not a P-256 private key":  []byte("suite: p256\nseed: " + strings.Repeat("ff", 32)),
		"without .pub":             []byte("ssh-ed25519 AAAA me"),
		"cut short":                text[:70],
		"several private keys":     slices.Concat(text, good["SEC 1"].text),
		"no private key":           pemOf("PUBLIC KEY", block.Bytes),
		"private key is damaged":   pemOf("PRIVATE KEY", block.Bytes[:20]),
		"encrypted PKCS#8":         pemOf("ENCRYPTED PRIVATE KEY", block.Bytes),
		"-inform DER":              block.Bytes,
		"Ed25519 or P-256":         pemOf("PRIVATE KEY", p384DER),
		"halves":                   pem.EncodeToMemory(mismatched),
		"age file is damaged":      good["age"].text[:200],
		"encrypted to a recipient": toRecipient.Bytes(),
		"too large":                make([]byte, maxSecretSize+1),
	} {
		_, err := s.open(s.write("key", content))
		require.ErrorContains(t, err, cause)
		for _, secret := range regexp.MustCompile(`[\w+/]{40,}`).FindAllString(string(content), -1) {
			require.NotContains(t, err.Error(), secret)
		}
	}
	for _, pasted := range []string{seed, string(text)} {
		_, err := s.open(pasted)
		require.EqualError(t, err, "this is a key, not a reference to one; put it in a file and name the file")
	}
}

func TestReferenceCLIKeyFile(t *testing.T) {
	program := testenv.Tool(t, "rust/bin/aitp")
	for _, suite := range []string{"ed25519", "p256"} {
		s := newSite(t)
		printed := run(t, program, "keygen", "--suite", suite)
		set := s.init(Spec{From: s.write("agent.key", printed)})
		require.Contains(t, string(printed), set.Current.AID().Identifier())
		requireUsable(t, set)
	}
}

func TestEncryptedOpenSSHKeyStaysEncrypted(t *testing.T) {
	s := newSite(t)
	run(t, testenv.Program(t, "ssh-keygen"), "-q", "-t", "ed25519", "-a", "1", "-N", testPassphrase, "-f", s.path("id"))
	s.answer = "wrong"
	_, _, err := s.ring().Init(Spec{From: s.path("id")})
	require.ErrorIs(t, err, errWrongPassphrase)

	s.answer = testPassphrase
	public, err := ssh.NewPublicKey(s.init(Spec{From: s.path("id")}).Current.Public())
	require.NoError(t, err)
	require.Contains(t, string(s.read("id.pub")), strings.TrimSpace(string(ssh.MarshalAuthorizedKey(public))))
	require.Equal(t, "key.age", s.config.Key)
}

func TestPassphraseSources(t *testing.T) {
	s := newSite(t)
	id := s.init(Spec{Encrypt: true}).Current.AID()
	require.Equal(t, 2, s.prompts, "a new passphrase is typed twice")
	s.config.Prompt = nil
	failure := func() error { _, err := s.ring().Load(); return err }
	require.ErrorIs(t, failure(), errNoPassphrase)

	s.config.PassphraseFile = "secret"
	for _, text := range [][]byte{[]byte(testPassphrase), utf16([]byte(testPassphrase + " \r\n\r\n"))} {
		s.write("secret", text)
		require.Equal(t, id, s.load().Current.AID())
	}
	for cause, text := range map[string]string{"wrong": "other", "empty": "\n", "several": "a\nb", "UTF-8": "h\xf6rse"} {
		s.write("secret", []byte(text))
		require.ErrorContains(t, failure(), cause)
	}
	s.config.PassphraseFile = testPassphrase
	require.ErrorIs(t, failure(), fs.ErrNotExist)
	require.NotContains(t, failure().Error(), testPassphrase)

	s.config.PassphraseFile = "credential:aitp-passphrase"
	t.Setenv("CREDENTIALS_DIRECTORY", "")
	require.ErrorContains(t, failure(), "LoadCredential")
	t.Setenv("CREDENTIALS_DIRECTORY", s.config.Dir)
	s.write("aitp-passphrase", []byte(testPassphrase))
	require.NoError(t, failure())
	s.config.PassphraseFile = ""
	require.NoError(t, failure())
}

func TestPassphraseFromAPipeIsReadOnce(t *testing.T) {
	if runtime.GOOS == "windows" {
		t.Skip("Windows has no /dev/fd")
	}
	out, in, err := os.Pipe()
	require.NoError(t, err)
	defer out.Close()
	_, err = in.WriteString(testPassphrase)
	require.NoError(t, errors.Join(err, in.Close()))
	s := newSite(t)
	s.config.PassphraseFile = fmt.Sprint("/dev/fd/", out.Fd())
	id := s.init(Spec{Encrypt: true}).Current.AID()
	s.config.PassphraseFile = ""
	require.Equal(t, id, s.load().Current.AID())
}

func TestMistypedNewPassphraseWritesNothing(t *testing.T) {
	s := newSite(t)
	s.config.Prompt = func(question string) (string, error) { return question, nil }
	_, _, err := s.ring().Init(Spec{Encrypt: true})
	require.ErrorContains(t, err, "differ")
	require.NoFileExists(t, s.path("key.age"))
}

func TestModes(t *testing.T) {
	const root, user = 0, 1000
	for _, c := range []struct {
		name        string
		mode        fs.FileMode
		owner, self int
		refused     bool
	}{
		{"private", 0o600, user, user, false},
		{"group reads", 0o440, user, user, true},
		{"group reads root's own", 0o640, root, root, true},
		{"others write", 0o602, user, user, true},
		{"Kubernetes default", 0o644, root, user, true},
		{"fsGroup, or systemd", 0o440, root, user, false},
		{"fsGroup over 0600", 0o640, root, user, false},
		{"fsGroup, running as root", 0o440, root, root, false},
		{"group writes", 0o660, root, user, true},
	} {
		require.Equal(t, c.refused, tooOpen(c.mode, c.owner, c.self), c.name)
	}
}

func TestReadableKeyIsRefusedWithTheFix(t *testing.T) {
	if runtime.GOOS == "windows" {
		t.Skip("Windows has no modes")
	}
	s := newSite(t)
	s.init(Spec{})
	require.NoError(t, os.Symlink("key.pem", s.path("mounted"))) // as Kubernetes mounts a secret
	_, err := s.open("mounted")
	require.NoError(t, err)
	require.NoError(t, os.Chmod(s.path("key.pem"), 0o644)) //nolint:gosec // the fault under test
	_, err = s.ring().Load()
	require.ErrorContains(t, err, fmt.Sprintf("chmod 600 %q", s.path("key.pem")))
}

func FuzzDecode(f *testing.F) {
	for _, sample := range samples(f) {
		f.Add(sample.text)
	}
	o := NewRing(Config{}).opener // with no passphrase, so that no input is slow
	f.Fuzz(func(t *testing.T, raw []byte) {
		key, err := o.decode(raw)
		if err != nil {
			return
		}
		text, err := encode(key.Key)
		require.NoError(t, err)
		again, err := o.decode(text)
		require.NoError(t, err)
		signature, err := again.SignJWS(raw)
		require.NoError(t, err)
		require.True(t, key.PublicKey().VerifyJWS(raw, signature), "importing changed the key")
	})
}

func FuzzPassphrase(f *testing.F) {
	f.Add([]byte("\ufeff two words\r\n"))
	f.Add([]byte("\n\ufeffjoined from two files"))
	f.Fuzz(func(t *testing.T, raw []byte) {
		if secret, err := parsePassphrase(raw); err == nil {
			typed, err := parsePassphrase([]byte(secret + "\n"))
			require.NoError(t, err)
			require.Equal(t, secret, typed)
		}
	})
}

func TestTokenURI(t *testing.T) {
	if runtime.GOOS == "windows" {
		t.Skip("the paths are Unix paths")
	}
	u, err := parseTokenURI("pkcs11:token=My%20HSM;id=%01%02;type=private?module-path=/lib/a+b.so&pin-source=file:///run/pin")
	require.NoError(t, err)
	require.Equal(t, tokenURI{token: "My HSM", id: "\x01\x02", module: "/lib/a+b.so", pinSource: "/run/pin"}, u)
	for cause, ref := range map[string]string{
		"pin-source=FILE": "pkcs11:object=k?module-path=/m&pin-value=9876",
		`"slot-id"`:       "pkcs11:object=k;slot-id=9876?module-path=/m",
		"repeated":        "pkcs11:object=k;object=9876?module-path=/m",
		"escape":          "pkcs11:object=%9?module-path=/m",
		"no =":            "pkcs11:object=k?module-path=/m&9876",
		"must be private": "pkcs11:object=k;type=cert?module-path=/m",
		"object= or id=":  "pkcs11:token=t?module-path=/m",
		"absolute":        "pkcs11:object=k?module-path=m.so",
	} {
		_, err := parseTokenURI(ref)
		require.ErrorContains(t, err, cause)
		require.NotContains(t, err.Error(), "9876")
	}
}

func FuzzTokenURI(f *testing.F) {
	f.Add("pkcs11:token=a%20b;object=k?module-path=/m&pin-source=pin")
	f.Fuzz(func(t *testing.T, ref string) {
		u, err := parseTokenURI(ref)
		if err != nil {
			return
		}
		attribute := func(name, value string) string {
			if value == "" {
				return ""
			}
			return name + regexp.MustCompile("..").ReplaceAllString(hex.EncodeToString([]byte(value)), "%$0")
		}
		again, err := parseTokenURI(pkcs11Scheme + attribute(";id=", u.id) + attribute(";object=", u.object) +
			attribute(";token=", u.token) + attribute("?module-path=", u.module))
		require.NoError(t, err)
		require.Equal(t, tokenURI{id: u.id, object: u.object, token: u.token, module: u.module}, again)
	})
}
