package http

import (
	"context"
	"errors"
	"fmt"
	"net"
	"net/http"
	"net/netip"
	"slices"
	"strings"
	"time"

	"github.com/weir/weir/adapters/http/internal/guard"
)

// maxAddresses is how many of a name's addresses are tried.
const maxAddresses = 8

var (
	errPrivate = errors.New("is not a public address; the operator can allow its range with --allow-private")
	errOwn     = errors.New("is one of Weir's own listeners")
)

// route is the addresses of a target that have been classified and may be dialled.
type route []netip.AddrPort

type routeKey struct{}

func withRoute(r *http.Request, to route) *http.Request {
	return r.WithContext(context.WithValue(r.Context(), routeKey{}, to))
}

func routeOf(ctx context.Context) route {
	to, _ := ctx.Value(routeKey{}).(route)
	return to
}

type resolver func(ctx context.Context, name string) ([]netip.Addr, error)

// router resolves, classifies and dials.
type router struct {
	allowed []netip.Prefix
	own     []target
	// resolveOwn finds a listener that has a name, as Weir's own clients do.
	resolve, resolveOwn resolver
	dial                func(ctx context.Context, network, addr string) (net.Conn, error)
}

func newRouter(cfg Config) *router {
	r := &router{allowed: slices.Clone(cfg.AllowPrivate), resolve: cfg.Resolve, resolveOwn: cfg.Resolve, dial: cfg.Dial}
	if r.resolve == nil {
		r.resolve = resolverAt(cfg.DNSUpstream)
		r.resolveOwn = func(ctx context.Context, name string) ([]netip.Addr, error) {
			return net.DefaultResolver.LookupNetIP(ctx, "ip", name)
		}
	}
	if r.dial == nil {
		r.dial = (&net.Dialer{Timeout: upstreamTimeout}).DialContext
	}
	return r
}

// resolverAt asks for a name as it stands: the final dot rules search domains out.
func resolverAt(upstream string) resolver {
	r := net.DefaultResolver
	if upstream != "" {
		if _, _, err := net.SplitHostPort(upstream); err != nil {
			upstream = net.JoinHostPort(strings.Trim(upstream, "[]"), "53")
		}
		r = &net.Resolver{PreferGo: true, Dial: func(ctx context.Context, network, _ string) (net.Conn, error) {
			return new(net.Dialer).DialContext(ctx, network, upstream)
		}}
	}
	return func(ctx context.Context, name string) ([]netip.Addr, error) {
		return r.LookupNetIP(ctx, "ip", name+".")
	}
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
		addrs = append(addrs, guard.Plain(addr))
	}
	if err == nil && len(addrs) == 0 {
		err = &net.DNSError{Err: "no address", Name: t.host, IsNotFound: true}
	}
	return addrs, err
}

// find leaves out a target's addresses that are not permitted, and fails if that is all of them.
func (r *router) find(ctx context.Context, t target) (to route, err error) {
	listeners, err := r.listenersOn(ctx, t.port)
	if err != nil {
		return nil, err
	}
	addrs, err := r.resolve.addresses(ctx, t)
	if err != nil {
		return nil, err
	}
	for _, addr := range addrs {
		if slices.ContainsFunc(listeners, func(listener netip.Addr) bool { return guard.Reaches(addr, listener) }) {
			return nil, errOwn
		}
		if guard.Permits(addr, r.allowed) && len(to) < maxAddresses {
			to = append(to, netip.AddrPortFrom(addr, t.port))
		}
	}
	if to == nil {
		return nil, errPrivate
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

// connect tries the addresses in turn, and shares the time among those that are left.
func (r *router) connect(ctx context.Context, to route) (conn net.Conn, err error) {
	err = errors.New("no address has been classified")
	deadline := time.Now().Add(upstreamTimeout)
	for i, addr := range to {
		attempt, cancel := context.WithTimeout(ctx, time.Until(deadline)/time.Duration(len(to)-i))
		conn, err = r.dial(attempt, "tcp", addr.String())
		if cancel(); err == nil {
			break
		}
	}
	return conn, err
}

// newTransport ignores the proxy variables: another proxy would resolve the name again.
func newTransport(dial func(ctx context.Context, network, addr string) (net.Conn, error)) *http.Transport {
	return &http.Transport{
		DialContext: dial, TLSHandshakeTimeout: upstreamTimeout, ForceAttemptHTTP2: true,
		HTTP2: &http.HTTP2Config{SendPingTimeout: time.Minute}, DisableCompression: true, MaxResponseHeaderBytes: 1 << 20,
		MaxIdleConns: 1024, MaxIdleConnsPerHost: 64, IdleConnTimeout: 50 * time.Second,
	}
}
