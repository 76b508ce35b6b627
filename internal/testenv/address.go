package testenv

import (
	"fmt"
	"math/rand/v2"
	"net"
	"sync"
	"testing"
)

// handedOut holds the addresses that this process's tests have been given.
var handedOut sync.Map

// Address returns a free loopback address for a server that must know its port
// in advance. It lies below the range from which systems pick ports for
// connections, so none of those takes it meanwhile.
func Address(tb testing.TB) string {
	tb.Helper()
	for range 1000 {
		address := fmt.Sprintf("127.0.0.1:%d", 10000+rand.IntN(20000)) //nolint:gosec // no secret
		if _, taken := handedOut.LoadOrStore(address, true); taken {
			continue
		}
		if listener, err := net.Listen("tcp", address); err == nil && listener.Close() == nil {
			return address
		}
	}
	tb.Fatal("there is no free port on loopback")
	return ""
}
