package http

import (
	"net/http"
	"net/url"

	"github.com/weir/weir/adapters/model"
)

// models meters the requests to model providers.
type models struct {
	*model.Proxy
	// upstreams are those that the operator named. They may be private, so they
	// have a transport, and a pool of connections, of their own.
	upstreams      map[string]*url.URL
	guarded, named *transports
}

func newModels(cfg Config, guarded, named *transports) (_ *models, err error) {
	m := &models{upstreams: make(map[string]*url.URL), guarded: guarded, named: named}
	m.Proxy, err = model.NewProxy(model.Config{
		Upstreams: cfg.Models.Upstreams, AllowUnmetered: cfg.Models.AllowUnmetered, SignBedrock: cfg.Models.SignBedrock,
		Gate: cfg.Gate, Log: cfg.Log, Transport: m,
	})
	if err != nil {
		return nil, err
	}
	for name, text := range cfg.Models.Upstreams {
		m.upstreams[name], _ = url.Parse(text) // NewProxy has checked it.
	}
	return m, nil
}

type providerHost struct{ host, provider string }

// providerAt is the model provider at a host, or empty.
func (x *exchange) providerAt(host string) string {
	last := x.conn.lastHost.Load()
	if last == nil || last.host != host {
		last = &providerHost{host: host}
		last.provider, _ = x.models.Provider(host)
		x.conn.lastHost.Store(last)
	}
	return last.provider
}

// upstreamFor returns the operator's upstream for a provider's target, or nil if it has none.
func (m *models) upstreamFor(provider string, t target) *url.URL {
	upstream := m.upstreams[provider]
	if upstream == nil {
		return nil
	}
	switch own, _ := parseTarget(upstream.Host, defaultPorts[upstream.Scheme]); {
	case own == t:
		// A guest that calls the upstream by its name has put the base path in.
		return t.origin(upstream.Scheme)
	case own.host == t.host, m.Elsewhere(provider, t.host):
		return nil
	}
	return upstream
}

// RoundTrip is how the model proxy reaches a provider. Only a request for the
// operator's upstream comes without a route.
func (m *models) RoundTrip(r *http.Request) (*http.Response, error) {
	if routeOf(r.Context()) == nil {
		return m.named.RoundTrip(r)
	}
	return m.guarded.RoundTrip(r)
}
