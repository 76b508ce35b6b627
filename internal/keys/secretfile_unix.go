//go:build unix

package keys

import (
	"io/fs"
	"os"
	"syscall"
)

func exposed(info fs.FileInfo) bool {
	stat, ok := info.Sys().(*syscall.Stat_t)
	return !ok || tooOpen(info.Mode(), int(stat.Uid), os.Geteuid())
}
