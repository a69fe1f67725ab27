package adapters

import (
	"cmp"
	"errors"
	"net"
	"net/url"
	"strings"

	"golang.org/x/net/http/httpproxy"
)

// UpstreamProxy is a proxy through which adapters reach the outside. The zero value is none.
type UpstreamProxy struct{ choice *proxyChoice }

type proxyChoice struct {
	pick func(*url.URL) (*url.URL, error)
}

// ParseUpstreamProxy reads an http or https URL, which may have a user and password. The
// exceptions are as in NO_PROXY: domains, addresses and ranges, with or without a port.
// Loopback is always excepted.
func ParseUpstreamProxy(text string, except []string) (UpstreamProxy, error) {
	if !strings.Contains(text, "://") {
		text = "http://" + text
	}
	// The URL is not quoted, since it may have a password in it.
	if u, err := url.Parse(text); err != nil || u.Scheme != "http" && u.Scheme != "https" || u.Hostname() == "" {
		return UpstreamProxy{}, errors.New("write it like http://USER:PASSWORD@proxy.example.com:3128, with special characters percent-encoded")
	}
	return UpstreamProxy{&proxyChoice{(&httpproxy.Config{HTTPSProxy: text, NoProxy: strings.Join(except, ",")}).ProxyFunc()}}, nil
}

// For returns the proxy on the way to HOST:PORT, or nil if that is reached directly.
func (p UpstreamProxy) For(authority string) *url.URL {
	if p.choice == nil || strings.Contains(authority, ".localhost:") {
		return nil
	}
	via, _ := p.choice.pick(&url.URL{Scheme: "https", Host: authority}) // Only a CGI program gets an error.
	return via
}

// Of is For the host of an http or https URL.
func (p UpstreamProxy) Of(u *url.URL) *url.URL {
	return p.For(net.JoinHostPort(u.Hostname(), cmp.Or(u.Port(), map[string]string{"http": "80", "https": "443"}[u.Scheme])))
}
