package process

import (
	"cmp"
	"fmt"
	"net"
	"net/netip"
	"net/url"
	"strings"

	httpadapter "github.com/weir/weir/adapters/http"
	"github.com/weir/weir/cmd/weir/internal/datadir"
)

// startHTTP must follow every other listener of the process, since it keeps guests
// from those that are in p.endpoints by then.
func (p *Process) startHTTP(cfg httpadapter.Config, interceptWith string) (err error) {
	if isOff(cfg.Addr) && cfg.Listener == nil {
		return nil
	}
	// Listeners that were handed in are in a guest's network, not in this one.
	if cfg.Listener == nil {
		cfg.Own = listenersOf(p.endpoints)
	}
	if interceptWith != "" {
		if cfg.CA, err = httpadapter.OpenCA(interceptWith); err != nil {
			return err
		}
	}
	server, err := httpadapter.Listen(cfg)
	if err != nil {
		return fmt.Errorf("--http: %w", err)
	}
	p.listening("http", server)
	export(p, server.Stats)
	if cfg.CA != nil {
		p.log.Info().Str("ca", cfg.CA.Path()).Msg("intercepting TLS")
	}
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
