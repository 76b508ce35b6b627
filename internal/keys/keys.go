// Package keys keeps a peer's private keys: where they are held, and how one
// replaces another.
//
// Start with [NewRing]. [Ring.Init] gives a directory its first key, [Ring.Load]
// opens the keys to run with, and [Ring.Prepare], [Ring.Rotate] and
// [Ring.Compromised] change them.
//
// A reference says where a key is:
//
//	key.pem                        a file: PEM, age, or the reference CLI's
//	credential:NAME                the same, as a systemd credential
//	ssh-agent:KEY[?socket=PATH]    an Ed25519 key in ssh-agent
//	pkcs11:token=T;object=O?...    a key in an HSM (RFC 7512)
package keys

import (
	"crypto"
	"crypto/sha256"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"time"

	"github.com/aitp-go/aitp/aid"
)

const (
	credentialScheme = "credential:" //nolint:gosec // a prefix, not a secret
	agentScheme      = "ssh-agent:"
	pkcs11Scheme     = "pkcs11:"
)

// pastedKey matches a private key given in place of a reference to one.
var pastedKey = regexp.MustCompile(`PRIVATE KEY|\n|^(seed:)?\s*[[:xdigit:]]{64}\s*$`)

// A heldKey is an open key, with what is known of its custody.
type heldKey struct {
	*aid.Key
	ref       string // in the form to store, which names this key and no other
	external  bool   // an agent or HSM holds it
	encrypted bool
	modified  time.Time // of its file
}

// An opener turns references into keys. It remembers them, so that opening one
// again asks nothing of the operator, the agent or the HSM.
type opener struct {
	dir        string
	passphrase *passphrase
	pin        *passphrase                   // kept apart, so that neither is tried as the other
	files      map[[sha256.Size]byte]heldKey // by content
	external   map[string]heldKey            // by reference
}

func newOpener(config Config) opener {
	source := func(question string) *passphrase {
		return &passphrase{question: question, dir: config.Dir, file: config.PassphraseFile, prompt: config.Prompt}
	}
	return opener{
		dir:        config.Dir,
		passphrase: source("Passphrase for the key: "),
		pin:        source("PIN for the HSM: "),
		files:      map[[sha256.Size]byte]heldKey{},
		external:   map[string]heldKey{},
	}
}

func isExternal(ref string) bool {
	return strings.HasPrefix(ref, agentScheme) || strings.HasPrefix(ref, pkcs11Scheme)
}

func (o *opener) open(ref string) (heldKey, error) {
	switch {
	case ref == "":
		return heldKey{}, errors.New("no key is named")
	case pastedKey.MatchString(ref):
		return heldKey{}, errors.New("this is a key, not a reference to one; put it in a file and name the file")
	case isExternal(ref):
		return o.openExternal(ref)
	}
	return o.openFile(ref)
}

func (o *opener) openFile(ref string) (heldKey, error) {
	path, err := locate(o.dir, ref)
	if err != nil {
		return heldKey{}, err
	}
	raw, modified, err := readSecret(path)
	if err != nil {
		return heldKey{}, err
	}
	sum := sha256.Sum256(raw)
	key, known := o.files[sum]
	if !known {
		if key, err = o.decode(raw); err != nil {
			return heldKey{}, fmt.Errorf("%s: %w", path, err)
		}
		o.files[sum] = key
	}
	key.ref, key.modified = ref, modified
	return key, nil
}

func (o *opener) openExternal(ref string) (key heldKey, err error) {
	if key, known := o.external[ref]; known {
		return key, nil
	}
	var signer crypto.Signer
	key = heldKey{ref: ref, external: true}
	if strings.HasPrefix(ref, agentScheme) {
		signer, key.ref, err = openAgent(ref)
	} else {
		signer, err = o.openPKCS11(ref)
	}
	if err == nil {
		key.Key, err = aid.NewKey(bound(signer))
	}
	if err == nil {
		// A key that is listed but cannot sign must not be rotated to.
		_, err = key.SignJWS([]byte("aitp-key-check-v1\x00this signature is discarded"))
	}
	if err != nil {
		return heldKey{}, err
	}
	o.external[ref], o.external[key.ref] = key, key
	return key, nil
}

// locate returns the path of a file or a systemd credential.
func locate(dir, ref string) (string, error) {
	if name, ok := strings.CutPrefix(ref, credentialScheme); ok {
		credentials := os.Getenv("CREDENTIALS_DIRECTORY")
		if credentials == "" || !filepath.IsLocal(name) {
			return "", fmt.Errorf("systemd passed no credential %q; add LoadCredentialEncrypted= to the unit", name)
		}
		return filepath.Join(credentials, name), nil
	}
	if filepath.IsAbs(ref) {
		return ref, nil
	}
	return filepath.Join(dir, ref), nil
}
