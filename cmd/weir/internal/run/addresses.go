package run

import (
	"net/netip"
	"sync"
)

// synthetic is the range that is set aside for benchmarks, so no real host has such an address.
var synthetic = netip.MustParsePrefix("198.18.0.0/15")

// addressBook gives each name that a guest looks up an address of its own, so that a
// connection to the address shows the name. None is used twice; when all are taken,
// new names fail to resolve.
type addressBook struct {
	mu     sync.Mutex
	last   netip.Addr
	byName map[string]netip.Addr
	names  map[netip.Addr]string
}

func newAddressBook() *addressBook {
	return &addressBook{last: synthetic.Addr(), byName: map[string]netip.Addr{}, names: map[netip.Addr]string{}}
}

func (b *addressBook) assign(name string) (netip.Addr, bool) {
	b.mu.Lock()
	defer b.mu.Unlock()
	addr, known := b.byName[name]
	if next := b.last.Next(); !known && synthetic.Contains(next) {
		addr, known, b.last = next, true, next
		b.byName[name], b.names[addr] = addr, name
	}
	return addr, known
}

func (b *addressBook) nameOf(addr netip.Addr) (string, bool) {
	b.mu.Lock()
	defer b.mu.Unlock()
	name, known := b.names[addr]
	return name, known
}
