//go:build !pkcs11

package keys

import (
	"crypto"
	"errors"
)

func (*opener) openPKCS11(ref string) (crypto.Signer, error) {
	if _, err := parseTokenURI(ref); err != nil {
		return nil, errors.Join(errNoPKCS11, err)
	}
	return nil, errNoPKCS11
}

var errNoPKCS11 = errors.New("this build has no PKCS#11 support, which needs cgo; build with: CGO_ENABLED=1 go build -tags pkcs11 ./cmd/aitp-peer")
