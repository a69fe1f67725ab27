package http

import (
	"context"
	"errors"
	"net"
	"net/netip"
	"time"

	"github.com/weir/weir/adapters/internal/outbound"
)

// nextAttempt is how long an address has before the next is tried beside it (RFC 8305).
const nextAttempt = 250 * time.Millisecond

// alternate orders addresses by family in turn, starting with that of the first.
func alternate(addrs []netip.Addr) (mixed []netip.Addr) {
	var same, other []netip.Addr
	for _, addr := range addrs {
		if addr.Is4() == addrs[0].Is4() {
			same = append(same, addr)
		} else {
			other = append(other, addr)
		}
	}
	for i := range max(len(same), len(other)) {
		mixed = append(append(mixed, same[min(i, len(same)):min(i+1, len(same))]...), other[min(i, len(other)):min(i+1, len(other))]...)
	}
	return mixed
}

// connect follows a route.
func (r *router) connect(ctx context.Context, to *route) (net.Conn, error) {
	ctx, cancel := context.WithTimeout(ctx, upstreamTimeout)
	defer cancel()
	switch {
	case to == nil:
		return nil, errors.New("no address has been classified")
	case to.proxy != nil:
		return outbound.Tunnel(ctx, r.dial, to.proxy, to.target.String())
	}
	return r.race(ctx, to.addrs)
}

// race returns the first connection that is made. The caller ends ctx, and with it the other attempts.
func (r *router) race(ctx context.Context, addrs []netip.AddrPort) (net.Conn, error) {
	type attempt struct {
		conn net.Conn
		err  error
	}
	done, over := make(chan attempt), make(chan struct{})
	defer close(over)
	for running := 0; ; {
		var next <-chan time.Time
		if len(addrs) > 0 {
			go func(addr netip.AddrPort) {
				conn, err := r.dial(ctx, "tcp", addr.String())
				select {
				case done <- attempt{conn, err}:
				case <-over:
					if err == nil {
						_ = conn.Close()
					}
				}
			}(addrs[0])
			addrs, running, next = addrs[1:], running+1, time.After(nextAttempt)
		}
		select {
		case <-next:
		case a := <-done:
			if running--; a.err == nil || running+len(addrs) == 0 {
				return a.conn, a.err
			}
		}
	}
}
