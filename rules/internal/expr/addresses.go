package expr

import (
	"errors"
	"fmt"
	"net/netip"
	"slices"
	"strings"
)

const (
	bitsV4 = 32
	bitsV6 = 128
)

func parseAddr(text string) (netip.Addr, bool) {
	// Most texts are names, for which ParseAddr would allocate an error.
	if text != "" && text[0] >= 'a' && !strings.Contains(text, ":") {
		return netip.Addr{}, false
	}
	addr, err := netip.ParseAddr(strings.Trim(text, "[] "))
	return addr.Unmap().WithZone(""), err == nil
}

// networkSet answers in_cidr with one lookup for each prefix length in use.
type networkSet struct {
	networks map[netip.Prefix]bool
	lengths  []int
}

func newNetworkSet(items []string) (index, error) {
	set := &networkSet{networks: make(map[netip.Prefix]bool, len(items))}
	for i, item := range items {
		network, ok := parseNetwork(item)
		if !ok {
			return nil, &itemError{i, fmt.Sprintf("%q is not an address or a CIDR range such as 10.0.0.0/8", item)}
		}
		set.networks[network] = true
		if !slices.Contains(set.lengths, network.Bits()) {
			set.lengths = append(set.lengths, network.Bits())
		}
	}
	return set, nil
}

func parseNetwork(text string) (netip.Prefix, bool) {
	if addr, ok := parseAddr(text); ok {
		return netip.PrefixFrom(addr, addr.BitLen()), true
	}
	network, err := netip.ParsePrefix(strings.TrimSpace(text))
	if network.Addr().Is4In6() && network.Bits() >= bitsV6-bitsV4 {
		network = netip.PrefixFrom(network.Addr().Unmap(), network.Bits()-(bitsV6-bitsV4))
	}
	return network.Masked(), err == nil
}

// has is false for what is not an address, so that a rule can ask it of
// http.host, which is mostly a name.
func (s *networkSet) has(text string) (bool, error) {
	addr, ok := parseAddr(text)
	return ok && slices.ContainsFunc(s.lengths, func(bits int) bool {
		network, err := addr.Prefix(bits)
		return err == nil && s.networks[network]
	}), nil
}

var (
	errNotAddress = errors.New("prefix: the first argument is not an IP address")
	errBadLength  = errors.New("prefix: the length must be 0 to 32 for IPv4 and 0 to 128 for IPv6")
)

// prefix returns the network that holds an address. No address gives no network,
// so events without one share a key.
func prefix(text string, v4, v6 int64) (string, error) {
	if v4 < 0 || v4 > bitsV4 || v6 < 0 || v6 > bitsV6 {
		return "", errBadLength
	}
	if text == "" {
		return "", nil
	}
	addr, ok := parseAddr(text)
	if !ok {
		return "", errNotAddress
	}
	bits := v6
	if addr.Is4() {
		bits = v4
	}
	return netip.PrefixFrom(addr, int(bits)).Masked().String(), nil
}
