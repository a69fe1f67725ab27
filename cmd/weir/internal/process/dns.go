package process

import (
	"fmt"

	"github.com/weir/weir/adapters/dns"
)

func (p *Process) startDNS(cfg dns.Config) (err error) {
	if isOff(cfg.Addr) && cfg.UDP == nil {
		return nil
	}
	if cfg.Upstream == "" {
		if cfg.Upstream, err = dns.SystemUpstream("/etc/resolv.conf"); err != nil {
			return fmt.Errorf("%w (name a resolver with --dns-upstream)", err)
		}
	}
	if cfg.Search == nil {
		if cfg.Search, err = dns.SystemSearch("/etc/resolv.conf"); err != nil {
			return err
		}
	}
	server, err := dns.Listen(cfg)
	if err != nil {
		return fmt.Errorf("--dns: %w", err)
	}
	p.listening("dns", server)
	export(p, server.Stats)
	return nil
}
