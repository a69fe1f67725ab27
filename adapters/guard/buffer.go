package guard

import (
	"net/netip"

	"github.com/weir/weir/adapters/guard/internal/frames"
	"github.com/weir/weir/adapters/internal/slots"
)

// buffer holds a body or a message against its client's share of a pool. Room is
// taken as bytes arrive, so announcing a large message holds none.
type buffer struct {
	pool   *slots.Pool[netip.Prefix]
	holder netip.Prefix
	data   []byte
}

func (b *buffer) Write(p []byte) (int, error) {
	if !b.pool.Take(b.holder, int64(len(p))) {
		return 0, frames.ErrNoRoom
	}
	b.data = append(b.data, p...)
	return len(p), nil
}

func (b *buffer) Bytes() []byte { return b.data }

func (b *buffer) Reset() {
	b.pool.Give(b.holder, int64(len(b.data)))
	b.data = nil
}

// holderOf is an IPv4 address, or the /64 that one IPv6 client can roam in.
func holderOf(addr netip.Addr) netip.Prefix {
	prefix, _ := addr.Prefix(min(addr.BitLen(), 64))
	return prefix
}
