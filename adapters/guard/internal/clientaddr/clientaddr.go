// Package clientaddr finds the address of the client behind a request. It
// promises that nothing a client writes in X-Forwarded-For changes the answer,
// unless the operator has chosen to believe everyone.
package clientaddr

import (
	"net/netip"
	"slices"
	"strings"
)

// Trust says whose X-Forwarded-For is believed. The zero value believes nobody's.
type Trust struct {
	Proxies []netip.Prefix
	// Anyone believes the leftmost entry, from any peer.
	Anyone bool
}

// Proxy reports whether addr is one of the trusted proxies.
func (t Trust) Proxy(addr netip.Addr) bool {
	return slices.ContainsFunc(t.Proxies, func(p netip.Prefix) bool { return p.Contains(addr) })
}

// Client returns the client's address, given the peer and the header's lines. It
// is the zero address when the entry that names the client is not an address:
// what stands to the left of that entry is the client's own text.
func (t Trust) Client(peer netip.Addr, lines []string) netip.Addr {
	if !t.Anyone && !t.Proxy(peer) {
		return peer
	}
	client := peer
	for _, entry := range slices.Backward(strings.Split(strings.Join(lines, ","), ",")) {
		if entry = strings.Trim(entry, " \t"); entry == "" {
			continue
		}
		if client = Parse(entry); !t.Anyone && !t.Proxy(client) {
			break
		}
	}
	return client
}

// Parse reads an address that may have a port or brackets, and gives its
// canonical form or else the zero address.
func Parse(text string) netip.Addr {
	if withPort, err := netip.ParseAddrPort(text); err == nil {
		return withPort.Addr().WithZone("").Unmap()
	}
	if strings.HasPrefix(text, "[") && strings.HasSuffix(text, "]") {
		text = text[1 : len(text)-1]
	}
	addr, _ := netip.ParseAddr(text)
	return addr.WithZone("").Unmap()
}
