package adapters

import (
	"fmt"
	"net/netip"
	"strings"
)

// ParseRange reads a CIDR range, or an address as a range of one. An IPv4-mapped
// one becomes IPv4.
func ParseRange(text string) (netip.Prefix, error) {
	text = strings.TrimSpace(text)
	if addr, err := netip.ParseAddr(text); err == nil {
		return addr.Unmap().Prefix(addr.Unmap().BitLen())
	}
	prefix, err := netip.ParsePrefix(text)
	if err != nil {
		return prefix, fmt.Errorf("%.64q is not an address or a range such as 192.0.2.0/24", text)
	}
	if prefix.Addr().Is4In6() && prefix.Bits() >= 96 {
		return prefix.Addr().Unmap().Prefix(prefix.Bits() - 96)
	}
	return prefix.Masked(), nil
}
