// Package reach says which addresses a guest may be connected to. It dials nothing.
package reach

import (
	"net"
	"net/netip"
	"slices"
)

var (
	globalIPv6 = netip.MustParsePrefix("2000::/3")
	nat64      = netip.MustParsePrefix("64:ff9b::/32")
	sixToFour  = netip.MustParsePrefix("2002::/16")
	compatible = netip.MustParsePrefix("::/96")

	// reserved is what package netip counts as global, but is not on the internet.
	reserved = []netip.Prefix{
		netip.MustParsePrefix("0.0.0.0/8"),
		netip.MustParsePrefix("100.64.0.0/10"),    // carrier-grade NAT
		netip.MustParsePrefix("168.63.129.16/32"), // Azure's host agent
		netip.MustParsePrefix("192.0.0.0/24"),     // protocol assignments
		netip.MustParsePrefix("198.18.0.0/15"),    // benchmarking
		netip.MustParsePrefix("240.0.0.0/4"),
		netip.MustParsePrefix("2001::/32"), // Teredo
		sixToFour,
	}
)

// Plain is an address without a zone, and as IPv4 if it is IPv4-mapped.
func Plain(addr netip.Addr) netip.Addr { return addr.Unmap().WithZone("") }

// Permits reports whether a [Plain] address is public or in an allowed range. One
// that carries an IPv4 address is not public, and what it carries must pass too.
func Permits(addr netip.Addr, allowed []netip.Prefix) bool {
	if inner, carries := embedded(addr); carries && !Permits(inner, allowed) {
		return false
	}
	public := addr.IsGlobalUnicast() && !addr.IsPrivate() && !within(addr, reserved) && (addr.Is4() || globalIPv6.Contains(addr))
	return public || within(addr, allowed)
}

// Reaches reports whether a connection to target may arrive at a listener on the
// same port that is bound to the other address. Both are [Plain].
func Reaches(target, listener netip.Addr) bool {
	if inner, carries := embedded(target); carries && Reaches(inner, listener) {
		return true
	}
	return target == listener || target.IsUnspecified() || listener.IsUnspecified() && isLocal(target)
}

func within(addr netip.Addr, ranges []netip.Prefix) bool {
	return slices.ContainsFunc(ranges, func(p netip.Prefix) bool { return p.Contains(addr) })
}

func embedded(addr netip.Addr) (inner netip.Addr, carries bool) {
	switch b := addr.As16(); {
	case nat64.Contains(addr), compatible.Contains(addr) && !addr.IsLoopback() && !addr.IsUnspecified():
		return netip.AddrFrom4([4]byte(b[12:])), true
	case sixToFour.Contains(addr):
		return netip.AddrFrom4([4]byte(b[2:6])), true
	}
	return inner, false
}

// isLocal takes every address for this machine's when it cannot list them.
func isLocal(addr netip.Addr) bool {
	own, err := net.InterfaceAddrs()
	return err != nil || addr.IsLoopback() || slices.ContainsFunc(own, func(a net.Addr) bool {
		network, ok := a.(*net.IPNet)
		return ok && network.IP.Equal(addr.AsSlice())
	})
}
