package keys

import (
	"cmp"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"regexp"
	"strings"

	"github.com/aitp-go/aitp/aid"
)

const (
	firstKeyName    = "key"
	plainSuffix     = ".pem"
	encryptedSuffix = ".age"
)

// laterKeyFile matches the files that rotation makes in the key folder.
var laterKeyFile = regexp.MustCompile(`^key-[[:xdigit:]]{16}\.(pem|age)$`)

// A Spec describes a new key. The zero Spec generates one: for a rotation, of
// the same kind as the current key.
type Spec struct {
	// From is a reference to an existing key. A file, whose path starts at the
	// working directory, is copied in. Any other key stays where it is.
	From string
	// Algorithm is that of the key. If empty, a first key is Ed25519.
	Algorithm aid.Algorithm
	// Encrypt stores the key with age. A key that was encrypted always is.
	Encrypt bool
}

// Init gives the directory its first key and tls.crt. It returns the reference
// to put in the config, and never overwrites a key.
func (r *Ring) Init(spec Spec) (ref string, set *Set, err error) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if _, err := hostOf(r.config.URL); err != nil {
		return "", nil, err
	}
	inPlace, err := r.keyInPlace(spec)
	if err != nil {
		return "", nil, err
	}
	key, err := r.obtain(spec)
	if err == nil {
		key.ref = cmp.Or(inPlace, key.ref)
		ref, err = r.store(key, firstKeyName)
	}
	if err != nil {
		return "", nil, err
	}
	r.config.Key = ref
	set, err = r.load()
	return ref, set, err
}

// keyInPlace returns the first key's file if it is there already and spec names
// it, as after an init that was cut short. Any other key there is an error.
func (r *Ring) keyInPlace(spec Spec) (ref string, _ error) {
	if exists(r.path(stateFile)) {
		return "", fmt.Errorf("%s exists, and a key is never overwritten; restore the config, or use another directory", r.path(stateFile))
	}
	named, _ := os.Stat(spec.From) // if it is no file, it is the same as none
	for _, name := range []string{firstKeyName + plainSuffix, firstKeyName + encryptedSuffix} {
		found, _ := os.Stat(r.path(name))
		switch {
		case !exists(r.path(name)):
		case !os.SameFile(named, found):
			return "", fmt.Errorf("%s exists, and a key is never overwritten; to use it, add --key %[1]s", r.path(name))
		case spec.Encrypt && strings.HasSuffix(name, plainSuffix):
			return "", fmt.Errorf("%s is never overwritten, so to encrypt it, move it out of the directory first", r.path(name))
		default:
			ref = name
		}
	}
	return ref, nil
}

// obtain generates or opens the key of spec. Its ref is empty if it has yet to
// be stored.
func (r *Ring) obtain(spec Spec) (key heldKey, err error) {
	switch from := spec.From; {
	case from == "":
		key.Key, err = aid.Generate(cmp.Or(spec.Algorithm, aid.Ed25519))
	case isExternal(from) || strings.HasPrefix(from, credentialScheme):
		if spec.Encrypt {
			return key, errors.New("a key in an agent, an HSM or a credential stays there, so it cannot be encrypted")
		}
		key, err = r.opener.open(from)
	default:
		here := r.opener
		here.dir = ""
		key, err = here.open(from)
		key.ref = ""
	}
	if err == nil && spec.Algorithm != "" && spec.Algorithm != key.AID().Algorithm() {
		err = fmt.Errorf("the key is %s, not %s", key.AID().Algorithm(), spec.Algorithm)
	}
	key.encrypted = key.encrypted || spec.Encrypt
	return key, err
}

// store writes key to a new file, unless it is held elsewhere, and returns its
// reference.
func (r *Ring) store(key heldKey, name string) (string, error) {
	if key.ref != "" {
		return key.ref, nil
	}
	text, err := encode(key.Key)
	if err != nil {
		return "", err
	}
	ref := name + plainSuffix
	if key.encrypted {
		ref = name + encryptedSuffix
		err := r.opener.passphrase.use(true, func(secret string) (err error) {
			text, err = encrypt(text, secret, r.workFactor)
			return err
		})
		if err != nil {
			return "", err
		}
	}
	if err := r.disk.create(r.path(ref), text); err != nil {
		return "", err
	}
	_, err = r.openEntry(entry{AID: key.AID(), Ref: ref}) // what cannot be read back is never announced
	return ref, err
}

// ownFile reports whether ref is a file that the ring wrote, and so may delete.
func ownFile(ref string) bool {
	folder, name := filepath.Split(ref)
	return ref == firstKeyName+plainSuffix || ref == firstKeyName+encryptedSuffix ||
		folder == keyFolder+"/" && laterKeyFile.MatchString(name)
}
