package http

import (
	"context"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"net/url"
	"slices"
	"strings"
	"time"

	"github.com/weir/weir/adapters"
	"github.com/weir/weir/adapters/http/internal/reach"
)

const (
	// maxAddresses is how many of a name's addresses are tried.
	maxAddresses = 8
	// localLookup is how long a name that goes through a proxy is looked up here, to see if it is private.
	localLookup = 500 * time.Millisecond
)

var (
	errPrivate = errors.New("is not a public address; the operator can allow its range with --allow-private")
	errOwn     = errors.New("is one of Weir's own listeners")
)

// route is the way to a target that has been admitted.
type route struct {
	target target
	// addrs have been classified and may be dialled, unless the way is through a proxy.
	addrs []netip.AddrPort
	proxy *url.URL
}

type routeKey struct{}

func withRoute(ctx context.Context, to *route) context.Context {
	return context.WithValue(ctx, routeKey{}, to)
}

func routeOf(ctx context.Context) *route {
	to, _ := ctx.Value(routeKey{}).(*route)
	return to
}

type resolver func(ctx context.Context, name string) ([]netip.Addr, error)

// router resolves, classifies and dials.
type router struct {
	allowed []netip.Prefix
	own     []target
	proxy   adapters.UpstreamProxy
	// resolveOwn finds a listener that has a name, as Weir's own clients do.
	resolve, resolveOwn resolver
	dial                func(ctx context.Context, network, addr string) (net.Conn, error)
}

func newRouter(cfg Config) *router {
	r := &router{allowed: slices.Clone(cfg.AllowPrivate), resolve: cfg.Resolve, resolveOwn: cfg.Resolve, dial: cfg.Dial, proxy: cfg.Proxy}
	if r.resolve == nil {
		r.resolve = resolverAt(cfg.DNSUpstream).addresses
		r.resolveOwn = func(ctx context.Context, name string) ([]netip.Addr, error) {
			return net.DefaultResolver.LookupNetIP(ctx, "ip", name)
		}
	}
	if r.dial == nil {
		r.dial = (&net.Dialer{Timeout: upstreamTimeout}).DialContext
	}
	return r
}

func (resolve resolver) addresses(ctx context.Context, t target) (addrs []netip.Addr, err error) {
	if addr, is := t.address(); is {
		return []netip.Addr{addr}, nil
	}
	if strings.HasSuffix("."+t.host, ".localhost") {
		return []netip.Addr{netip.AddrFrom4([4]byte{127, 0, 0, 1}), netip.IPv6Loopback()}, nil
	}
	ctx, cancel := context.WithTimeout(ctx, upstreamTimeout)
	defer cancel()
	found, err := resolve(ctx, t.host)
	for _, addr := range found {
		addrs = append(addrs, reach.Plain(addr))
	}
	if err == nil && len(addrs) == 0 {
		err = &net.DNSError{Err: "no address", Name: t.host, IsNotFound: true}
	}
	return addrs, err
}

// find leaves out a target's addresses that are not permitted, and fails if that is all of them.
func (r *router) find(ctx context.Context, t target) (*route, error) {
	listeners, err := r.listenersOn(ctx, t.port)
	if err != nil {
		return nil, err
	}
	to := &route{target: t, proxy: r.proxy.For(t.String())}
	if to.proxy != nil {
		var cancel context.CancelFunc
		ctx, cancel = context.WithTimeout(ctx, localLookup)
		defer cancel()
	}
	addrs, err := r.resolve.addresses(ctx, t)
	if err != nil && to.proxy != nil {
		return to, nil // Behind a proxy, often only it can resolve outside names.
	}
	if err != nil {
		return nil, err
	}
	var permitted []netip.Addr
	for _, addr := range addrs {
		if slices.ContainsFunc(listeners, func(listener netip.Addr) bool { return reach.Reaches(addr, listener) }) {
			return nil, errOwn
		}
		if reach.Permits(addr, r.allowed) {
			permitted = append(permitted, addr)
		}
	}
	// A proxy picks its own address, so all must be permitted.
	if permitted == nil || to.proxy != nil && len(permitted) < len(addrs) {
		return nil, errPrivate
	}
	for _, addr := range alternate(permitted)[:min(len(permitted), maxAddresses)] {
		to.addrs = append(to.addrs, netip.AddrPortFrom(addr, t.port))
	}
	return to, nil
}

func parseListeners(texts []string) (listeners []target, _ error) {
	for _, text := range texts {
		if strings.HasPrefix(text, ":") {
			text = "[::]" + text
		}
		listener, valid := parseTarget(text, 0)
		if !valid {
			return nil, fmt.Errorf("the listener %q is not HOST:PORT", text)
		}
		listeners = append(listeners, listener)
	}
	return listeners, nil
}

// listenersOn returns the addresses at which Weir listens on a port.
func (r *router) listenersOn(ctx context.Context, port uint16) (addrs []netip.Addr, _ error) {
	for _, listener := range r.own {
		if listener.port == port {
			found, err := r.resolveOwn.addresses(ctx, listener)
			if err != nil {
				return nil, err
			}
			addrs = append(addrs, found...)
		}
	}
	return addrs, nil
}
