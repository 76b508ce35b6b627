//go:build unix

package durable

import (
	"fmt"
	"os"
	"syscall"
)

// CheckOwner stops root from writing beside a file of another user's, who could
// not open what root left there.
func CheckOwner(path string) error {
	info, err := os.Stat(path)
	if err != nil || os.Geteuid() != 0 {
		return nil // the write will say what is wrong
	}
	if stat, ok := info.Sys().(*syscall.Stat_t); ok && stat.Uid != 0 {
		return fmt.Errorf("%s belongs to user %d, who could not open the files that root would write; run this as that user: sudo -u '#%[2]d' COMMAND", path, stat.Uid)
	}
	return nil
}
