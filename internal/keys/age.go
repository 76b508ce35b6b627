package keys

import (
	"bytes"
	"errors"
	"io"
	"runtime/debug"

	"filippo.io/age"
	"filippo.io/age/armor"
)

const (
	ageMagic = "age-encryption.org/"

	// scrypt needs 2^n KiB for a work factor of n. 18 is age's own choice.
	defaultWorkFactor = 18
	maxWorkFactor     = 20
)

// ageCiphertext returns an age file in binary form, or as tidy armor.
func ageCiphertext(raw []byte) ([]byte, bool) {
	if bytes.HasPrefix(raw, []byte(ageMagic)) {
		return raw, true
	}
	text, _ := tidy(raw) // what is not text is not armor
	start := bytes.Index(text, []byte(armor.Header))
	return text[max(start, 0):], start >= 0
}

func decrypt(sealed []byte, secret string) ([]byte, error) {
	defer debug.FreeOSMemory() // scrypt's, which a server would otherwise keep
	identity, err := age.NewScryptIdentity(secret)
	if err != nil {
		return nil, err
	}
	identity.SetMaxWorkFactor(maxWorkFactor)
	var in io.Reader = bytes.NewReader(sealed)
	if !bytes.HasPrefix(sealed, []byte(ageMagic)) {
		in = armor.NewReader(in)
	}
	var plain []byte
	if in, err = age.Decrypt(in, identity); err == nil {
		plain, err = io.ReadAll(in)
	}
	if mismatch, ok := errors.AsType[*age.NoIdentityMatchError](err); ok {
		if len(mismatch.StanzaTypes) == 1 && mismatch.StanzaTypes[0] == "scrypt" {
			return nil, errWrongPassphrase
		}
		return nil, errors.New("the age file is encrypted to a recipient; encrypt it with a passphrase (age -p)")
	}
	if err != nil {
		// age's own message may quote the file.
		return nil, errors.New("the age file is damaged, or needs more than 1 GiB to open")
	}
	return plain, nil
}

// encrypt returns an armored age file, which survives being handled as text.
func encrypt(plain []byte, secret string, workFactor int) ([]byte, error) {
	defer debug.FreeOSMemory()
	recipient, err := age.NewScryptRecipient(secret)
	if err != nil {
		return nil, err
	}
	recipient.SetWorkFactor(workFactor)
	var sealed bytes.Buffer
	armored := armor.NewWriter(&sealed)
	w, err := age.Encrypt(armored, recipient)
	if err != nil {
		return nil, err
	}
	_, err = w.Write(plain)
	err = errors.Join(err, w.Close(), armored.Close())
	return sealed.Bytes(), err
}
