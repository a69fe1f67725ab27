package main

import (
	"cmp"
	"fmt"
	"net"
	"net/netip"
	"net/url"
	"strings"

	"github.com/spf13/cobra"

	"github.com/weir/weir/adapters"
	httpadapter "github.com/weir/weir/adapters/http"
	"github.com/weir/weir/cmd/weir/internal/datadir"
)

// httpFlags are those of the HTTP adapter.
type httpFlags struct {
	addr         *address
	allowPrivate []string
	intercept    bool
	// data reads the command's --data, the folder of the CA.
	data func() (string, error)
}

func (f *httpFlags) add(cmd *cobra.Command) {
	f.addr = addressFlag(cmd, "http", "127.0.0.1:4781", "the HTTP proxy")
	cmd.Flags().StringArrayVar(&f.allowPrivate, "allow-private", nil, "let the HTTP proxy reach a loopback or private range, as a `CIDR`; may be repeated")
	cmd.Flags().BoolVar(&f.intercept, "intercept", false, "judge each request inside HTTPS tunnels; guests must trust the certificate from weir ca")
	f.data = func() (string, error) { return cmd.Flags().GetString("data") }
}

func (f *adapterFlags) httpConfig(p *process, gate adapters.Gate) (cfg httpadapter.Config, err error) {
	cfg = httpadapter.Config{Addr: string(*f.http.addr), Gate: gate, Log: p.log, DNSUpstream: f.dnsUpstream, Own: listenersOf(p.endpoints)}
	for _, text := range f.http.allowPrivate {
		allowed, err := adapters.ParseRange(text)
		if err != nil {
			return cfg, usageError("--allow-private: %w", err)
		}
		cfg.AllowPrivate = append(cfg.AllowPrivate, allowed)
	}
	if cfg.Models, err = f.modelConfig(p, gate); err != nil || !f.http.intercept {
		return cfg, err
	}
	data, err := f.http.data()
	if err == nil {
		cfg.CA, err = httpadapter.OpenCA(data)
	}
	return cfg, err
}

// startHTTP must follow every other listener of the process, since it keeps guests
// from those that are in p.endpoints by then.
func (f *adapterFlags) startHTTP(p *process, gate adapters.Gate) error {
	if *f.http.addr == off {
		return nil
	}
	cfg, err := f.httpConfig(p, gate)
	if err != nil {
		return err
	}
	server, err := httpadapter.Listen(cfg)
	if err != nil {
		return fmt.Errorf("--http: %w", err)
	}
	p.listening("http", server)
	if cfg.CA != nil {
		p.log.Info().Str("ca", cfg.CA.Path()).Msg("intercepting TLS")
	}
	count(p, "weir_http_requests_total", "Requests to the HTTP proxy, CONNECT and those in tunnels included.", func() uint64 { return server.Stats().Requests })
	count(p, "weir_http_refused_total", "Requests refused by the engine, or from an unknown guest.", func() uint64 { return server.Stats().Refused })
	count(p, "weir_http_guarded_total", "Requests for a private address or one of Weir's listeners.", func() uint64 { return server.Stats().Guarded })
	count(p, "weir_http_misdirected_total", "TLS names and Host headers that differed from their tunnel.", func() uint64 { return server.Stats().Misdirected })
	count(p, "weir_http_invalid_total", "Requests and tunnels that were malformed, too large or too slow.", func() uint64 { return server.Stats().Invalid })
	count(p, "weir_http_overloaded_total", "Requests refused because too much was in flight.", func() uint64 { return server.Stats().Overloaded })
	count(p, "weir_http_upstream_failures_total", "Requests whose upstream was not found or gave no reply.", func() uint64 { return server.Stats().UpstreamFailures })
	count(p, "weir_http_connections_refused_total", "Connections closed for being too many.", func() uint64 { return server.Stats().ConnectionsRefused })
	count(p, "weir_http_connections_silent_total", "Connections closed for passing nothing.", func() uint64 { return server.Stats().ConnectionsSilent })
	count(p, "weir_http_model_requests_total", "Requests handed on to be metered.", func() uint64 { return server.Stats().Models.Requests })
	count(p, "weir_http_model_refused_total", "Model calls refused by the engine, or on an unmetered route.", func() uint64 { return server.Stats().Models.Refused })
	count(p, "weir_http_model_invalid_total", "Model calls that were malformed, ambiguous or too large.", func() uint64 { return server.Stats().Models.Invalid })
	count(p, "weir_http_model_upstream_failures_total", "Model calls that got no reply, or part of one.", func() uint64 { return server.Stats().Models.UpstreamFailures })
	count(p, "weir_http_model_unmetered_total", "Requests that spent unmetered, as the operator allows.", func() uint64 { return server.Stats().Models.Unmetered })
	count(p, "weir_http_model_estimated_total", "Calls settled without the provider's own figures.", func() uint64 { return server.Stats().Models.Estimated })
	count(p, "weir_http_model_unsettled_total", "Settlements that found the queue full.", func() uint64 { return server.Stats().Models.Unsettled })
	count(p, "weir_http_model_overloaded_total", "Model calls refused because too much was in flight.", func() uint64 { return server.Stats().Models.Overloaded })
	gauge(p, "weir_http_in_flight", "Requests, opaque tunnels and websockets open now.", func() int { return server.Stats().InFlight })
	gauge(p, "weir_http_connections", "Guests' connections open now.", func() int { return server.Stats().Connections })
	gauge(p, "weir_http_spooled_bytes", "Room taken by bodies that are held before they are forwarded.", func() int64 { return server.Stats().SpooledBytes })
	gauge(p, "weir_http_model_body_bytes", "Bytes of model requests in memory now.", func() int64 { return server.Stats().Models.BodyBytes })
	gauge(p, "weir_http_certificates", "Certificates in the CA's cache.", func() int { return server.Stats().Certificates })
	return nil
}

// listenersOf gives every endpoint as HOST:PORT.
func listenersOf(endpoints datadir.Endpoints) (addrs []string) {
	for name, text := range endpoints {
		if name != "nats" {
			addrs = append(addrs, text)
			continue
		}
		for server := range strings.SplitSeq(text, ",") {
			if server = strings.TrimSpace(server); !strings.Contains(server, "://") {
				server = "nats://" + server
			}
			// What has no host, such as the URL of a bus that is off, is no listener.
			if u, err := url.Parse(server); err == nil && u.Hostname() != "" {
				host := u.Hostname()
				// A bus that is reached on loopback may well be bound to every address.
				if addr, _ := netip.ParseAddr(host); addr.IsLoopback() || host == "localhost" {
					host = "::"
				}
				port := cmp.Or(u.Port(), map[string]string{"ws": "80", "wss": "443"}[u.Scheme], "4222")
				addrs = append(addrs, net.JoinHostPort(host, port))
			}
		}
	}
	return addrs
}
