package keys

import (
	"fmt"
	"io"
	"io/fs"
	"os"
	"time"
)

const maxSecretSize = 64 << 10

// readSecret reads a key, passphrase or PIN that no other user can reach.
func readSecret(path string) (raw []byte, modified time.Time, err error) {
	f, err := os.Open(path)
	if err != nil {
		return nil, modified, err
	}
	defer f.Close()
	info, err := f.Stat()
	if err != nil {
		return nil, modified, err
	}
	if info.Mode().IsRegular() && exposed(info) {
		return nil, modified, fmt.Errorf("%s is open to other users (mode %04o); run: chmod 600 %q (for a Kubernetes secret, set defaultMode: 0400)",
			path, info.Mode().Perm(), path)
	}
	raw, err = io.ReadAll(io.LimitReader(f, maxSecretSize+1))
	if len(raw) > maxSecretSize {
		return nil, modified, fmt.Errorf("%s is over %d KiB, too large for a key or passphrase", path, maxSecretSize>>10)
	}
	return raw, info.ModTime(), err
}

// tooOpen judges a Unix mode. The group may read only what root hands to a
// service: Kubernetes with fsGroup, and systemd's credentials, are root's files
// of mode 0440.
func tooOpen(mode fs.FileMode, owner, self int) bool {
	const groupRead, ownerWrite = 0o040, 0o200
	if handedOver := owner == 0 && (self != 0 || mode&ownerWrite == 0); handedOver {
		mode &^= groupRead
	}
	return mode&0o066 != 0
}
