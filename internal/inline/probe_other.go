//go:build !unix

package inline

import "net"

// Here only a reading goroutine can tell that an idle connection has closed, so
// every request is left to the general transport.
const canProbe = false

func wouldBlock(net.Conn) bool { return false }
