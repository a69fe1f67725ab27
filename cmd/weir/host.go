package main

import (
	"errors"
	"net"
	"os"
	"os/signal"
	"syscall"

	"github.com/nats-io/nats.go"
	"github.com/spf13/cobra"

	"github.com/weir/weir/engine/api"
)

func hostCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "host",
		Short: "Run the adapters alone, on a sandbox host",
		Long: `Run the adapters for this host's VMs against an engine elsewhere. The token from
weir hosts add goes in WEIR_TOKEN or --token-file, and names the corp and the host.

While the engine cannot be reached the adapters refuse, and they recover by themselves.`,
		Example: "  weir host --nats nats://engine:4722 --token-file host.token --guests guests.yaml",
		Args:    cobra.NoArgs,
	}
	target, flags := addEngineFlags(cmd), addAdapterFlags(cmd)
	target.addOrigin(cmd)
	apiAddr := addressFlag(cmd, "api", off, "this host's /healthz and /metrics")
	logger := addLogFlags(cmd)
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		log, err := logger()
		if err := errors.Join(err, flags.check()); err != nil {
			return err
		}
		cfg, err := target.find(flags.corp, hostName())
		if err != nil {
			return err
		}
		connected := func(*nats.Conn) { log.Info().Msg("connected to the bus") }
		cfg.Options = []nats.Option{
			nats.ConnectHandler(connected), nats.ReconnectHandler(connected),
			nats.DisconnectErrHandler(func(conn *nats.Conn, err error) {
				if !conn.IsClosed() {
					log.Warn().Err(err).Msg("lost the bus; trying again")
				}
			}),
		}
		// SIGHUP reloads the guests, and must not end a host that has no such file.
		signal.Notify(make(chan os.Signal, 1), syscall.SIGHUP)
		p := newProcess(log)
		p.endpoints["nats"] = withoutSecrets(cfg.URL)
		var listener net.Listener
		if listener, err = p.listenForAPI(*apiAddr); err == nil {
			err = flags.start(p, cfg)
		}
		if err == nil {
			p.serveHTTP(listener, api.Handler(api.Config{Token: cfg.Token, Checks: p.checks, Metrics: p.metrics}))
			p.ready(cmd.Context())
		}
		return errors.Join(err, p.stop())
	}
	return cmd
}
