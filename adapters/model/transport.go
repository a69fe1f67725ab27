package model

import (
	"net"
	"net/http"
	"net/netip"
	"net/url"
	"os"
	"slices"
	"strings"
	"time"

	"golang.org/x/net/http/httpproxy"

	"github.com/weir/weir/adapters"
)

// newTransport sets no time-out on a reply, since a model may think for an hour.
// Pings find a provider that is gone.
func newTransport(proxy adapters.UpstreamProxy) *http.Transport {
	proxyFor := outboundProxy(*httpproxy.FromEnvironment())
	if proxy != (adapters.UpstreamProxy{}) {
		proxyFor = func(u *url.URL) (*url.URL, error) { return proxy.Of(u), nil }
	}
	return &http.Transport{
		Proxy:               func(r *http.Request) (*url.URL, error) { return proxyFor(r.URL) },
		DialContext:         (&net.Dialer{Timeout: 15 * time.Second, KeepAlive: 30 * time.Second}).DialContext,
		TLSHandshakeTimeout: 15 * time.Second,
		ForceAttemptHTTP2:   true,
		HTTP2:               &http.HTTP2Config{SendPingTimeout: time.Minute},
		DisableCompression:  true,
		MaxIdleConns:        1024,
		MaxIdleConnsPerHost: 256,
		IdleConnTimeout:     50 * time.Second,
	}
}

// outboundProxy obeys the proxy variables, except one that names this machine.
// That is how guests are pointed at Weir, and a call that came back through
// another of its adapters would be charged twice, or loop.
func outboundProxy(env httpproxy.Config) func(*url.URL) (*url.URL, error) {
	for _, setting := range []*string{&env.HTTPProxy, &env.HTTPSProxy} {
		text := *setting
		if !strings.Contains(text, "://") {
			text = "http://" + text
		}
		if u, err := url.Parse(text); err == nil && *setting != "" && isThisMachine(u.Hostname()) {
			*setting = ""
		}
	}
	return env.ProxyFunc()
}

// isThisMachine looks no name up.
func isThisMachine(host string) bool {
	addr, err := netip.ParseAddr(host)
	if err != nil {
		own, _ := os.Hostname()
		return host == "" || strings.EqualFold(host, own) || strings.HasSuffix("."+strings.ToLower(host), ".localhost")
	}
	addr = addr.Unmap().WithZone("")
	own, _ := net.InterfaceAddrs()
	return addr.IsLoopback() || addr.IsUnspecified() || slices.ContainsFunc(own, func(a net.Addr) bool {
		prefix, err := netip.ParsePrefix(a.String())
		return err == nil && prefix.Addr() == addr
	})
}
