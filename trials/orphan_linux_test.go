package trials

import "syscall"

// noOrphan ends a child if the trials themselves crash.
var noOrphan = &syscall.SysProcAttr{Pdeathsig: syscall.SIGKILL}
