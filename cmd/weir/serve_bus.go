package main

import (
	"crypto/tls"
	"fmt"
	"maps"
	"net"
	"net/url"
	"strings"

	"github.com/weir/weir/adapters/bus"
	"github.com/weir/weir/engine/api"
	"github.com/weir/weir/engine/busserver"
)

// startBus puts the engine on the bus, and returns the way for adapters to join it.
func (s *server) startBus() (bus.Config, error) {
	cfg := s.nats.withToken(s.token)
	var hosts *busserver.Hosts
	if cfg.URL == "" {
		var err error
		if hosts, err = busserver.LoadHosts(s.ledger); err != nil {
			return cfg, err
		}
		embedded, err := busserver.Embed(busserver.EmbedConfig{Addr: string(*s.bus), Token: s.token, Hosts: hosts, TLSCert: s.busCert, TLSKey: s.busKey, Log: s.log})
		if err != nil {
			return cfg, fmt.Errorf("--bus: %w", err)
		}
		s.onClose(embedded.Shutdown)
		cfg = bus.Config{Token: s.token, InProcess: embedded}
		s.endpoints["nats"] = localURL(embedded.Addr(), s.busCert != "")
		if s.busCert != "" && embedded.Addr() != off {
			pair, err := tls.LoadX509KeyPair(s.busCert, s.busKey)
			if err != nil {
				return cfg, fmt.Errorf("--bus-cert: %w", err)
			}
			s.endpoints[busCertificate] = fingerprint(pair.Certificate[0])
		}
	} else {
		s.endpoints["nats"] = withoutSecrets(cfg.URL)
	}
	client, err := bus.Connect(cfg)
	if err != nil {
		return cfg, err
	}
	s.onClose(client.Close)
	admin := api.Operations(s.engine)
	maps.Copy(admin, api.HostOperations(hosts))
	serving := busserver.Config{Log: s.log, Admin: admin, Hosts: hosts, Partition: string(s.nats.partition)}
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
	gauge(s.process, "weir_bus_queued", "Requests not yet answered.", func() int { return served.Stats().Queued })
	count(s.process, "weir_bus_requests_total", "Messages received.", func() uint64 { return served.Stats().Requests })
	count(s.process, "weir_bus_overloaded_total", "Requests refused because a queue was full.", func() uint64 { return served.Stats().Overloaded })
	count(s.process, "weir_bus_passed_total", "Requests left to another engine of the cluster.", func() uint64 { return served.Stats().Passed })
	count(s.process, "weir_bus_dropped_total", "Messages that the NATS client discarded.", func() uint64 { return served.Stats().Dropped })
	count(s.process, "weir_bus_replies_failed_total", "Replies that could not be sent.", func() uint64 { return served.Stats().RepliesFailed })
	count(s.process, "weir_bus_feed_dropped_total", "Detections and asks missing from the live feeds.", func() uint64 { return served.Stats().FeedDropped })
	return cfg, nil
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

// withoutSecrets takes the user and password out of a list of URLs.
func withoutSecrets(urls string) string {
	list := strings.Split(urls, ",")
	for i, text := range list {
		if u, err := url.Parse(strings.TrimSpace(text)); err == nil && u.User != nil {
			u.User = nil
			list[i] = u.String()
		} else {
			list[i] = text[strings.LastIndex(text, "@")+1:]
		}
	}
	return strings.Join(list, ",")
}
