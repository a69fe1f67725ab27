package process

import (
	"context"
	"errors"
	"os"
	"os/signal"
	"syscall"

	"github.com/nats-io/nats.go"
	"github.com/rs/zerolog"

	"github.com/weir/weir/cmd/weir/internal/connect"
	"github.com/weir/weir/engine/api"
)

// HostConfig describes adapters whose engine is in another process.
type HostConfig struct {
	Target connect.Target
	// API is the address of the host's own /healthz and /metrics.
	API      string
	Adapters Adapters
}

// Host runs the adapters until ctx ends.
func Host(ctx context.Context, cfg HostConfig, log zerolog.Logger) error {
	link, err := cfg.Target.Find(cfg.Adapters.Corp, connect.HostName())
	if err != nil {
		return err
	}
	connected := func(*nats.Conn) { log.Info().Msg("connected to the bus") }
	link.Options = append(link.Options,
		nats.ConnectHandler(connected), nats.ReconnectHandler(connected),
		nats.DisconnectErrHandler(func(conn *nats.Conn, err error) {
			if !conn.IsClosed() {
				log.Warn().Err(err).Msg("lost the bus; trying again")
			}
		}))
	// SIGHUP reloads the guests, and must not end a host that has no such file.
	signal.Notify(make(chan os.Signal, 1), syscall.SIGHUP)
	p := newProcess(log)
	p.endpoints["nats"] = connect.WithoutSecrets(link.URL)
	listener, err := p.listenForAPI(cfg.API)
	if err == nil {
		err = p.connectAdapters(cfg.Adapters, link, cfg.Target.Data, placeOfHost(cfg.Adapters, link))
	}
	if err != nil {
		return errors.Join(err, p.Stop())
	}
	p.serveHTTP(listener, api.Handler(api.Config{Token: link.Token, Checks: p.checks, Metrics: p.metrics}))
	return p.serve(ctx)
}
