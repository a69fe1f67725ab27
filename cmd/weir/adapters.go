package main

import (
	"fmt"
	"strings"

	"github.com/spf13/cobra"

	"github.com/weir/weir/adapters"
	"github.com/weir/weir/adapters/bus"
	"github.com/weir/weir/adapters/dns"
	"github.com/weir/weir/adapters/model"
	"github.com/weir/weir/engine/api"
)

// off is the address that disables a listener.
const off = "off"

// address is a flag that names a listener. A bare port is on loopback.
type address string

func (a *address) String() string { return string(*a) }

func (a *address) Type() string { return "address" }

func (a *address) Set(text string) error {
	switch {
	case strings.EqualFold(text, off):
		text = off
	case text != "" && strings.Trim(text, "0123456789") == "":
		text = "127.0.0.1:" + text
	case !strings.Contains(text, ":"):
		return fmt.Errorf("write HOST:PORT, a port, or %s", off)
	}
	*a = address(text)
	return nil
}

func addressFlag(cmd *cobra.Command, name, value, what string) *address {
	a := address(value)
	cmd.Flags().Var(&a, name, "where "+what+" listens, or off")
	return &a
}

// adapterFlags are those of the adapters, wherever they run.
type adapterFlags struct {
	identityFlags
	guestsFile string

	dns         *address
	dnsUpstream string

	http httpFlags

	guard guardFlags

	model                          *address
	modelUpstreams, allowUnmetered []string
}

func addAdapterFlags(cmd *cobra.Command) *adapterFlags {
	f, flags := new(adapterFlags), cmd.Flags()
	f.add(cmd)
	flags.StringVar(&f.guestsFile, "guests", "", "a YAML `file` that maps source addresses and proxy tokens to VMs, in place of --vm")
	f.dns = addressFlag(cmd, "dns", "127.0.0.1:4753", "the DNS adapter")
	flags.StringVar(&f.dnsUpstream, "dns-upstream", "", "the resolver `address` that admitted queries go to (default: the first in /etc/resolv.conf)")
	f.http.add(cmd)
	f.guard.add(cmd)
	f.model = addressFlag(cmd, "model", "127.0.0.1:4782", "the model adapter")
	flags.StringArrayVar(&f.modelUpstreams, "model-upstream", nil, "replace or add a model provider, as `NAME=URL`; may be repeated")
	flags.StringArrayVar(&f.allowUnmetered, "allow-unmetered", nil, "let a `route` spend unmetered: PROVIDER/PATH-PREFIX, PROVIDER or *; may be repeated")
	return f
}

// start connects the adapters to the bus and opens their listeners.
func (f *adapterFlags) start(p *process, cfg bus.Config) error {
	cfg.Corp = f.corp
	guests, err := f.identifier(p)
	if err != nil {
		return err
	}
	client, err := connectOrKeepTrying(cfg)
	if err != nil {
		return err
	}
	p.onClose(client.Close)
	p.checks = append(p.checks, api.Check{Name: "adapters", Err: client.Err, Vital: true})
	gauge(p, "weir_settlements_pending", "Settlements not yet on the engine's disk.", func() int { return client.SettleStats().Pending })
	count(p, "weir_settlements_dropped_total", "Settlements given up, whose holds become estimates.", func() uint64 { return client.SettleStats().Dropped })
	gate := adapters.Gate{Engine: client, Guests: guests, FailOpen: f.failOpen}
	if err := f.startDNS(p, gate); err != nil {
		return err
	}
	if err := f.startGuard(p, gate); err != nil {
		return err
	}
	if err := f.startModel(p, gate); err != nil {
		return err
	}
	return f.startHTTP(p, gate)
}

func (f *adapterFlags) startDNS(p *process, gate adapters.Gate) (err error) {
	if *f.dns == off {
		return nil
	}
	if f.dnsUpstream == "" {
		if f.dnsUpstream, err = dns.SystemUpstream("/etc/resolv.conf"); err != nil {
			return fmt.Errorf("%w (name a resolver with --dns-upstream)", err)
		}
	}
	server, err := dns.Listen(dns.Config{Addr: string(*f.dns), Upstream: f.dnsUpstream, Gate: gate, Log: p.log})
	if err != nil {
		return fmt.Errorf("--dns: %w", err)
	}
	p.listening("dns", server)
	count(p, "weir_dns_queries_total", "DNS messages received.", func() uint64 { return server.Stats().Queries })
	count(p, "weir_dns_refused_total", "Queries refused by the engine, or from an unknown guest.", func() uint64 { return server.Stats().Refused })
	count(p, "weir_dns_invalid_total", "DNS messages that are never forwarded.", func() uint64 { return server.Stats().Invalid })
	count(p, "weir_dns_upstream_failures_total", "Queries that the upstream did not answer.", func() uint64 { return server.Stats().UpstreamFailures })
	count(p, "weir_dns_overloaded_total", "Queries refused because too many were in flight.", func() uint64 { return server.Stats().Overloaded })
	count(p, "weir_dns_connections_refused_total", "TCP connections closed for being too many.", func() uint64 { return server.Stats().ConnectionsRefused })
	gauge(p, "weir_dns_in_flight", "Queries being decided or forwarded.", func() int { return server.Stats().InFlight })
	gauge(p, "weir_dns_connections", "TCP connections open now.", func() int { return server.Stats().Connections })
	return nil
}

func (f *adapterFlags) modelConfig(p *process, gate adapters.Gate) (model.Config, error) {
	cfg := model.Config{Addr: string(*f.model), Upstreams: map[string]string{}, AllowUnmetered: f.allowUnmetered, Gate: gate, Log: p.log}
	for _, pair := range f.modelUpstreams {
		name, url, ok := strings.Cut(pair, "=")
		if !ok {
			return cfg, usageError("--model-upstream takes NAME=URL, such as openai=https://api.openai.com")
		}
		cfg.Upstreams[name] = url
	}
	return cfg, nil
}

func (f *adapterFlags) startModel(p *process, gate adapters.Gate) error {
	cfg, err := f.modelConfig(p, gate)
	if err != nil || *f.model == off {
		return err
	}
	server, err := model.Listen(cfg)
	if err != nil {
		return fmt.Errorf("--model: %w", err)
	}
	p.listening("model", server)
	count(p, "weir_model_requests_total", "Requests to the model adapter.", func() uint64 { return server.Stats().Requests })
	count(p, "weir_model_refused_total", "Requests refused by the engine, from an unknown guest, or on an unmetered route.", func() uint64 { return server.Stats().Refused })
	count(p, "weir_model_invalid_total", "Requests that were malformed, ambiguous or too large.", func() uint64 { return server.Stats().Invalid })
	count(p, "weir_model_unmetered_total", "Requests that spent unmetered, as the operator allows.", func() uint64 { return server.Stats().Unmetered })
	count(p, "weir_model_estimated_total", "Calls settled without the provider's own figures.", func() uint64 { return server.Stats().Estimated })
	count(p, "weir_model_unsettled_total", "Settlements that found the queue full.", func() uint64 { return server.Stats().Unsettled })
	count(p, "weir_model_upstream_failures_total", "Requests that got no reply, or part of one.", func() uint64 { return server.Stats().UpstreamFailures })
	count(p, "weir_model_overloaded_total", "Requests refused because too much was in flight.", func() uint64 { return server.Stats().Overloaded })
	count(p, "weir_model_connections_refused_total", "Connections closed for being too many.", func() uint64 { return server.Stats().ConnectionsRefused })
	gauge(p, "weir_model_in_flight", "Requests open now.", func() int { return server.Stats().InFlight })
	gauge(p, "weir_model_connections", "Guests' connections open now.", func() int { return server.Stats().Connections })
	gauge(p, "weir_model_body_bytes", "Bytes of request bodies in memory now.", func() int64 { return server.Stats().BodyBytes })
	return nil
}
