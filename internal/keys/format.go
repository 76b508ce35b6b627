package keys

import (
	"bytes"
	"crypto"
	"crypto/ed25519"
	"crypto/x509"
	"encoding/pem"
	"errors"
	"fmt"
	"strings"

	"golang.org/x/crypto/ssh"

	"github.com/aitp-go/aitp/aid"
	"github.com/aitp-go/aitp/internal/textfile"
)

// decode reads a key file in any format. Its errors never quote the file.
func (o *opener) decode(raw []byte) (key heldKey, err error) {
	if sealed, ok := ageCiphertext(raw); ok {
		key.encrypted = true
		err = o.passphrase.use(false, func(secret string) (err error) {
			raw, err = decrypt(sealed, secret)
			return err
		})
		if err != nil {
			return heldKey{}, err
		}
	}
	text, err := tidy(raw)
	if err != nil {
		return heldKey{}, err
	}
	if !bytes.Contains(text, []byte("-----BEGIN ")) {
		key.Key, err = parseSeedFile(string(text))
		return key, err
	}
	block, err := privateBlock(text)
	if err != nil {
		return heldKey{}, err
	}
	private, err := ssh.ParseRawPrivateKey(block)
	if _, locked := errors.AsType[*ssh.PassphraseMissingError](err); locked {
		key.encrypted = true
		err = o.passphrase.use(false, func(secret string) (err error) {
			private, err = ssh.ParseRawPrivateKeyWithPassphrase(block, []byte(secret))
			if errors.Is(err, x509.IncorrectPasswordError) {
				return errWrongPassphrase
			}
			return err
		})
	} else if err != nil {
		err = errors.New("the private key is damaged, or is neither Ed25519 nor P-256")
	}
	if err == nil {
		key.Key, err = fromPrivate(private)
	}
	return key, err
}

// tidy returns text without the blank lines and stray spaces that pasting adds.
func tidy(raw []byte) ([]byte, error) {
	text, err := textfile.Decode(raw)
	if err != nil {
		return nil, fmt.Errorf("%w (convert a DER key with: openssl pkey -inform DER)", err)
	}
	var out []byte
	for line := range bytes.Lines(text) {
		if words := bytes.Fields(line); len(words) > 0 {
			out = append(append(out, bytes.Join(words, []byte(" "))...), '\n')
		}
	}
	return out, nil
}

// privateBlock returns the one private key among PEM blocks, which may also be
// certificates or curve parameters.
func privateBlock(text []byte) ([]byte, error) {
	var found *pem.Block
	for block, rest := pem.Decode(text); block != nil; block, rest = pem.Decode(rest) {
		if strings.HasSuffix(block.Type, "PRIVATE KEY") {
			found = block
		}
	}
	switch markers := bytes.Count(text, []byte("PRIVATE KEY-----")); {
	case markers == 0:
		return nil, errors.New("this PEM holds no private key; is it a certificate or a public key?")
	case markers > 2:
		return nil, errors.New("this PEM holds several private keys; keep one")
	case found == nil:
		return nil, errors.New("the PEM is damaged or cut short")
	case found.Type == "ENCRYPTED PRIVATE KEY":
		return nil, errors.New("encrypted PKCS#8 is not supported; convert it with: openssl pkey -in FILE | age -p -a")
	}
	return pem.EncodeToMemory(found), nil
}

func fromPrivate(private crypto.PrivateKey) (*aid.Key, error) {
	if pointer, ok := private.(*ed25519.PrivateKey); ok {
		// OpenSSH stores the public half too. Signing with a wrong one leaks the key.
		if private = ed25519.NewKeyFromSeed(pointer.Seed()); !pointer.Equal(private) {
			return nil, errors.New("the private key is damaged: its two halves do not match")
		}
	}
	signer, ok := private.(crypto.Signer)
	if !ok {
		return nil, errors.New("the private key is neither Ed25519 nor P-256")
	}
	return aid.NewKey(signer)
}

// encode returns a key that is held in memory as PKCS#8.
func encode(key *aid.Key) ([]byte, error) {
	der, err := x509.MarshalPKCS8PrivateKey(key.Signer())
	if err != nil {
		return nil, err
	}
	return pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: der}), nil
}
