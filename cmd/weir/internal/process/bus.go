package process

import (
	"cmp"
	"context"
	"crypto/tls"
	"fmt"
	"maps"
	"net"

	"github.com/weir/weir/adapters/bus"
	"github.com/weir/weir/cmd/weir/internal/connect"
	"github.com/weir/weir/engine/api"
	"github.com/weir/weir/engine/busserver"
)

// startBus puts the engine on the bus, and returns the way for adapters to join it.
func (s *server) startBus() (bus.Config, error) {
	cfg := s.cfg.Target.WithToken(s.token)
	var hosts *busserver.Hosts
	if cfg.URL == "" {
		var err error
		if hosts, err = busserver.LoadHosts(s.ledger); err != nil {
			return cfg, err
		}
		embedded, err := busserver.Embed(busserver.EmbedConfig{Addr: cmp.Or(s.cfg.Bus, Off), Token: s.token, Hosts: hosts, TLSCert: s.cfg.BusCert, TLSKey: s.cfg.BusKey, Log: s.log})
		if err != nil {
			return cfg, fmt.Errorf("--bus: %w", err)
		}
		s.onClose(embedded.Shutdown)
		cfg = bus.Config{Token: s.token, InProcess: embedded}
		s.endpoints["nats"] = localURL(embedded.Addr(), s.cfg.BusCert != "")
		if s.cfg.BusCert != "" && embedded.Addr() != Off {
			pair, err := tls.LoadX509KeyPair(s.cfg.BusCert, s.cfg.BusKey)
			if err != nil {
				return cfg, fmt.Errorf("--bus-cert: %w", err)
			}
			s.endpoints[connect.BusCertificate] = connect.Fingerprint(pair.Certificate[0])
		}
	} else {
		s.endpoints["nats"] = connect.WithoutSecrets(cfg.URL)
	}
	client, err := bus.Connect(cfg)
	if err != nil {
		return cfg, err
	}
	s.dependOn(client)
	admin := api.Operations(s.engine)
	maps.Copy(admin, api.HostOperations(hosts))
	serving := busserver.Config{Log: s.log, Admin: admin, Hosts: hosts, Partition: s.cfg.Target.Bus.Partition}
	if s.term != nil {
		serving.Active = s.term.Active
	}
	served, err := busserver.Serve(client.Conn(), s.engine, serving)
	if err != nil {
		return cfg, err
	}
	s.onStop(served.Shutdown)
	s.feed.Store(served)
	s.checks = append(s.checks, api.Check{Name: "bus", Err: served.Err, Vital: true})
	export(s.Process, served.Stats)
	return cfg, nil
}

// dependOn closes a client with the process, and fails the process if the client is
// lost: it would otherwise stay up and off the bus.
func (p *Process) dependOn(client *bus.Client) {
	p.onClose(client.Close)
	p.background(func(ctx context.Context) {
		select {
		case <-client.Lost():
			select {
			case p.failed <- client.Err():
			default:
			}
		case <-ctx.Done():
		}
	})
}

// whileConnected runs work with a context that ends if the client is lost, and then says why.
func whileConnected(ctx context.Context, client *bus.Client, work func(context.Context) error) error {
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	done := make(chan error, 1)
	go func() { done <- work(ctx) }()
	select {
	case err := <-done:
		return err
	case <-client.Lost():
		cancel()
		<-done //nolint:errcheck // it says only that the work was cut short
		return client.Err()
	}
}

// localURL is how a command on this machine reaches a bus that listens on addr.
func localURL(addr string, secure bool) string {
	host, port, err := net.SplitHostPort(addr)
	if err != nil {
		return addr
	}
	if host == "" || net.ParseIP(host).IsUnspecified() {
		addr = net.JoinHostPort("127.0.0.1", port)
	}
	if secure {
		return "tls://" + addr
	}
	return "nats://" + addr
}
