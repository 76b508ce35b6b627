//go:build !linux

package trials

import "syscall"

var noOrphan *syscall.SysProcAttr
