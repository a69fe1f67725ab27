package http

import (
	"cmp"
	"context"
	"errors"
	"net"
	"net/netip"
	"slices"
	"strings"
	"time"
)

// How long the other family's answer is waited for once one has come. IPv4 is waited
// for longer, since many hosts that get IPv6 answers have no such route.
const waitForIPv6, waitForIPv4 = 50 * time.Millisecond, 500 * time.Millisecond

// lookup finds a name's addresses of one family, ip4 or ip6.
type lookup func(ctx context.Context, family, name string) ([]netip.Addr, error)

// resolverAt is the system's way of resolving, hosts file included, with upstream as
// its name server unless that is empty.
func resolverAt(upstream string) lookup {
	if upstream == "" {
		return net.DefaultResolver.LookupNetIP
	}
	if _, _, err := net.SplitHostPort(upstream); err != nil {
		upstream = net.JoinHostPort(strings.Trim(upstream, "[]"), "53")
	}
	return (&net.Resolver{PreferGo: true, Dial: func(ctx context.Context, network, _ string) (net.Conn, error) {
		return new(net.Dialer).DialContext(ctx, network, upstream)
	}}).LookupNetIP
}

// addresses tries a name with a dot as it stands before any search domain, so that a
// public name costs one query a family whatever the system's ndots.
func (find lookup) addresses(ctx context.Context, name string) ([]netip.Addr, error) {
	if strings.Contains(name, ".") {
		addrs, err := find.both(ctx, name+".")
		if missing, is := errors.AsType[*net.DNSError](err); !is || !missing.IsNotFound {
			return addrs, err
		}
	}
	return find.both(ctx, name)
}

// both asks for the two families at once, and does not let a silent one hold up the other (RFC 8305).
func (find lookup) both(ctx context.Context, name string) ([]netip.Addr, error) {
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	type answer struct {
		addrs []netip.Addr
		err   error
		// rest is how long this answer waits for the other.
		rest time.Duration
	}
	answers := make(chan answer, 2)
	for family, rest := range map[string]time.Duration{"ip4": waitForIPv6, "ip6": waitForIPv4} {
		go func() {
			addrs, err := find(ctx, family, name)
			answers <- answer{addrs, err, rest}
		}()
	}
	first := <-answers
	var enough <-chan time.Time
	if len(first.addrs) > 0 {
		enough = time.After(first.rest)
	}
	select {
	case <-enough:
		return first.addrs, nil
	case second := <-answers:
		addrs := slices.Concat(first.addrs, second.addrs)
		if len(addrs) > 0 {
			// Which answer came first says nothing of which family works.
			slices.SortStableFunc(addrs, func(a, b netip.Addr) int { return a.Unmap().BitLen() - b.Unmap().BitLen() })
			return addrs, nil
		}
		if first.rest == waitForIPv4 {
			first, second = second, first
		}
		return nil, cmp.Or(first.err, second.err)
	}
}
