package safedial

import (
	"context"
	"errors"
	"net"
	"net/netip"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
)

// dialed returns the addresses that a fake dialer is asked for, when a host
// resolves to the given addresses. Nothing touches the network.
func dialed(t *testing.T, named bool, resolved string) (addresses []string) {
	d := Dialer{
		Named: func(string) bool { return named },
		Lookup: func(context.Context, string, string) (addrs []netip.Addr, _ error) {
			for text := range strings.FieldsSeq(resolved) {
				addrs = append(addrs, netip.MustParseAddr(text))
			}
			return addrs, nil
		},
		Dial: func(_ context.Context, _, address string) (net.Conn, error) {
			addresses = append(addresses, address)
			return nil, errors.New("fake")
		},
	}
	_, err := d.DialContext(t.Context(), "tcp", "host.example:443")
	assert.Error(t, err)
	return addresses
}

func TestAddressesThatAreNotPublicAreNeverDialed(t *testing.T) {
	for _, resolved := range []string{
		"", "127.0.0.1", "0.0.0.0", "0.1.2.3", "10.0.0.1", "172.16.0.1", "192.168.1.1", "169.254.0.1", "100.64.0.1",
		"198.18.0.1", "224.0.0.1", "255.255.255.255", "::", "::1", "fe80::1", "fe80::1%eth0", "fd00::1", "fec0::1", "ff02::1",
		"::ffff:10.0.0.1", "::10.0.0.1", "64:ff9b::10.0.0.1", "2002:a00:1::", "2001::1", "203.0.113.1 10.0.0.1",
	} {
		assert.Empty(t, dialed(t, false, resolved), resolved)
	}
}

func TestTheCheckedAddressIsTheOneDialed(t *testing.T) {
	assert.Equal(t, []string{"203.0.113.1:443", "[2001:db8::1]:443"}, dialed(t, false, "::ffff:203.0.113.1 2001:db8::1"))
	assert.Len(t, dialed(t, false, strings.Repeat("203.0.113.1 ", 50)), maxAttempts)
}

func TestANamedHostMayBePrivate(t *testing.T) {
	assert.Equal(t, []string{"host.example:443"}, dialed(t, true, "10.0.0.1"))
}
