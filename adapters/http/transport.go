package http

import (
	"net/http"
	"net/url"
	"time"

	"github.com/weir/weir/adapters/internal/outbound"
	"github.com/weir/weir/adapters/secrets"
)

// transports reaches upstreams, each request by the protocol that it needs.
type transports struct {
	// usual takes what the upstream offers. An upgrade needs HTTP/1, and a guest that
	// speaks HTTP/2 without TLS knows that its upstream does.
	usual, http1, h2c *http.Transport
	// proxied hands plain requests to an upstream proxy, since many allow no tunnel to port 80.
	proxied *http.Transport
}

// newTransports connects to upstreams with dial, and to a route's proxy with direct. It
// ignores the proxy variables, which may well name Weir itself.
func newTransports(dial, direct outbound.Dial) *transports {
	speaking := func(protocols ...func(*http.Protocols, bool)) *http.Transport {
		t := &http.Transport{
			DialContext: dial, TLSHandshakeTimeout: upstreamTimeout, ExpectContinueTimeout: time.Second, Protocols: new(http.Protocols),
			HTTP2: &http.HTTP2Config{SendPingTimeout: time.Minute}, DisableCompression: true, MaxResponseHeaderBytes: 1 << 20,
			MaxIdleConns: 1024, MaxIdleConnsPerHost: 64, IdleConnTimeout: 50 * time.Second,
		}
		for _, set := range protocols {
			set(t.Protocols, true)
		}
		return t
	}
	proxied := speaking((*http.Protocols).SetHTTP1)
	proxied.DialContext, proxied.Proxy = direct, func(r *http.Request) (*url.URL, error) { return routeOf(r.Context()).proxy, nil }
	return &transports{
		proxied: proxied,
		usual:   speaking((*http.Protocols).SetHTTP1, (*http.Protocols).SetHTTP2),
		http1:   speaking((*http.Protocols).SetHTTP1),
		h2c:     speaking((*http.Protocols).SetUnencryptedHTTP2),
	}
}

// RoundTrip puts in the secrets, and has the meter judge what is carried. Both are in the request's context.
func (t *transports) RoundTrip(r *http.Request) (*http.Response, error) {
	return secrets.RoundTrip(r, t.send)
}

func (t *transports) send(r *http.Request) (*http.Response, error) {
	transport := t.usual
	switch to := routeOf(r.Context()); {
	case r.Header.Get("Upgrade") != "":
		transport = t.http1
	case r.ProtoMajor == 2 && r.URL.Scheme == "http":
		transport = t.h2c
	case r.URL.Scheme == "http" && to != nil && to.proxy != nil:
		return t.toProxy(r)
	}
	return meterOf(r.Context()).roundTrip(transport, r)
}

func (t *transports) toProxy(r *http.Request) (*http.Response, error) {
	if r.URL.Opaque != "" {
		whole := *r.URL
		whole.Opaque = "//" + whole.Host + whole.Opaque
		r = r.WithContext(r.Context())
		r.URL = &whole
	}
	reply, err := meterOf(r.Context()).roundTrip(t.proxied, r)
	// The guest would take this for a challenge of Weir's own.
	if err == nil && reply.StatusCode == http.StatusProxyAuthRequired {
		_ = reply.Body.Close()
		return nil, &outbound.Refused{Status: reply.StatusCode}
	}
	return reply, err
}

func (t *transports) CloseIdleConnections() {
	for _, transport := range []*http.Transport{t.usual, t.http1, t.h2c, t.proxied} {
		transport.CloseIdleConnections()
	}
}
