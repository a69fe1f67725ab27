package servecmd

import (
	"net/netip"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/weir/weir/adapters"
	"github.com/weir/weir/cmd/weir/internal/commands/cli"
	"github.com/weir/weir/cmd/weir/internal/process"
)

// adapterFlags are those of the adapters, wherever they run.
type adapterFlags struct {
	cfg     process.Adapters
	secrets secretFlags
	// These are read into cfg by config.
	intercept                                    bool
	modelUpstreams, allowPrivate, trustedProxies []string
	proxy                                        func() (adapters.UpstreamProxy, error)
}

func addAdapterFlags(cmd *cobra.Command) *adapterFlags {
	f, flags := addOutboundFlags(cmd), cmd.Flags()
	cfg := &f.cfg
	flags.StringVar(&cfg.GuestsFile, "guests", "", "a YAML `file` that maps source addresses and proxy tokens to VMs, in place of --vm")
	cli.AddressFlag(cmd, &cfg.DNS.Addr, "dns", "127.0.0.1:4753", "the DNS adapter")
	cli.AddressFlag(cmd, &cfg.HTTP.Addr, "http", "127.0.0.1:4781", "the HTTP proxy")
	flags.BoolVar(&f.intercept, "intercept", false, "judge each request inside HTTPS tunnels; guests must trust the certificate from weir ca")
	cli.AddressFlag(cmd, &cfg.Model.Addr, "model", "127.0.0.1:4782", "the model adapter")
	f.addGuardFlags(cmd)
	return f
}

// addOutboundFlags adds those that say how guests' traffic is carried, whatever listens for it.
func addOutboundFlags(cmd *cobra.Command) *adapterFlags {
	f, flags := new(adapterFlags), cmd.Flags()
	cfg := &f.cfg
	cli.IdentityFlags(cmd, &cfg.Traffic)

	flags.StringVar(&cfg.DNS.Upstream, "dns-upstream", "", "the resolver `address` that admitted queries go to (default: the first in /etc/resolv.conf)")

	flags.StringArrayVar(&f.allowPrivate, "allow-private", nil, "let the HTTP proxy reach a loopback or private range, as a `CIDR`; may be repeated")
	flags.StringArrayVar(&cfg.HTTP.AllowTCP, "allow-tcp", nil, "let a tunnel to this `HOST:PORT` carry any protocol, unread; *.DOMAIN:PORT works; may be repeated")

	flags.StringArrayVar(&f.modelUpstreams, "model-upstream", nil, "replace or add a model provider, as `NAME=URL`; may be repeated")
	flags.StringArrayVar(&cfg.Model.AllowUnmetered, "allow-unmetered", nil, "let a `route` spend unmetered: PROVIDER/PATH-PREFIX, PROVIDER or *; may be repeated")
	flags.DurationVar(&cfg.HoldWait, "hold-wait", process.DefaultHoldWait, "how long a model call waits for calls in flight to make room in a budget; 0 refuses at once")
	flags.BoolVar(&cfg.Model.SignBedrock, "sign-bedrock", false, "sign every guest's Bedrock calls with this process's AWS credentials, which the guests then spend on")

	f.proxy = cli.ProxyFlags(cmd)
	flags.StringArrayVar(&cfg.HTTP.NoIntercept, "no-intercept", nil, "pass the TLS of this `host` on unread, for a client that pins; *.DOMAIN works; may be repeated")
	f.secrets.add(cmd)
	return f
}

func (f *adapterFlags) addGuardFlags(cmd *cobra.Command) {
	guard, flags := &f.cfg.Guard, cmd.Flags()
	cli.AddressFlag(cmd, &guard.Addr, "guard", process.Off, "the guard of inbound traffic")
	flags.StringVar(&guard.Upstream, "guard-upstream", "", "the `URL` of the application that the guard is a reverse proxy for (default: answer forward-auth requests)")
	flags.StringArrayVar(&guard.Labels, "guard-label", nil, "take a label that the client claims from each request, as `NAME=header:HEADER` or NAME=body:FIELD; may be repeated")
	flags.StringArrayVar(&guard.Verified, "guard-verified", nil, "take user, client_id, tenant or a label that a trusted proxy has verified, as `NAME=header:HEADER` or NAME=body:FIELD; may be repeated")
	flags.Int64Var(&guard.MaxMessageBytes, "guard-max-message", 1<<20, "close a WebSocket whose client sends a message of more than this many `bytes`")
	flags.DurationVar(&guard.Heartbeat, "guard-heartbeat", 30*time.Second, "how often the guard pings a WebSocket's client, and how long it waits for the answer")
	flags.StringArrayVar(&f.trustedProxies, "trusted-proxy", nil, "let the guard read X-Forwarded-For from peers in this `CIDR`; may be repeated")
	flags.BoolVar(&guard.TrustXForwardedFor, "trust-x-forwarded-for", false,
		"believe the leftmost X-Forwarded-For entry from any peer. WARNING: clients can spoof their address unless a proxy in front overwrites the header; prefer --trusted-proxy")
}

// config checks the flags. The data folder is where the authority of --intercept is kept.
func (f *adapterFlags) config(data string) (cfg process.Adapters, err error) {
	cfg = f.cfg
	if f.intercept {
		cfg.InterceptWith = data
	}
	if err := cli.CheckCorp(cfg.Corp); err != nil {
		return cfg, err
	}
	if cfg.Secrets, err = f.secrets.config(); err != nil {
		return cfg, err
	}
	if cfg.HoldWait < 0 {
		return cfg, cli.Usage("--hold-wait cannot be negative")
	}
	if cfg.Guard.Addr == process.Off && cfg.Guard.Upstream != "" {
		return cfg, cli.Usage("--guard-upstream needs --guard ADDR, where the guard listens")
	}
	if cfg.Guard.TrustedProxies, err = parseRanges("trusted-proxy", f.trustedProxies); err != nil {
		return cfg, err
	}
	if cfg.HTTP.AllowPrivate, err = parseRanges("allow-private", f.allowPrivate); err != nil {
		return cfg, err
	}
	if cfg.HTTP.Proxy, err = f.proxy(); err != nil {
		return cfg, err
	}
	cfg.Model.Proxy = cfg.HTTP.Proxy
	cfg.Model.Upstreams = map[string]string{}
	for _, pair := range f.modelUpstreams {
		name, url, ok := strings.Cut(pair, "=")
		if !ok {
			return cfg, cli.Usage("--model-upstream takes NAME=URL, such as openai=https://api.openai.com")
		}
		cfg.Model.Upstreams[name] = url
	}
	return cfg, nil
}

func parseRanges(flag string, texts []string) (ranges []netip.Prefix, err error) {
	for _, text := range texts {
		parsed, err := adapters.ParseRange(text)
		if err != nil {
			return nil, cli.Usage("--%s: %w", flag, err)
		}
		ranges = append(ranges, parsed)
	}
	return ranges, nil
}
