//go:build !pkcs11

package keys

import (
	"testing"

	"github.com/stretchr/testify/require"
)

func TestDefaultBuildSaysHowToGetPKCS11(t *testing.T) {
	_, err := newSite(t).open("pkcs11:object=k?module-path=/lib/hsm.so")
	require.ErrorContains(t, err, "go build -tags pkcs11")
}
