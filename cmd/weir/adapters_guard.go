package main

import (
	"fmt"
	"time"

	"github.com/spf13/cobra"

	"github.com/weir/weir/adapters"
	"github.com/weir/weir/adapters/guard"
)

// guardFlags are those of the guard.
type guardFlags struct {
	addr    *address
	proxies []string
	cfg     guard.ServerConfig
}

func (f *guardFlags) add(cmd *cobra.Command) {
	flags := cmd.Flags()
	f.addr = addressFlag(cmd, "guard", off, "the guard of inbound traffic")
	flags.StringVar(&f.cfg.Upstream, "guard-upstream", "", "the `URL` of the application that the guard is a reverse proxy for (default: answer forward-auth requests)")
	flags.StringArrayVar(&f.cfg.Labels, "guard-label", nil, "take a label that the client claims from each request, as `NAME=header:HEADER` or NAME=body:FIELD; may be repeated")
	flags.StringArrayVar(&f.cfg.Verified, "guard-verified", nil, "take user, client_id, tenant or a label that a trusted proxy has verified, as `NAME=header:HEADER` or NAME=body:FIELD; may be repeated")
	flags.Int64Var(&f.cfg.MaxMessageBytes, "guard-max-message", 1<<20, "close a WebSocket whose client sends a message of more than this many `bytes`")
	flags.DurationVar(&f.cfg.Heartbeat, "guard-heartbeat", 30*time.Second, "how often the guard pings a WebSocket's client, and how long it waits for the answer")
	flags.StringArrayVar(&f.proxies, "trusted-proxy", nil, "let the guard read X-Forwarded-For from peers in this `CIDR`; may be repeated")
	flags.BoolVar(&f.cfg.TrustXForwardedFor, "trust-x-forwarded-for", false,
		"believe the leftmost X-Forwarded-For entry from any peer. WARNING: clients can spoof their address unless a proxy in front overwrites the header; prefer --trusted-proxy")
}

func (f *adapterFlags) startGuard(p *process, gate adapters.Gate) error {
	cfg := f.guard.cfg
	if *f.guard.addr == off {
		if cfg.Upstream != "" {
			return usageError("--guard-upstream needs --guard ADDR, where the guard listens")
		}
		return nil
	}
	cfg.Addr, cfg.Gate, cfg.Identity, cfg.Log = string(*f.guard.addr), gate, f.guest, p.log
	for _, text := range f.guard.proxies {
		proxy, err := adapters.ParseRange(text)
		if err != nil {
			return usageError("--trusted-proxy: %w", err)
		}
		cfg.TrustedProxies = append(cfg.TrustedProxies, proxy)
	}
	server, err := guard.Listen(cfg)
	if err != nil {
		return fmt.Errorf("--guard: %w", err)
	}
	p.listening("guard", server)
	if cfg.Upstream == "" && len(cfg.TrustedProxies) == 0 && !cfg.TrustXForwardedFor {
		p.log.Warn().Msg("the forward-auth guard has no --trusted-proxy, so every client counts as the proxy's own address")
	}
	count(p, "weir_guard_requests_total", "Requests to the guard.", func() uint64 { return server.Stats().Requests })
	count(p, "weir_guard_denied_total", "Inbound requests and messages that were refused.", func() uint64 { return server.Stats().Denied })
	count(p, "weir_guard_overloaded_total", "Refusals because too much was open or buffered.", func() uint64 { return server.Stats().Overloaded })
	count(p, "weir_guard_upstream_failures_total", "Requests that the application did not answer.", func() uint64 { return server.Stats().UpstreamFailures })
	gauge(p, "weir_guard_in_flight", "Requests and WebSockets open now.", func() int64 { return server.Stats().InFlight })
	gauge(p, "weir_guard_buffered_bytes", "Bytes of bodies and messages held now.", func() int64 { return server.Stats().BufferedBytes })
	return nil
}
