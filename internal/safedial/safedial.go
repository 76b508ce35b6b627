// Package safedial connects to hosts that another party named, without letting
// that party reach into the local network.
package safedial

import (
	"context"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"slices"
)

// maxAttempts bounds how many of a host's addresses are tried.
const maxAttempts = 4

// A Dialer refuses every address that is not public. It resolves the name
// itself and dials the address that it checked, so a name that changes its
// answer gains nothing.
type Dialer struct {
	// Named reports whether the operator wrote this host, which may then be
	// anywhere.
	Named  func(host string) bool
	Lookup func(ctx context.Context, network, host string) ([]netip.Addr, error)
	Dial   func(ctx context.Context, network, address string) (net.Conn, error)
}

// DialContext suits [net/http.Transport].
func (d Dialer) DialContext(ctx context.Context, network, address string) (net.Conn, error) {
	host, port, err := net.SplitHostPort(address)
	if err != nil {
		return nil, err
	}
	if d.Named(host) {
		return d.Dial(ctx, network, address)
	}
	addrs, err := d.Lookup(ctx, "ip", host)
	if err != nil {
		return nil, err
	}
	if len(addrs) == 0 || slices.ContainsFunc(addrs, func(a netip.Addr) bool { return !public(a) }) {
		return nil, fmt.Errorf("%.255q is not a public address, and the configuration does not name it", host)
	}
	var failures []error
	for _, addr := range addrs[:min(len(addrs), maxAttempts)] {
		conn, err := d.Dial(ctx, network, net.JoinHostPort(addr.Unmap().String(), port))
		if err == nil {
			return conn, nil
		}
		failures = append(failures, err)
	}
	return nil, errors.Join(failures...)
}

var (
	globalIPv6 = netip.MustParsePrefix("2000::/3")
	nat64      = netip.MustParsePrefix("64:ff9b::/96")

	// reserved is what the IANA special-purpose registries add to the ranges
	// that netip knows, and the tunnels that can hide an IPv4 address.
	reserved = []netip.Prefix{
		netip.MustParsePrefix("0.0.0.0/8"),
		netip.MustParsePrefix("100.64.0.0/10"),
		netip.MustParsePrefix("192.0.0.0/24"),
		netip.MustParsePrefix("198.18.0.0/15"),
		netip.MustParsePrefix("240.0.0.0/4"),
		netip.MustParsePrefix("2001::/32"),
		netip.MustParsePrefix("2002::/16"),
	}
)

func public(addr netip.Addr) bool {
	if addr = addr.Unmap(); nat64.Contains(addr) {
		addr = netip.AddrFrom4([4]byte(addr.AsSlice()[12:]))
	}
	return addr.IsGlobalUnicast() && !addr.IsPrivate() && (addr.Is4() || globalIPv6.Contains(addr)) &&
		!slices.ContainsFunc(reserved, func(p netip.Prefix) bool { return p.Contains(addr) })
}
