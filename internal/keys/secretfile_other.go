//go:build !unix

package keys

import "io/fs"

// exposed cannot tell: Windows keeps access lists, which a mode does not show.
func exposed(fs.FileInfo) bool { return false }
